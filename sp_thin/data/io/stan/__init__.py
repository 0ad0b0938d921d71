"""Stan CSV and CmdStanPy fits."""
