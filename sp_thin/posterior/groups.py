"""Which groups are tied to the compacted draws, and cutting those to the chosen rows."""

import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.posterior.container import SAMPLE_DIMS
from sp_thin.types import Array

# Dims that number draws in some way, whether or not they can be matched.
DRAW_DIMS = {*SAMPLE_DIMS, "sample", "__sample__"}
SOURCE_COORDS = ("source_chain", "source_draw")
# Stored chunks touched by one read: more saves calls, fewer saves memory.
READ_BYTES = 2**23


@lru_cache(maxsize=256)
def run_of(group: str) -> str:
    """Name the sampling run behind a group. Shape cannot tell: a prior's may be the same."""
    words = re.split(r"[^a-z]+", group.lower().replace("log_prior", ""))
    if "warmup" in words:
        return "warmup"
    return "prior" if {"prior", "priors"} & set(words) else "posterior"


def is_carried_whole(name: str, dataset: xr.Dataset, group: str) -> bool:
    """Tell whether a group has no draws, or draws from another run than `group`."""
    return not DRAW_DIMS & set(dataset.dims) or run_of(name) not in (run_of(group), "warmup")


def tied_groups(datasets: Mapping[str, xr.Dataset], group: str) -> list[str]:
    """Return the other groups that describe the draws of `group`."""
    return [
        name
        for name, dataset in datasets.items()
        if name != group and DRAW_DIMS & set(dataset.dims) and run_of(name) == run_of(group)
    ]


def flat_positions(dataset: xr.Dataset, source: xr.Dataset) -> Array | None:
    """Return the flat row of `dataset` for each one of `source`, if that is certain."""
    if not set(SAMPLE_DIMS) <= set(dataset.dims):
        return None
    chains, draws = (_positions(dataset, source, dim) for dim in SAMPLE_DIMS)
    if chains is None or draws is None:
        return None
    return (chains[:, None] * dataset.sizes["draw"] + draws).ravel()


def _positions(dataset: xr.Dataset, source: xr.Dataset, dim: str) -> Array | None:
    """Return where each of the source's labels lies in `dataset`, if that is certain."""
    ours, theirs = source.get_index(dim), dataset.get_index(dim)
    if ours.equals(theirs):
        return np.arange(len(ours))
    # Extra draws may be warmup, numbered from 0 like the posterior's: then labels mislead.
    if not (ours.is_unique and theirs.is_unique) or (dim == "draw" and len(ours) != len(theirs)):
        return None
    found = theirs.get_indexer(ours)
    return found if (found >= 0).all() else None


def cut_to(dataset: xr.Dataset, source: xr.Dataset, rows: Array) -> xr.Dataset | None:
    """Return the flat `rows` of `source` from `dataset` as one chain, or None if unsure of them."""
    at = dict(zip(SAMPLE_DIMS, np.divmod(rows, source.sizes["draw"]), strict=True))
    if "chain" not in dataset.dims:
        return None
    for dim in SAMPLE_DIMS:
        if dim in dataset.dims:
            if (positions := _positions(dataset, source, dim)) is None:
                return None
            at[dim] = positions[at[dim]]

    variables = {}
    for name, variable in dataset.variables.items():
        if name not in (*SAMPLE_DIMS, *SOURCE_COORDS) and set(SAMPLE_DIMS) & set(variable.dims):
            variables[name] = _gathered(variable, at["chain"], at["draw"])
    return one_chain(dataset, variables, len(rows))


def _gathered(variable: xr.Variable, chains: Array, draws: Array) -> xr.Variable:
    """Read only the wanted rows, in stored order: a lazy variable is never loaded whole."""
    if variable._in_memory and variable.dims[:2] == SAMPLE_DIMS:
        return xr.Variable(
            variable.dims, variable.values[chains, draws][None], dict(variable.attrs)
        )
    others = [dim for dim in variable.dims if dim not in SAMPLE_DIMS]
    values = np.empty((len(draws), *(variable.sizes[dim] for dim in others)), variable.dtype)
    order = np.lexsort((draws, chains))
    # Zarr decodes all the chunks of one request at once, so a request spans only a few.
    stored = variable.encoding.get("preferred_chunks", {}).get("draw")
    span = draws.max() + 1
    if stored and variable.chunks is None and values.size:
        span = stored * max(READ_BYTES // (stored * values[0:1].nbytes), 1)
    ends = np.flatnonzero(np.diff(chains[order]) | np.diff(draws[order] // span)) + 1
    for slots in np.split(order, ends) if values.size else ():
        part = variable.isel(
            {"chain": int(chains[slots[0]]), "draw": draws[slots]}, missing_dims="ignore"
        )
        values[slots] = part.compute().transpose("draw", ..., missing_dims="ignore").values
    cut = xr.Variable((*SAMPLE_DIMS, *others), values[None], dict(variable.attrs))
    if "chain" not in variable.dims:
        cut = cut.isel(chain=0)
    return cut.transpose(*variable.dims) if "draw" in variable.dims else cut


def one_chain(dataset: xr.Dataset, variables: Mapping[Hashable, xr.Variable], n: int) -> xr.Dataset:
    """Return `dataset` with all that depends on draws replaced by `variables`, or else dropped."""
    fixed = dataset.drop_dims(SAMPLE_DIMS, errors="ignore").drop_vars(
        SOURCE_COORDS, errors="ignore"
    )
    data: dict[Hashable, Any] = {}
    coords: dict[Any, Any] = {}
    for dim, size in zip(SAMPLE_DIMS, (1, n), strict=True):
        attrs = dataset.variables[dim].attrs if dim in dataset.variables else None
        coords[dim] = xr.Variable(dim, np.arange(size), attrs)
    for name in dataset.variables:
        if name in variables:
            (data if name in dataset.data_vars else coords)[name] = variables[name]
        elif name in fixed.data_vars:
            data[name] = fixed.variables[name]
    result = xr.Dataset(data, coords, dict(dataset.attrs))
    return result.assign_coords(fixed.coords) if fixed.coords else result
