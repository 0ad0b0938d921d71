"""Every use of a private name of xarray or CmdStanPy. A test of each fails if it changes."""

from typing import Any

import xarray as xr


def in_memory(variable: xr.Variable) -> bool:
    """Tell whether a variable's values are loaded, and neither on disk nor in Dask."""
    return bool(variable._in_memory)


def dump_group(dataset: xr.Dataset, group: Any) -> None:
    """Write a dataset into an open h5netcdf group, streaming its Dask arrays."""
    from xarray.backends.common import ArrayWriter

    writer = ArrayWriter()
    dataset.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"), writer=writer)
    writer.sync()


def csv_files(fit: Any) -> list[str]:
    """Return the files of a CmdStanPy fit. In 1.x they are its run set's, which some fits hide."""
    return list(getattr(_run_set(fit), "csv_files", None) or [fit.csv_file])


def diagnostic_files(fit: Any) -> list[str]:
    """Return its diagnostic files, of which most fits have none."""
    return list(filter(None, getattr(_run_set(fit), "diagnostic_files", None) or ()))


def _run_set(fit: Any) -> Any:
    return getattr(fit, "runset", None) or getattr(fit, "_runset", fit)
