"""Read some draws of a variable, wherever it is held. A lazy one never keeps what was read."""

import numpy as np
import xarray as xr

from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.types import Array

# Stored chunks touched by one read: more saves calls, fewer saves memory.
READ_BYTES = 2**23
# More rows than this within one read are quicker to take as a whole stretch.
DENSE_ROWS = 256


def stored_draws(variable: xr.Variable) -> int:
    """Return how many draws its file decodes together, which is 1 for a variable in memory."""
    chunks = {} if in_memory(variable) else variable.encoding.get("preferred_chunks", {})
    return int(np.max(chunks.get("draw", 1)))


def read_grid(variable: xr.Variable, chains: slice, draws: slice) -> Array:
    """Return a part of a variable as (chain, draw, ...). It may be a view."""
    if in_memory(variable) and variable.dims[:2] == SAMPLE_DIMS:
        return variable.values[chains, draws]
    return variable.isel(chain=chains, draw=draws).compute().transpose(*SAMPLE_DIMS, ...).values


def read_draws(variable: xr.Variable, start: int, stop: int) -> Array:
    """Return (row, ...) for consecutive stored rows of one chain."""
    chain, first = divmod(int(start), variable.sizes["draw"])
    return read_grid(variable, slice(chain, chain + 1), slice(first, first + int(stop - start)))[0]


def gathered(variable: xr.Variable, chains: Array, draws: Array) -> xr.Variable:
    """Return some draws as one chain, reading only their rows and in stored order."""
    if in_memory(variable) and variable.dims[:2] == SAMPLE_DIMS:
        return xr.Variable(
            variable.dims, variable.values[chains, draws][None], dict(variable.attrs)
        )
    others = [dim for dim in variable.dims if dim not in SAMPLE_DIMS]
    values = np.empty((len(draws), *(variable.sizes[dim] for dim in others)), variable.dtype)
    order = np.lexsort((draws, chains))
    # Zarr decodes all the chunks of one request at once, so a request spans only a few.
    stored = stored_draws(variable)
    span = draws.max() + 1
    if variable.chunks is None and values.size:
        span = stored * max(READ_BYTES // (stored * values[0:1].nbytes), 1)
    ends = np.flatnonzero(np.diff(chains[order]) | np.diff(draws[order] // span)) + 1
    for slots in np.split(order, ends) if values.size else ():
        first, wanted = draws[slots[0]], draws[slots]
        dense = variable.chunks is None and "draw" in variable.dims and len(slots) > DENSE_ROWS
        at = {
            "chain": int(chains[slots[0]]),
            "draw": slice(first, wanted[-1] + 1) if dense else wanted,
        }
        part = variable.isel(at, missing_dims="ignore").compute()
        part = part.transpose("draw", ..., missing_dims="ignore")
        values[slots] = part.values[wanted - first] if dense else part.values
    cut = xr.Variable((*SAMPLE_DIMS, *others), values[None], dict(variable.attrs))
    if "chain" not in variable.dims:
        cut = cut.isel(chain=0)
    return cut.transpose(*variable.dims) if "draw" in variable.dims else cut
