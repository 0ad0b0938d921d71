"""The one rule by which weights, gradients, other groups and outputs meet the draws' rows.

1. Values without labels go by position, in the input's own order.
2. Values with labels go by their labels.
3. Labels that repeat or do not match are refused, unless both sides have the very same ones in the
   same order. Draws without labels count from 0, or meet labels that are in order by position.

So each side gets an index, of its labels or of its positions, and ours is looked up in theirs. Two
grids get one for each axis.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data.containers.row_table import (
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


class Indexes(NamedTuple):
    """The indexes of the draws' rows and of the rows that are to be matched to them."""

    ours: pd.Index
    theirs: pd.Index
    runs: bool = False  # whether our labels start again, so that one names different draws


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
    axes = _indexes(ours, theirs, what)
    places = np.ix_(*(located(indexes, what) for indexes in axes))
    return np.ravel_multi_index(places, [len(indexes.theirs) for indexes in axes]).ravel()


def located(indexes: Indexes, what: str) -> Array:
    """Return where each entry of our index lies in theirs."""
    ours, theirs, runs = indexes
    if ours.equals(theirs):
        return np.arange(len(ours))
    if runs or not theirs.is_unique:
        raise _repeated(what)
    if ((places := theirs.get_indexer(ours)) < 0).any():
        raise LabelError(
            f"{what} and the data differ in their chains or draws, as at {ours[places.argmin()]}; "
            "give both the same labels, or give plain values in the order of the draws."
        )
    if not ours.is_unique:
        warn(f"Some draws share their labels, and are given the same row of {what}.")
    return places


def _indexes(ours: RowTable, theirs: RowTable, what: str) -> list[Indexes]:
    """Index both sides by what they have in common."""
    # Sorting by a label that repeats cannot tell which of two equal ones is which.
    if ours.repeats_labels() and theirs.repeats_labels() and not _same_draws(ours, theirs):
        raise _repeated(what)
    if ours is theirs or _same_row_labels(ours, theirs):
        return [_positions(ours, theirs)]
    if theirs.flat and (theirs.chain is None or theirs.draw is None):
        return [_row_labels(ours, theirs, what) or _only_positions(ours, theirs, what)]
    if ours.is_grid and theirs.is_grid and (len(ours.starts) == ours.shape[0] or not ours.flat):
        return [_along(axis, ours, theirs, what) for axis in range(2)]
    return [_chains_and_draws(ours, theirs, what)]


def _same_draws(ours: RowTable, theirs: RowTable) -> bool:
    """Tell whether the draw labels came in the same order."""
    given = (rows.labels(np.argsort(rows.input_rows()))["draw"] for rows in (ours, theirs))
    return bool(pd.Index.equals(*map(pd.Index, given)))


def _same_row_labels(ours: RowTable, theirs: RowTable) -> bool:
    mine, other = ours.row_labels, theirs.row_labels
    if mine is None or other is None:
        return False
    is_all_they_have = theirs.chain is None or theirs.draw is None
    return mine.equals(other) and (is_all_they_have or mine.names == other.names)


def _positions(ours: RowTable, theirs: RowTable) -> Indexes:
    """Index each stored row by its place in the input."""
    return Indexes(pd.Index(ours.input_rows()), pd.Index(theirs.input_rows()))


def _only_positions(ours: RowTable, theirs: RowTable, what: str) -> Indexes:
    """Index flat values by position, if their labels are not those of the draws."""
    if theirs.size != ours.size:
        raise LabelError(f"{what} {_sizes(ours)}. The shape is ({theirs.size},).")
    other = theirs.row_labels
    is_labelled = other is not None and not other.equals(pd.RangeIndex(len(other)))
    if is_labelled and (ours.row_labels is not None or not pd.Index(other).is_monotonic_increasing):
        raise _disagreeing(what)
    return _positions(ours, theirs)


def _row_labels(ours: RowTable, theirs: RowTable, what: str) -> Indexes | None:
    """Index flat values by their own labels, if those name our rows or one chain's draws."""
    mine, other, has_runs = ours.row_labels, theirs.row_labels, len(ours.starts) > 1
    if other is None:
        return None
    if other.name == "draw" and ours.shape[0] == 1 and not ours.flat:
        return None if ours.draw is None else Indexes(pd.Index(ours.draw[0]), other, has_runs)
    if mine is None or mine.nlevels != other.nlevels:
        return None
    if other.nlevels > 1 and None not in mine.names and set(mine.names) == set(other.names):
        other = other.reorder_levels(mine.names)  # type: ignore[attr-defined]
    # Row labels from 1, beside an index that only counts from 0, say that position is meant.
    if not mine.isin(other).all() or (len(mine) == len(other) and mine.nunique() < other.nunique()):
        return None
    if mine.equals(other):
        return _positions(ours, theirs)
    if not other.is_unique:
        raise _repeated(what)
    runs = has_runs and not mine.is_unique
    return Indexes(mine[ours.input_rows()], other[theirs.input_rows()], runs)


def _along(axis: int, ours: RowTable, theirs: RowTable, what: str) -> Indexes:
    """Index the chains or the draws of two grids."""
    mine, other = (_ticks(rows, axis) for rows in (ours, theirs))
    if mine is not None and other is not None:
        has_runs = not axis or len(ours.starts) > ours.shape[0]
        return Indexes(mine, other, has_runs and not mine.is_unique)
    if ours.shape[axis] != theirs.shape[axis]:
        raise LabelError(f"{what} {_sizes(ours)}. The shape is {theirs.shape}.")
    our_places, their_places = (_places(rows, axis) for rows in (ours, theirs))
    if other is not None and not other[their_places.argsort()].is_monotonic_increasing:
        return Indexes(pd.RangeIndex(len(other)), other)
    return Indexes(our_places, their_places)


def _ticks(rows: RowTable, axis: int) -> pd.Index | None:
    labels = (rows.chain, rows.draw)[axis]
    return None if labels is None else pd.Index(labels.ravel())


def _places(rows: RowTable, axis: int) -> pd.Index:
    """Return where the input had each stored chain or draw."""
    if axis and not rows.flat:
        return pd.Index(rows.input_rows()[: rows.shape[1]])
    return pd.RangeIndex(rows.shape[axis])


def _chains_and_draws(ours: RowTable, theirs: RowTable, what: str) -> Indexes:
    """Index each stored row by its chain and draw, where one side is no grid of labels."""
    stored = [pd.RangeIndex(rows.shape[0] * rows.shape[1]) for rows in (ours, theirs)]
    if ours.draw is None or theirs.draw is None:
        if theirs.shape != ours.shape:
            raise _disagreeing(what)
        return Indexes(stored[0], stored[1])
    mine, other = (
        pd.MultiIndex.from_arrays([*rows.labels(places.values).values()])
        for rows, places in zip((ours, theirs), stored, strict=True)
    )
    return Indexes(mine, other, len(ours.starts) > len(pd.unique(mine.codes[0])))


def _repeated(what: str) -> LabelError:
    return LabelError(
        f"{what} cannot be matched to the draws, as a label stands on several rows. Give both the "
        "same labels in the same order, or give plain values in the order of the draws."
    )


def _sizes(rows: RowTable) -> str:
    chains, draws = rows.shape
    return f"must have one value a draw: {rows.size:,}, or {chains:,} chains by {draws:,} draws"


def _disagreeing(what: str) -> LabelError:
    return LabelError(
        f"The labels of {what} are not those of the draws. Give both the same labels, or give "
        "plain values in the order of the draws."
    )
