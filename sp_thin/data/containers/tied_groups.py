"""Which groups are tied to the compacted draws, and cutting those to the chosen rows."""

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.matching import LabelError, matching_rows
from sp_thin.data.containers.reading import gathered
from sp_thin.data.containers.row_table import SAMPLE_DIMS, stacked_dim
from sp_thin.types import Array

# The coordinates of real draws that hold their labels in the source.
SOURCE_COORDS = re.compile(r"source_(chain|draw|label(_\d+)?)")
SOURCE_DIM = "source_point"  # along which they lie in a Bambi result saved by a release up to 0.3
# ArviZ's groups that never hold draws, whatever their dims are called, and those that always do.
DATA_GROUPS = re.compile(r"observed_data|(predictions_)?constant_data")
DRAW_GROUPS = re.compile(
    r"(unconstrained_)?posterior(_predictive)?|predictions|log_(likelihood|prior)|sample_stats"
)

PREDICTIVE = re.compile(r"predict(ive|ions)")
Datasets = Mapping[str, xr.Dataset]


@lru_cache(maxsize=256)
def run_of(group: str) -> str:
    """Return the run that a group's name belongs to: the prior, warmup or the posterior."""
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
    dim = stacked_dim(dataset)
    return dim is not None and (
        "draw" in dataset.coords
        or bool(DRAW_GROUPS.fullmatch(name))
        or (stacked_dim(source) == dim and source.sizes[dim] == dataset.sizes[dim])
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


def tied_rows(groups: Groups, name: str, group: str) -> Array | None:
    """Return the stored row of the group `name` for each one of `group`, if that is certain."""
    if (name, group) not in groups.matches:
        ours, (_, theirs) = groups.rows(group), groups.stored(name)
        groups.matches[name, group] = None
        # Extra draws in a grid may be warmup, numbered from 0 like the posterior's.
        if theirs and (ours.flat or theirs.flat or ours.shape[1] == theirs.shape[1]):
            with suppress(LabelError):
                groups.matches[name, group] = matching_rows(ours, theirs, f"the group {name!r}")
    return groups.matches[name, group]


def paired_rows(groups: Groups, name: str, group: str, kept: KeptRows) -> tuple[Array, Array]:
    """Return the stored rows, in `group` and in the group `name`, of the kept draws in both."""
    ours, (dataset, table) = kept.stored(np.arange(kept.lengths.sum())), groups.stored(name)
    if table and set(SAMPLE_DIMS) <= set(dataset.dims):
        if (theirs := tied_rows(groups, name, group)) is not None:
            return ours, theirs[ours]
        if table.size < kept.table.size:  # as for predictions from thinned draws
            with suppress(LabelError):
                ours = matching_rows(table, kept.table, f"the group {group!r}")
                theirs = np.flatnonzero(kept.among_kept(ours) >= 0)
                return ours[theirs], theirs
    return ours[:0], ours[:0]


def cells_of(groups: Groups, name: str, group: str, rows: Array) -> tuple[Array, Array] | None:
    """Return the chains and draws at which the group `name` has the stored `rows` of `group`."""
    dataset, _ = groups.stored(name)
    if "draw" in dataset.dims:
        positions = tied_rows(groups, name, group)
        return None if positions is None else np.divmod(positions[rows], dataset.sizes["draw"])
    if "chain" in dataset.dims and (index := dataset.get_index("chain")).is_unique:
        chains = index.get_indexer(groups.rows(group).labels(rows)["chain"])
        return (chains, 0 * rows) if chains.min() >= 0 else None
    return None


def cut_to(groups: Groups, name: str, group: str, rows: Array) -> xr.Dataset | None:
    """Return the group `name` at the stored `rows` of `group` as one chain, or None if unsure."""
    cells = cells_of(groups, name, group, rows)
    return None if cells is None else _cut(groups, name, *cells)


def cut_rows(groups: Groups, name: str, rows: Array) -> xr.Dataset:
    """Return some stored rows of a group as one chain."""
    return _cut(groups, name, *np.divmod(rows, groups.stored(name)[0].sizes["draw"]))


def _cut(groups: Groups, name: str, chains: Array, draws: Array) -> xr.Dataset:
    """Cut a group. A table's unread variables take one pass together, and not one each."""
    dataset, table = groups.stored(name)[0], groups.table
    if not (table and table.read_rows and groups.unread(name)):
        return cut_at(dataset, chains, draws)
    read = table.read_rows(chains * dataset.sizes["draw"] + draws).get(name, {})
    variables: dict[Hashable, xr.Variable] = {
        k: xr.Variable(dataset.variables[k].dims, read[k][None])
        if k in read
        else gathered(dataset.variables[k], chains, draws)
        for k in map(str, along_draws(dataset))
    }
    return one_chain(dataset, variables, len(draws))


def along_draws(dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables and coordinates that differ between the draws, their labels aside."""
    return [
        name
        for name, variable in dataset.variables.items()
        if not is_label(dataset, name) and set(SAMPLE_DIMS) & set(variable.dims)
    ]


def cut_at(dataset: xr.Dataset, chains: Array, draws: Array) -> xr.Dataset:
    """Return some cells of a (chain, draw) grid as one chain."""
    variables = {k: gathered(dataset.variables[k], chains, draws) for k in along_draws(dataset)}
    return one_chain(dataset, variables, len(draws))


def is_label(dataset: xr.Dataset, name: Hashable) -> bool:
    """Tell whether a variable says which row is which, and is no user's own of such a name."""
    if name in SAMPLE_DIMS:
        return True
    is_named = bool(SOURCE_COORDS.fullmatch(str(name))) and name in dataset.coords
    return is_named and set(dataset.variables[name].dims) <= {*SAMPLE_DIMS, SOURCE_DIM}


def one_chain(dataset: xr.Dataset, variables: Mapping[Hashable, xr.Variable], n: int) -> xr.Dataset:
    """Return `dataset` with all that depends on draws replaced by `variables`, or else dropped."""
    fixed = dataset.drop_dims(SAMPLE_DIMS, errors="ignore")
    fixed = fixed.drop_vars([name for name in fixed.coords if is_label(dataset, name)])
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
