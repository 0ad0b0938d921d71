"""NumPy in, NumPy out. Nothing here imports xarray or ArviZ."""
