"""The one rule by which weights, gradients, other groups and outputs meet the draws' rows.

1. Values without labels go by position, in the input's own order.
2. Values with labels go by their labels.
3. Labels that repeat or do not match are refused, unless both sides have the very same ones in the
   same order. Where only position could be meant, it is used with a warning.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.posterior.row_table import (
    SAMPLE_DIMS,
    Inner,
    RowTable,
    as_grid,
    flat_rows,
    stacked_dim,
)
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array


class LabelError(ValueError):
    """Two sets of rows cannot be matched."""


def by_stored_row(values: Any, rows: RowTable, what: str, rank: int = 0) -> Array:
    """Return the user's `values`, which have `rank` further axes, for each of the stored `rows`."""
    if isinstance(values, pd.Series | pd.DataFrame) and values.ndim == rank + 1:
        index, named = values.index, set(SAMPLE_DIMS) <= set(values.index.names)
        chain, draw = (
            np.asarray(index.get_level_values(k)) if named else None for k in SAMPLE_DIMS
        )
        theirs = flat_rows(len(index), chain, draw, index)
        array = values.to_numpy()[theirs.input_rows()]
    elif isinstance(values, xr.DataArray) and (labelled := _labelled(values, rank)):
        array, theirs = labelled
    else:
        array = np.asarray(values)
        if array.ndim != rank + 1 and (array.ndim != rank + 2 or array.shape[:2] != rows.shape):
            raise LabelError(f"{what} {_sizes(rows)}. The shape is {array.shape}.")
        theirs = flat_rows(len(array), None, None, None)
        if array.ndim - rank == 2:
            theirs = RowTable(array.shape[:2], rows.starts, array.shape[0] * array.shape[1])
            array = array.reshape(theirs.size, *array.shape[2:])
    return array[matching_rows(rows, theirs, what)]


def _labelled(values: xr.DataArray, rank: int) -> tuple[Array, RowTable] | None:
    """Return a DataArray by its stored rows, if its dims say which axes those are."""
    dataset = values.to_dataset(name=Inner.ALONE)
    dim = stacked_dim(dataset)
    if dim is None and values.ndim == rank + 1 and "chain" not in values.coords:
        dim = "draw" if "draw" in values.dims else values.dims[0]
    grid, rows = as_grid(dataset, dim)
    if rows is None:
        return None
    array = grid[Inner.ALONE].transpose(*SAMPLE_DIMS, ...).values
    return array.reshape(-1, *array.shape[2:]), rows


def matching_rows(ours: RowTable, theirs: RowTable, what: str) -> Array:
    """Return the stored row of `theirs`, which messages call `what`, for each of `ours`."""
    if ours is theirs:
        return np.arange(ours.shape[0] * ours.shape[1])
    if ours.repeats_labels() and theirs.repeats_labels():
        # Sorting made the labels alike, and cannot tell which of two equal ones is which.
        _require_same_order(ours, theirs, what)
    alike = (
        ours.row_labels is not None
        and theirs.row_labels is not None
        and ours.row_labels.equals(theirs.row_labels)
    )
    if alike and (theirs.chain is None or ours.row_labels.names == theirs.row_labels.names):  # type: ignore[union-attr]
        return _by_position(ours, theirs)
    if theirs.flat and (theirs.chain is None or theirs.draw is None):
        return _by_index(ours, theirs, what)
    if ours.is_grid and theirs.is_grid and (len(ours.starts) == ours.shape[0] or not ours.flat):
        chains, draws = (_along(axis, ours, theirs, what) for axis in range(2))
        return (chains[:, None] * theirs.shape[1] + draws).ravel()
    if ours.draw is None or theirs.draw is None or _only_counts(theirs, ours):
        if theirs.shape == ours.shape:
            if theirs.draw is not None:
                _warn_of_position(what)
            return np.arange(theirs.size)
        _warn_of_counting(what)
    mine, other = (
        pd.MultiIndex.from_arrays([*rows.labels(np.arange(np.prod(rows.shape))).values()])
        for rows in (ours, theirs)
    )
    return located(mine, other, what, len(ours.starts) > len(pd.unique(mine.codes[0])))


def _require_same_order(ours: RowTable, theirs: RowTable, what: str) -> None:
    our_labels, their_labels = (
        pd.Index(rows.labels(np.argsort(rows.input_rows()))["draw"]) for rows in (ours, theirs)
    )
    located(our_labels, their_labels, what, runs=True)


def _only_counts(theirs: RowTable, ours: RowTable) -> bool:
    """Tell whether a grid counts its draws from 0, beside chains with a counter each."""
    counts = theirs.draw is not None and np.array_equal(theirs.draw, [np.arange(theirs.shape[1])])
    return counts and theirs.shape == ours.shape and ours.draw is not None and len(ours.draw) > 1


