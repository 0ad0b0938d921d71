"""Files: netCDF, Zarr, Stan CSV and plain tables of draws."""
