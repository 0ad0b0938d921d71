"""Several stores as the chains of one run."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.dropped import Dropped
from sp_thin.data.containers.row_table import SAMPLE_DIMS, pooled, warn_of_unequal_chains
from sp_thin.data.containers.tied_groups import run_of, tied_groups
from sp_thin.data.io.stores.stacking import stacked
from sp_thin.data.io.stores.store_reader import load_if_small
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import listed

REMEDY = "Give chains of one model and one data set."


def joined(stores: Mapping[Path, Groups], group: str, drop: Collection[str]) -> Groups:
    """Return the stores' chains side by side. What they share, such as the data, is kept once."""
    stores = _with_distinct_chains(stores, group)
    first, datasets = next(iter(stores.values())), {}
    for name in dict.fromkeys(name for groups in stores.values() for name in groups.datasets):
        parts = {
            path: held.datasets[name] for path, held in stores.items() if name in held.datasets
        }
        holder = stores[next(iter(parts))]
        dropped = Dropped.among(holder, drop)
        is_tied = name == group or (
            group in holder.datasets and name in tied_groups(holder.datasets, group)
        )
        is_unwanted = name in dropped.groups or run_of(name) == "warmup" != run_of(group)
        if is_tied and len(parts) < len(stores) and not is_unwanted:
            lacking = next(path for path in stores if path not in parts)
            raise ValueError(f"{lacking} lacks the group {name!r}. Add it there, or drop it.")
        one, *others = parts.values()
        if not is_tied and (is_unwanted or all(map(one.equals, others))):
            datasets[name] = one
        elif "draw" in one.dims:
            datasets[name] = _chains(name, parts, name == group)
        else:
            raise ValueError(f"The group {name!r} differs between {listed(parts)}. {REMEDY}")
    load_if_small(groups := replace(first, datasets=datasets), drop)
    return groups


def _with_distinct_chains(stores: Mapping[Path, Groups], group: str) -> Mapping[Path, Groups]:
    """Give each chain a label that no other store has, the same in all the groups of its store."""
    if not all(group in held.datasets for held in stores.values()):
        return stores
    given = {path: _labels(held.datasets[group]) for path, held in stores.items()}
    every = [label for labels in given.values() for label in labels]
    fresh = iter(every if len(set(every)) == len(every) else range(len(every)))
    relabelled = {}
    for path, held in stores.items():
        ours, datasets = given[path], dict(held.datasets)
        new = [next(fresh) for _ in ours]
        for name in [group, *tied_groups(datasets, group)]:
            if "draw" not in (dataset := datasets[name]).dims:
                continue
            theirs = _labels(dataset)
            if theirs == ours or len(theirs) == len(ours) == 1:
                labels = new
            elif set(theirs) <= set(ours):
                labels = [new[ours.index(label)] for label in theirs]
            else:
                raise ValueError(
                    f"In {path} the chains of {name!r} are {listed(theirs)}, and those of "
                    f"{group!r} are {listed(ours)}. Give both the same labels."
                )
            datasets[name] = dataset.assign_coords(
                chain=labels if "chain" in dataset.dims else labels[0]
            )
        relabelled[path] = replace(held, datasets=datasets)
    return relabelled


def _labels(dataset: xr.Dataset) -> list[Any]:
    """Return the labels of a group's chains. Unlabelled ones count from 0."""
    has_chains = "chain" in dataset.dims or "chain" in dataset.coords
    return np.atleast_1d(dataset["chain"]).tolist() if has_chains else [0]


def _chains(group: str, parts: Mapping[Path, xr.Dataset], is_compacted: bool) -> xr.Dataset:
    """Return one group of several stores. It stays on disk if their draws have the same labels."""
    (path, first), chains = next(iter(parts.items())), []
    for other_path, part in parts.items():
        if different := _differences(first, part):
            raise ValueError(
                f"{path} and {other_path} differ in {listed(different)} of the group {group!r}. "
                f"{REMEDY}"
            )
        count = part.sizes.get("chain")
        chains += [part] if count is None else [part.isel(chain=k) for k in range(count)]
    labels = [label for part in parts.values() for label in _labels(part)]
    if len(set(labels)) < len(labels):  # as of a prior, which is not tied to the draws
        labels = list(range(len(chains)))

    names = [name for name in first.variables if name != "chain" and _is_by_chain(first, name)]
    indexes = [chain.get_index("draw") for chain in chains]
    if all(map(indexes[0].equals, indexes)):
        variables = {name: stacked([chain.variables[name] for chain in chains]) for name in names}
        rest = first.drop_vars([*names, "chain"], errors="ignore")
        coords = {name: variables.pop(name) for name in names if name in first.coords}
        return rest.assign(variables).assign_coords(coords | {"chain": labels})[[*first.data_vars]]

    lengths = [len(index) for index in indexes]
    if is_compacted:
        warn_of_unequal_chains(lengths)
    memory.require(2 * sum(chain.nbytes for chain in chains), "Give chains of the same draws.")
    # What differs between the chains alone is repeated along their draws.
    by_chain = [name for name in names if "draw" not in first.variables[name].dims]
    return pooled([_along_draws(chain, by_chain) for chain in chains], labels)


def _along_draws(chain: xr.Dataset, names: list[Hashable]) -> xr.Dataset:
    chain = chain.copy()
    for name in names:
        variable = chain.variables[name]
        chain[name] = variable.set_dims({"draw": chain.sizes["draw"], **variable.sizes})
    return chain


def _is_by_chain(dataset: xr.Dataset, name: Hashable) -> bool:
    return name != "draw" and bool(set(SAMPLE_DIMS) & set(dataset.variables[name].dims))


def _differences(first: xr.Dataset, other: xr.Dataset) -> list[Hashable]:
    """Return the variables and labels in which two stores' group differs, but for its draws."""
    different = []
    for name in dict.fromkeys([*first.variables, *other.variables]):
        if name in SAMPLE_DIMS:
            continue
        ours, theirs = first.variables.get(name), other.variables.get(name)
        if ours is None or theirs is None:
            different.append(name)
        elif _is_by_chain(first, name):
            shapes = [
                [
                    (dim, dim == "draw" or size)
                    for dim, size in variable.sizes.items()
                    if dim != "chain"
                ]
                for variable in (ours, theirs)
            ]
            different += [name] * (shapes[0] != shapes[1])
        elif not ours.equals(theirs):
            different.append(name)
    return different
