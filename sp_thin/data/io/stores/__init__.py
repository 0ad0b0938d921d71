"""netCDF files and Zarr stores."""
