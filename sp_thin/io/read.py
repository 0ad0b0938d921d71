"""Any input, in memory or on disk, as groups. A file is known by its content, not its name."""

import os
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import xarray as xr

from sp_thin.posterior.container import Groups, unpack, unpack_tree

# A store up to this size is read whole and closed. A larger one is read as it is needed.
EAGER_BYTES = 2**25
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


def groups_of(data: Any, group: str) -> Groups:
    """Return the groups of a container, a CmdStanPy fit, a path or a list of CSV paths."""
    if isinstance(data, str | os.PathLike):
        data = [data]
    if (
        isinstance(data, list | tuple)
        and data
        and all(isinstance(p, str | os.PathLike) for p in data)
    ):
        return read_paths([Path(path).expanduser() for path in data], group)
    if any(base.__module__.startswith("cmdstanpy.stanfit") for base in type(data).__mro__):
        from sp_thin.io.csv_draws import read_fit

        return read_fit(data)
    return unpack(data, group)


def read_paths(paths: list[Path], group: str) -> Groups:
    """Read one netCDF file, one Zarr store, or CSV files of one or more chains each."""
    engines = [_engine(path) for path in paths]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("The same file is given twice; give each chain once.")
    if not any(engines):
        from sp_thin.io.csv_draws import read_csv

        return read_csv(paths)
    if len(paths) > 1:
        store = next(path for path, engine in zip(paths, engines, strict=True) if engine)
        raise ValueError(
            f"{store} holds a whole run; give it alone. Only CSV files can be several."
        )
    return _read_store(paths[0], str(engines[0]), group)


def is_zarr(path: Path) -> bool:
    """Tell whether a path is a Zarr store."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def require_zarr(path: Path) -> None:
    """Refuse a Zarr path where the package is missing."""
    if not find_spec("zarr"):
        raise ImportError(f"{path} is a Zarr store, which needs the package zarr: pip install zarr")


def _engine(path: Path) -> str | None:
    """Return xarray's engine for a path, or None for text."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the path.")
    if path.is_dir():
        if not is_zarr(path):
            raise ValueError(f"{path} is a folder but no Zarr store; name the files in it.")
        require_zarr(path)
        return "zarr"
    with path.open("rb") as file:
        start = file.read(4)
    if not start:
        raise ValueError(f"{path} is empty; save the draws again.")
    if start not in _ENGINES and path.suffix.lower() in (".nc", ".nc4", ".netcdf"):
        raise ValueError(f"{path} is not a netCDF file, despite its name; check how it was saved.")
    return _ENGINES.get(start)


def _read_store(path: Path, engine: str, group: str) -> Groups:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            tree = xr.open_datatree(path, engine=engine, cache=False)
        if tree.nbytes <= EAGER_BYTES:
            with tree:
                tree.load()
    except Exception as error:  # each engine has its own ways to say "damaged"
        kind = "Zarr" if engine == "zarr" else "netCDF"
        raise ValueError(
            f"{path} cannot be read as {kind}; it may be truncated or damaged, so copy or save it "
            f"again ({error})."
        ) from error
    groups = unpack_tree(tree, group, None)
    if engine != "zarr":
        return groups
    # Zarr lists its arrays in no fixed order, and a seed must always give the same result.
    datasets = {
        name: xr.Dataset(
            {k: d.variables[k] for k in sorted(d.data_vars, key=str)}, d.coords, d.attrs
        )
        for name, d in sorted(groups.datasets.items())
    }
    return replace(groups, datasets=datasets)
