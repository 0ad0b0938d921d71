"""Write groups as netCDF or Zarr."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from uuid import uuid4

import xarray as xr

from sp_thin.data.containers.container import ROOT, Groups
from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.io.atomic import staged
from sp_thin.data.io.stores.attributes import storable
from sp_thin.data.io.stores.netcdf import write_netcdf
from sp_thin.data.io.stores.store_reader import EAGER_BYTES

# Smaller variables are not compressed: their index of chunks would outweigh the gain.
COMPRESSED_BYTES = 2**12
# The size of the pieces in which a large variable is streamed.
STREAM_BYTES = 2**24


def write_store(result: Groups, target: Path, zarr: bool) -> None:
    """Write every group."""
    root = result.datasets.get(ROOT, xr.Dataset()).assign_attrs(result.attrs)
    datasets = {ROOT: root} | {k: d for k, d in result.datasets.items() if k != ROOT}
    datasets = {name: _for_writing(dataset, zarr) for name, dataset in datasets.items()}
    with staged(target) as (draft,), warnings.catch_warnings():
        if zarr:
            warnings.filterwarnings("ignore", ".*(Zarr format 3|Zarr V3) specification")
            xr.DataTree.from_dict(datasets).to_zarr(draft)
        else:
            write_netcdf(datasets, draft)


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
