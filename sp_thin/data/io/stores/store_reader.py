"""Open netCDF files and Zarr stores."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from sp_thin.data.containers.container import Groups, unpack_tree
from sp_thin.data.containers.dropped import Dropped
from sp_thin.runtime.argument_checks import require_package

# A store up to this size is read whole at once. A larger one is read as it is needed.
EAGER_BYTES = 2**25
_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"CDF\x05": "netcdf4"}
_LFS_POINTER = b"version https://git-lfs"


def is_zarr(path: Path) -> bool:
    """Tell whether a path is a Zarr store."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def engine_of(path: Path) -> str | None:
    """Return xarray's engine for a path, or None for a table."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the path.")
    if path.is_dir():
        if not is_zarr(path):
            raise ValueError(f"{path} is a folder but no Zarr store; name the files in it.")
        require_package("zarr", "zarr", f"{path} is a Zarr store")
        return "zarr"
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device, and is read twice; save it to a file.")
    with path.open("rb") as file:
        start = file.read(len(_LFS_POINTER))
    if start == _LFS_POINTER:
        raise ValueError(
            f"{path} is a Git LFS pointer, and not the file that it stands for; fetch that with "
            "git lfs pull."
        )
    start = start[:4]
    if not start:
        raise ValueError(f"{path} is empty; save the draws again.")
    if start not in _ENGINES and path.suffix.lower() in (".nc", ".nc4", ".netcdf"):
        raise ValueError(f"{path} is not a netCDF file, despite its name; check how it was saved.")
    if _ENGINES.get(start) == "netcdf4" and not find_spec("netCDF4"):
        raise ValueError(
            f"{path} is netCDF in the CDF-5 format, which needs the package netCDF4: pip install "
            "netCDF4, or convert it with nccopy -k nc4."
        )
    return _ENGINES.get(start)


@contextmanager
def open_store(path: Path, engine: str, group: str, drop: Collection[str]) -> Iterator[Groups]:
    """Yield a store's groups, and close it afterwards. A file without groups is `group`."""
    with ExitStack() as files:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
                if engine in ("scipy", "netcdf4"):  # the classic formats are flat
                    flat = xr.open_dataset(path, engine=engine, cache=False)
                    tree = xr.DataTree(files.enter_context(flat))
                else:
                    tree = files.enter_context(xr.open_datatree(path, engine=engine, cache=False))
            groups = unpack_tree(tree, group, None)
            load_if_small(groups, drop)
        except Exception as error:  # each engine has its own ways to say "damaged"
            kind = "Zarr" if engine == "zarr" else "netCDF"
            raise ValueError(
                f"{path} cannot be read as {kind}; it may be truncated or damaged, so copy or save "
                f"it again ({error})."
            ) from error
        yield _sorted(groups) if engine == "zarr" else groups


def load_if_small(groups: Groups, drop: Collection[str]) -> None:
    """Read all that is not dropped, if that is little."""
    dropped = Dropped.among(groups, drop)
    variables = [
        variable
        for group, dataset in groups.datasets.items()
        for name, variable in dataset.variables.items()
        if not dropped.holds(group, name)
    ]
    if sum(variable.nbytes for variable in variables) <= EAGER_BYTES:
        for variable in variables:
            variable.load()


def _sorted(groups: Groups) -> Groups:
    """Sort by name: Zarr lists its arrays in no fixed order, and a seed must fix the result."""
    datasets = {}
    for name, dataset in sorted(groups.datasets.items()):
        variables = {key: dataset.variables[key] for key in sorted(dataset.data_vars, key=str)}
        datasets[name] = xr.Dataset(variables, dataset.coords, dataset.attrs)
    return replace(groups, datasets=datasets)
