"""Which stored rows are draws: each chain without its burn-in, and without any padding.

Unlike a stored row, a plain *row* counts only the draws that are kept.
Nothing is ever trimmed, so whatever lies on the grid stays with its draw.
"""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.data.containers.reading import read_draws
from sp_thin.data.containers.row_table import SAMPLE_DIMS, RowTable
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# Bytes of one variable read at once in the search for the start of the padding.
SEARCH_BYTES = 2**24


class KeptRows(NamedTuple):
    """Each chain is the stored rows from its start up to its stop."""

    starts: Array
    stops: Array
    table: RowTable

    @classmethod
    def of(cls, table: RowTable) -> "KeptRows":
        """Return all the rows of a group."""
        return cls(table.starts, np.append(table.starts[1:], np.prod(table.shape)), table)

    @property
    def lengths(self) -> Array:
        """The draws in each chain."""
        return self.stops - self.starts

    @property
    def firsts(self) -> Array:
        """The row at which each chain begins."""
        return np.cumsum(self.lengths) - self.lengths

    def chain_of(self, rows: Array) -> Array:
        """Return the place among the chains of each row."""
        return np.searchsorted(self.firsts, rows, side="right") - 1

    def stored(self, rows: Array) -> Array:
        """Return the stored numbers of some rows."""
        return rows + (self.starts - self.firsts)[self.chain_of(rows)]

    def among_kept(self, stored: Array) -> Array:
        """Undo `stored`, with -1 for a row that is not kept."""
        chains = (np.searchsorted(self.starts, stored, side="right") - 1).clip(0)
        kept = (self.starts[chains] <= stored) & (stored < self.stops[chains])
        return np.where(kept, stored - (self.starts - self.firsts)[chains], -1)

    def take(self, values: Array) -> Array:
        """Return the kept part of values that have one entry a stored row."""
        size = int(self.lengths.sum())
        return values if size == len(values) else values[self.stored(np.arange(size))]


def kept_rows(
    draws: xr.Dataset, table: RowTable, chosen: Sequence[Hashable], burn_in: float | None
) -> KeptRows:
    """Return a group's rows without padding and burn-in. `chosen` variables are looked at first."""
    rows = _unpadded(draws, KeptRows.of(table), chosen)
    if not burn_in:
        return rows
    if not table.is_in_order:
        raise ValueError(
            f"The rows' labels are out of order or repeat, so what {option('burn_in')} leaves "
            "out may not be the start of each chain. Sort the rows as they were sampled; if they "
            "are so already, drop the labels."
        )
    counts = (rows.lengths * burn_in + 1e-9).astype(int) if burn_in < 1 else int(burn_in)
    if (short := rows.lengths <= counts).all():
        layout = " Arrays are read as (chain, draw, ...): see values[None] and values.swapaxes."
        raise ValueError(
            f"{option('burn_in', burn_in)} leaves nothing of any chain: the longest has "
            f"{rows.lengths.max():,} draws. It counts stored draws, not a log's generations; "
            f"give fewer, or a share such as {option('burn_in', 0.1)}."
            + layout
            * (not table.flat and table.shape[0] > table.shape[1])
        )
    if short.any():
        warn(
            f"Chain {listed(table.labels(rows.starts[short])['chain'])} stopped within "
            f"{option('burn_in', burn_in)}, and so is left out. Check that it was meant to stop."
        )
    return KeptRows((rows.starts + counts)[~short], rows.stops[~short], table)


def _unpadded(draws: xr.Dataset, rows: KeptRows, chosen: Sequence[Hashable]) -> KeptRows:
    """Leave out the draws at each chain's end in which every float is NaN."""
    variables = [draws.variables[name] for name in dict.fromkeys([*chosen, *draws.data_vars])]
    stops = np.array(rows.starts)
    for variable in variables:
        if variable.dtype.kind in "fc" and variable.size and set(SAMPLE_DIMS) <= set(variable.dims):
            for chain in np.flatnonzero(stops < rows.stops):
                stops[chain] = _end_of_values(variable, stops[chain], rows.stops[chain])
    padded = stops < rows.stops
    if not padded.any() or (stops == rows.starts).all():  # with no value at all, nothing is padding
        return rows
    warn(
        f"Chain {listed(rows.table.labels(rows.starts[padded])['chain'])} ends in draws that are "
        f"all NaN ({(rows.stops - stops).sum():,} in all), as an interrupted run leaves them. They "
        "are left out, and the other draws count equally; check that the run was meant to stop."
    )
    return KeptRows(rows.starts[stops > rows.starts], stops[stops > rows.starts], rows.table)


def _end_of_values(variable: xr.Variable, start: int, stop: int) -> int:
    """Return the stored row after the last in which the variable is not all NaN, or `start`."""
    row_bytes = variable.nbytes // math.prod(variable.sizes[dim] for dim in SAMPLE_DIMS)
    count = 1
    while stop > start:
        first = max(stop - count, start)
        gaps = np.isnan(read_draws(variable, first, stop)).reshape(stop - first, -1).all(axis=1)
        if not gaps.all():
            return first + int(np.flatnonzero(~gaps)[-1]) + 1
        stop, count = first, max(SEARCH_BYTES // row_bytes, 1)
    return start
