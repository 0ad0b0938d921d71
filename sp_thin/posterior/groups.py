"""Which groups are tied to the compacted draws, and cutting those to the chosen rows."""

import re
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.posterior.container import POOLED, SAMPLE_DIMS, is_pooled, labels_of
from sp_thin.posterior.reading import gathered
from sp_thin.types import Array

SOURCE_COORDS = ("source_chain", "source_draw")
# ArviZ's groups that never hold draws, whatever their dims are called, and those that always do.
DATA_GROUPS = re.compile(r"observed_data|(predictions_)?constant_data")
DRAW_GROUPS = re.compile(
    r"(unconstrained_)?posterior(_predictive)?|predictions|log_(likelihood|prior)|sample_stats"
)

Datasets = Mapping[str, xr.Dataset]


@lru_cache(maxsize=256)
def run_of(group: str) -> str:
    """Name the sampling run behind a group. Shape cannot tell: a prior's may be the same."""
    words = re.split(r"[^a-z]+", group.lower().replace("log_prior", ""))
    if "warmup" in words:
        return "warmup"
    return "prior" if {"prior", "priors"} & set(words) else "posterior"


def _holds_draws(datasets: Datasets, name: str, group: str) -> bool:
    """Tell whether a group runs along draws. A dim named `sample` alone does not show it."""
    dataset, source = datasets[name], datasets[group]
    if DATA_GROUPS.fullmatch(name):
        return name == group
    if {*SAMPLE_DIMS, "__sample__"} & set(dataset.dims):
        return True
    return "sample" in dataset.dims and (
        "draw" in dataset.coords
        or bool(DRAW_GROUPS.fullmatch(name))
        or ("draw" not in source.dims and source.sizes.get("sample") == dataset.sizes["sample"])
    )


def is_carried_whole(datasets: Datasets, name: str, group: str) -> bool:
    """Tell whether a group has no draws, or draws from another run than `group`."""
    same_run = run_of(name) in (run_of(group), "warmup")
    return name != group and not (same_run and _holds_draws(datasets, name, group))


def tied_groups(datasets: Datasets, group: str) -> list[str]:
    """Return the other groups that describe the draws of `group`."""
    return [
        name
        for name in datasets
        if name != group and run_of(name) == run_of(group) and _holds_draws(datasets, name, group)
    ]


def flat_positions(dataset: xr.Dataset, source: xr.Dataset) -> Array | None:
    """Return the stored row of `dataset` for each one of `source`, if that is certain."""
    if not set(SAMPLE_DIMS) <= set(dataset.dims):
        return None
    if is_pooled(dataset) or is_pooled(source):
        return _located(*(_pairs(one) for one in (source, dataset)))
    chains, draws = (_positions(dataset, source, dim) for dim in SAMPLE_DIMS)
    if chains is None or draws is None:
        return None
    return (chains[:, None] * dataset.sizes["draw"] + draws).ravel()


def _pairs(dataset: xr.Dataset) -> pd.Index:
    rows = np.arange(dataset.sizes["chain"] * dataset.sizes["draw"])
    return pd.MultiIndex.from_arrays(list(labels_of(dataset, rows).values()))


def _positions(dataset: xr.Dataset, source: xr.Dataset, dim: str) -> Array | None:
    ours, theirs = source.get_index(dim), dataset.get_index(dim)
    # Extra draws may be warmup, numbered from 0 like the posterior's: then labels mislead.
    return None if dim == "draw" and len(ours) != len(theirs) else _located(ours, theirs)


def _located(ours: pd.Index, theirs: pd.Index) -> Array | None:
    """Return where each of our labels lies among theirs, if that is certain."""
    if ours.equals(theirs):
        return np.arange(len(ours))
    if not theirs.is_unique or (ours.nlevels == 1 and not ours.is_unique):
        return None
    found = theirs.get_indexer(ours)
    return found if (found >= 0).all() else None


def cut_to(dataset: xr.Dataset, source: xr.Dataset, rows: Array) -> xr.Dataset | None:
    """Return the stored `rows` of `source` from `dataset` as one chain, or None if unsure."""
    if "draw" in dataset.dims:
        if (positions := flat_positions(dataset, source)) is None:
            return None
        chains, draws = np.divmod(positions[rows], dataset.sizes["draw"])
    elif "chain" in dataset.dims and not is_pooled(source):
        if (positions := _positions(dataset, source, "chain")) is None:
            return None
        chains, draws = positions[rows // source.sizes["draw"]], np.zeros_like(rows)
    else:
        return None

    variables = {}
    for name, variable in dataset.variables.items():
        labels = name in (*SAMPLE_DIMS, *SOURCE_COORDS, *POOLED)
        if not labels and set(SAMPLE_DIMS) & set(variable.dims):
            variables[name] = gathered(variable, chains, draws)
    return one_chain(dataset, variables, len(rows))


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
