"""Stan: a density from BridgeStan, and generated quantities from CmdStanPy."""
