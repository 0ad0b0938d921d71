"""Save a result in the format that its path names: whole, or refused before the work."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

import xarray as xr

from sp_thin.io.atomic import require_folder, staged
from sp_thin.io.attributes import storable
from sp_thin.io.names import require_names
from sp_thin.io.netcdf import write_netcdf
from sp_thin.io.stan_writer import config_path, write_stan_csv
from sp_thin.io.stores import EAGER_BYTES, is_zarr, require_zarr
from sp_thin.io.table_writer import suits_stan, table_groups, write_table
from sp_thin.posterior.container import ROOT, Groups
from sp_thin.posterior.groups import is_carried_whole
from sp_thin.posterior.upstream import in_memory
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage

SUFFIXES = {".nc": "netCDF", ".zarr": "Zarr", ".csv": "a table"}
STAN = "Stan CSV"
# Separately named variables in a store. Each costs milliseconds, and more as they grow in number.
MAX_VARIABLES = 5000
# Smaller variables are not compressed: their index of chunks would outweigh the gain.
COMPRESSED_BYTES = 2**12
# The size of the pieces in which a large variable is streamed.
STREAM_BYTES = 2**24


def check_target(target: Path, inputs: Sequence[Path], force: bool, layout: str | None) -> None:
    """Refuse a path that cannot or must not be written. `layout` is "table", "stan" or None."""
    if target.suffix not in SUFFIXES:
        raise ValueError(f"{target} must end in {', '.join(SUFFIXES)}, which sets the format.")
    if layout and target.suffix != ".csv":
        raise ValueError(f"--{layout} writes CSV, so {target} must end in .csv.")
    if target.suffix == ".zarr":
        require_zarr(target)
    sources = [*inputs, *(config_path(one) for one in inputs if one.suffix == ".csv")]
    for path in (
        [target, config_path(target)] if target.suffix == ".csv" and layout != "table" else [target]
    ):
        for source in filter(Path.exists, sources):
            here, there = path.resolve(), source.resolve()
            linked = path.exists() and path.samefile(source)
            if linked or here.is_relative_to(there) or there.is_relative_to(here):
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


def check_format(source: Groups, group: str, target: Path, layout: str | None) -> str:
    """Return the format for a result of `source`, refusing one that could not hold it."""
    kind = SUFFIXES[target.suffix]
    if target.suffix == ".csv":
        require_names(replace(source, datasets={group: source.draws(group)}), kind)
        return STAN if layout == "stan" or (not layout and suits_stan(source, group)) else kind
    if (count := sum(len(d.data_vars) for d in source.datasets.values())) > MAX_VARIABLES:
        raise ValueError(
            f"There are {count:,} separately named variables, and {kind} is written for at most "
            f"{MAX_VARIABLES:,}. Write .csv, or name the columns as elements of arrays: x[1], x[2]."
        )
    require_names(source, kind)
    if not find_spec("dask"):
        for name, dataset in source.datasets.items():
            if is_carried_whole(source.datasets, name, group):
                memory.require(
                    3 * max([v.nbytes for v in dataset.variables.values()], default=0),
                    f"Install Dask (the extra 'dask'), and {listed([name])} is streamed.",
                )
    return kind


def write_result(result: Groups, group: str, target: Path, kind: str) -> list[str]:
    """Write the result whole or not at all, and return the groups that the format cannot hold."""
    try:
        with stage(f"writing {target.name}"):
            written = _write(result, group, target, kind)
    except OSError as error:
        raise OSError(
            f"Could not write {target} ({error.strerror or error}); free some space, or write it "
            "elsewhere."
        ) from error
    return [name for name in result.datasets if name not in written]


def _write(result: Groups, group: str, target: Path, kind: str) -> list[str]:
    if kind == STAN:
        write_stan_csv(result, group, target)
        return [group]
    if target.suffix == ".csv":
        write_table(result, group, target)
        return table_groups(result, group)

    root = result.datasets.get(ROOT, xr.Dataset()).assign_attrs(result.attrs)
    datasets = {ROOT: root} | {k: d for k, d in result.datasets.items() if k != ROOT}
    datasets = {name: _for_writing(dataset, kind == "Zarr") for name, dataset in datasets.items()}
    with staged(target) as (draft,), warnings.catch_warnings():
        if kind == "Zarr":
            warnings.filterwarnings("ignore", ".*(Zarr format 3|Zarr V3) specification")
            xr.DataTree.from_dict(datasets).to_zarr(draft)
        else:
            write_netcdf(datasets, draft)
    return list(datasets)


def _for_writing(dataset: xr.Dataset, zarr: bool) -> xr.Dataset:
    """Replace the input format's storage settings, and stream what is large and still on disk."""
    dataset = dataset.drop_encoding()
    dataset.attrs = storable(dataset.attrs, zarr)
    large = {}
    for name, variable in dataset.variables.items():
        variable.attrs = storable(variable.attrs, zarr)
        if not zarr and variable.nbytes >= COMPRESSED_BYTES and variable.dtype.kind in "biufM":
            variable.encoding = {"zlib": True, "complevel": 4, "shuffle": True}
        if not in_memory(variable) and variable.nbytes > EAGER_BYTES and find_spec("dask"):
            sizes = _pieces(variable)
            # The name is the array's key among all that are written together.
            large[name] = variable.chunk(
                dict(zip(variable.dims, sizes, strict=True)), name=f"carried-{uuid4().hex}"
            )
            if variable.encoding:
                large[name].encoding["chunksizes"] = sizes
    return dataset.assign(large) if large else dataset


def _pieces(variable: xr.Variable) -> tuple[int, ...]:
    """Return the shape of a piece, cut along the leading dims."""
    room, sizes = STREAM_BYTES // variable.dtype.itemsize, []
    for size in reversed(variable.shape):
        sizes.append(max(min(size, room), 1))
        room //= size
    return tuple(reversed(sizes))