def located(ours: pd.Index, theirs: pd.Index, what: str, runs: bool = False) -> Array:
    """Return where each of our labels lies among theirs. `runs` says that ours start again."""
    if ours.equals(theirs):
        return np.arange(len(ours))
    if runs or not theirs.is_unique:
        raise LabelError(
            f"{what} cannot be matched to the draws, as a label stands on several rows. Give both "
            "the same labels in the same order, or give plain values in the order of the draws."
        )
    if ((places := theirs.get_indexer(ours)) < 0).any():
        raise LabelError(
            f"{what} and the data differ in their chains or draws, as at {ours[places.argmin()]}; "
            "give both the same labels, or give plain values in the order of the draws."
        )
    if not ours.is_unique:
        warn(f"Some draws share their labels, and are given the same row of {what}.")
    return places


def _along(axis: int, ours: RowTable, theirs: RowTable, what: str) -> Array:
    """Match the chains or the draws of two grids."""
    mine, other = ((rows.chain, rows.draw)[axis] for rows in (ours, theirs))
    size, count = ours.shape[axis], theirs.shape[axis]
    if mine is not None and other is not None:
        repeats = not pd.Index(mine.ravel()).is_unique
        runs = repeats and (not axis or len(ours.starts) > ours.shape[0])
        return located(pd.Index(mine.ravel()), pd.Index(other.ravel()), what, runs)
    if size != count and (axis or mine is None or count == 1):
        raise LabelError(f"{what} {_sizes(ours)}. The shape is {theirs.shape}.")
    our_places, their_places = (
        rows.input_rows()[: rows.shape[1]]
        if axis and not rows.flat
        else np.arange(rows.shape[axis])
        for rows in (ours, theirs)
    )
    if other is not None:
        given = pd.Index(other.ravel()[np.argsort(their_places)])
        if not given.is_monotonic_increasing and not set(range(count)) - set(given):
            _warn_of_counting(what)
            return located(pd.RangeIndex(size), pd.Index(other.ravel()), what)
        if not given.is_monotonic_increasing:
            _warn_of_position(what)
    elif mine is not None and size != count:
        _warn_of_counting(what)
        return located(pd.Index(mine.ravel()), pd.RangeIndex(count), what)
    return np.argsort(their_places)[our_places]


def _by_index(ours: RowTable, theirs: RowTable, what: str) -> Array:
    """Match flat values that do not name their chains and draws."""
    other, mine = theirs.row_labels, ours.row_labels
    if other is not None and other.name == "draw" and ours.shape[0] == 1 and not ours.flat:
        if ours.draw is not None:
            runs = len(ours.starts) > 1
            return located(pd.Index(ours.draw[0]), other, what, runs)
    elif other is not None and mine is not None and mine.nlevels == other.nlevels:
        if other.nlevels > 1 and None not in mine.names and set(mine.names) == set(other.names):
            other = other.reorder_levels(mine.names)  # type: ignore[attr-defined]
        # Row labels from 1, beside an index that only counts from 0, say that position is meant.
        if mine.isin(other).all() and not (
            len(mine) == len(other) and mine.nunique() < other.nunique()
        ):
            restarts = not mine.is_unique and len(ours.starts) > 1
            places = located(mine, other, what, restarts)[ours.input_rows()]
            return np.argsort(theirs.input_rows())[places]
    if theirs.size != ours.size:
        raise LabelError(f"{what} {_sizes(ours)}. The shape is ({theirs.size},).")
    counts = other is None or other.equals(pd.RangeIndex(len(other)))
    if not counts and (mine is not None or not other.is_monotonic_increasing):  # type: ignore[union-attr]
        _warn_of_position(what)
    return _by_position(ours, theirs)


def _by_position(ours: RowTable, theirs: RowTable) -> Array:
    rows = ours.input_rows()
    return rows if theirs.origins is None else np.argsort(theirs.origins)[rows]


def _sizes(rows: RowTable) -> str:
    chains, draws = rows.shape
    return f"must have one value a draw: {rows.size:,}, or {chains:,} chains by {draws:,} draws"


def _warn_of_position(what: str) -> None:
    warn(
        f"The labels of {what} are not those of the draws, so the rows are matched by position. If "
        "their orders may differ, give both the same labels."
    )


def _warn_of_counting(what: str) -> None:
    warn(
        f"Only one of {what} and the draws has chain and draw labels, so the other is taken to "
        "count both from 0. Give both the same labels."
    )
