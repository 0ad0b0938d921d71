"""Split the rows of a table into chains, by its own labels and counter."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.roles.counters import MIN_RUN, RISING
from sp_thin.posterior.row_table import runs_of
from sp_thin.runtime.spelling import in_command
from sp_thin.types import Array

LONG_TABLE = (
    "If it is a long table, with a row for each element of a draw, pivot it to one row a draw and "
    "one column an element."
)


class ChainRows(NamedTuple):
    """One chain's rows in order, and the labels that the table gave them, if any."""

    rows: Array
    label: Any = None
    draws: Array | None = None


def split_chains(
    grid: Grid,
    places: Array,
    labels: list[Array],
    draws: Array | None,
    name: str,
    row_labels: pd.Index | None,
) -> list[ChainRows]:
    """Return the chains, given the columns of chain labels, the counter `name` and the row labels.

    Without a counter, row labels that start again mark a new run, as `pd.concat` leaves them.
    """
    codes = np.searchsorted(grid.breaks if draws is None else [], places)
    counter = (
        None
        if row_labels is None or draws is not None
        else row_labels.get_level_values(-1).to_numpy()
    )
    counter = counter if counter is not None and counter.dtype.kind in "iu" else None
    if counter is not None and row_labels is not None and not labels and _has_keys(row_labels):
        labels = [row_labels.get_level_values(0).to_numpy()]
    for column in labels:
        numbers, levels = pd.factorize(column, sort=True)
        codes = pd.factorize(codes * len(levels) + numbers, sort=True)[0]
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    chains, repeated = [], []
    for rows in (rows for rows in parts if len(rows)):
        label = whole_if_possible(labels[0][rows[:1]]).tolist()[0] if labels else None
        if draws is None:
            restarts = [np.arange(len(rows))] if counter is None else runs_of(counter[rows])
            # Only a counter reorders rows: row labels may be any numbers.
            chains += [ChainRows(np.sort(rows[run]), label) for run in restarts]
            continue
        runs = _runs(draws[rows])
        if runs is None or (labels and len(runs) > 1):
            again = rows[pd.Index(draws[rows]).duplicated().argmax()]
            first = rows[(draws[rows] == draws[again]).argmax()]
            way = "name their column in --chain" if in_command() else "call their column 'chain'"
            raise ValueError(
                f"{grid.title} repeats the {name!r} {draws[again]:.15g} within a chain, "
                f"{grid.unit} {places[first]} and {grid.unit} {places[again]}. If these are "
                f"different chains, give each its own label, and {way}. {LONG_TABLE}"
            )
        for run in (rows[part][::-1] for part in runs):  # a resumed run goes on from the later copy
            values, kept = np.unique(draws[run], return_index=True)
            repeated += places[np.delete(run, kept)].tolist()
            chains.append(ChainRows(run[kept], label, whole_if_possible(values)))
    if repeated:
        why = (
            f"Its {name!r} comes again below, as in a resumed run, and only the later row is kept."
        )
        grid.set_aside(sorted(repeated), "is a repeated row", why)
    return chains


def _has_keys(index: pd.Index) -> bool:
    """Tell whether a first level names the parts of `pd.concat`, each with the same row labels."""
    if index.nlevels != 2 or not index.is_unique:
        return False
    keys, labels = (index.get_level_values(level) for level in range(2))
    return keys.nunique() < labels.nunique() < 0.75 * len(index)


def _runs(draws: Array) -> list[slice] | None:
    """Return the runs of a counter, or None if its repeats have no such order.

    A step back over most of a run starts another one. A shorter step resumes it.
    """
    falls = np.flatnonzero(np.diff(draws) <= 0) + 1
    if not len(falls) or pd.Index(draws).is_unique:
        return [slice(None)]
    if MIN_RUN * (len(falls) + 1) > len(draws) + MIN_RUN - 1:
        return None
    starts = [0]
    for fall in falls.tolist():
        before = draws[starts[-1] : fall]
        if len(before) >= MIN_RUN and np.mean(before >= draws[fall]) > 0.5:
            starts.append(fall)
        elif len(before) > MIN_RUN and np.mean(np.diff(before) > 0) < RISING - 1 / len(before):
            return None
    return [slice(*ends) for ends in zip(starts, [*starts[1:], None], strict=True)]


def whole_if_possible(labels: Array) -> Array:
    """Return float labels as integers, if that is what they are."""
    return (
        labels.astype(np.int64)
        if labels.dtype.kind == "f" and np.isfinite(labels).all() and not (labels % 1).any()
        else labels
    )
