"""Files and CmdStanPy fits, in and out: netCDF, Zarr, Stan CSV and plain tables of draws."""
