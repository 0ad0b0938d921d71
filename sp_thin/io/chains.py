"""Split the rows of a table into chains, by its own bookkeeping columns."""

from typing import Any, NamedTuple

import numpy as np

from sp_thin.io.counters import restarts_of
from sp_thin.io.text import UnreadableError
from sp_thin.types import Array

LONG_TABLE = (
    "If it is a long table, with a row for each element of a draw, pivot it to one row a draw and "
    "one column an element, or save the draws as netCDF."
)


class ChainRows(NamedTuple):
    """One chain's rows in order, and the labels that the file gave them, if any."""

    rows: Array
    label: Any = None
    draws: Array | None = None


def split_chains(
    size: int, chains: Array | None, draws: Array | None, name: str
) -> list[ChainRows]:
    """Return the chains, given the labels in the chain column and in the counter `name`."""
    if chains is not None:
        labels, codes = np.unique(chains, return_inverse=True)
        ends = np.cumsum(np.bincount(codes))[:-1]
        parts = list(
            zip(labels.tolist(), np.split(np.argsort(codes, kind="stable"), ends), strict=True)
        )
    else:
        restarts = None if draws is None else restarts_of(draws)
        parts = [
            (None, rows) for rows in np.split(np.arange(size), [] if restarts is None else restarts)
        ]
    if draws is None:
        return [ChainRows(rows, label) for label, rows in parts]

    found = []
    for label, rows in parts:
        own, order = np.unique(draws[rows], return_index=True)
        if len(own) < len(rows):
            raise UnreadableError(
                f"repeats a value of {name!r} within a chain; give one row a draw, and a 'chain' "
                f"column if there are several chains. {LONG_TABLE}"
            )
        found.append(ChainRows(rows[order], label, whole_if_possible(own)))
    return found


def whole_if_possible(labels: Array) -> Array:
    """Return float labels as integers, if that is what they are."""
    return labels.astype(np.int64) if (labels % 1 == 0).all() else labels
