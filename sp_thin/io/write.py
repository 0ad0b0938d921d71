"""Save a result in the format that its path names."""

import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import xarray as xr

from sp_thin.io.atomic import require_folder, staged
from sp_thin.io.read import EAGER_BYTES, is_zarr, require_zarr
from sp_thin.io.stan_writer import config_path, to_stan_csv

SUFFIXES = (".nc", ".zarr", ".csv")


def check_output(target: Path, inputs: Sequence[Path], force: bool) -> None:
    """Refuse, before any work, an output that cannot or must not be written."""
    if target.suffix not in SUFFIXES:
        raise ValueError(f"{target} must end in {', '.join(SUFFIXES)}, which sets the format.")
    if target.suffix == ".zarr":
        require_zarr(target)
    for path in [target, config_path(target)] if target.suffix == ".csv" else [target]:
        for source in [*inputs, *(config_path(one) for one in inputs if one.suffix == ".csv")]:
            here, there = path.resolve(), source.resolve()
            linked = path.exists() and source.exists() and path.samefile(source)
            if source.exists() and (
                linked or here.is_relative_to(there) or there.is_relative_to(here)
            ):
                raise ValueError(
                    f"Writing {path} would overwrite the input {source}; choose another name."
                )
        if path.is_dir() and not (target.suffix == ".zarr" and is_zarr(path)):
            raise FileExistsError(
                f"{path} is a folder, which is never replaced; choose another name."
            )
        if (path.exists() or path.is_symlink()) and not force:
            raise FileExistsError(f"{path} already exists; pass --force to replace it.")
    require_folder(target)


def write_result(tree: xr.DataTree, target: Path) -> None:
    """Write netCDF, Zarr or Stan CSV, whole or not at all."""
    if target.suffix == ".csv":
        to_stan_csv(tree, target)
        return
    tree = tree.map_over_datasets(_for_writing)
    with staged(target) as (draft,), warnings.catch_warnings():
        if target.suffix == ".zarr":
            warnings.filterwarnings("ignore", ".*(Zarr format 3|Zarr V3) specification")
            tree.to_zarr(draft)
        else:
            tree.to_netcdf(draft, engine="h5netcdf")


def _for_writing(dataset: xr.Dataset) -> xr.Dataset:
    """Drop the input format's storage settings, and stream what is still large and on disk."""
    dataset = dataset.drop_encoding()
    large = [name for name, variable in dataset.data_vars.items() if variable.nbytes > EAGER_BYTES]
    if large and find_spec("dask"):
        return dataset.assign({name: dataset[name].chunk("auto") for name in large})
    return dataset
