"""Calibration's first step: where the point of each rank belongs in each column."""

from typing import NamedTuple

import numpy as np

from sp_thin.core.kernels.pairs import Array
from sp_thin.core.quantiles import TAILS, SortedColumns, neighbours
from sp_thin.core.sample import BLOCK_ELEMENTS, Sample
from sp_thin.core.threads import slices, spread

# A slice this many times wider than both its neighbours straddles a gap between modes.
GAP = 6.0
# Share of the way from the observed extreme to the end slice's mean that is kept clear, so that
# the covariance step has room to move an end point without leaving the range.
CLEARANCE = 0.2
# How much further than a typical point a tail point may be stretched.
MAX_GIVE = 30.0


class Margins(NamedTuple):
    """Standardized targets, each of shape (column, rank).

    `floor` and `ceiling` hold a rank in range and on its side of the 5% and 95% quantiles. They
    meet at the ranks that define those quantiles, which pins them.
    """

    target: Array
    stiffness: Array  # the density at the target over the column's typical one
    floor: Array
    ceiling: Array

    def pull(self, columns: Array, strength: float, stretch: bool = False) -> Array:
        """Return (column, point) values moved towards their ranks' targets, and within bounds.

        x <- (x + w t) / (1 + w), with w = strength * stiffness: the sparse tails give way first.
        `stretch` then brings each variance to 1, again mostly through the tails.
        """
        count, n = columns.shape
        out = np.empty((count, n))

        def move(part: slice) -> None:
            block = np.ascontiguousarray(columns[part])
            order = np.argsort(block, axis=1)
            order += n * np.arange(len(block))[:, None]
            w = strength * self.stiffness[part]
            moved = (block.take(order) + w * self.target[part]) / (1 + w)
            if stretch:
                give = moved * np.minimum(1 / self.stiffness[part], MAX_GIVE)
                a, b = np.vecdot(give, give), np.vecdot(give, moved)
                lacking = n - np.vecdot(moved, moved)
                root = np.sqrt(np.maximum(b * b + a * lacking, 0))
                moved += give * (lacking / (b + root))[:, None]
            np.maximum(moved, self.floor[part], out=moved)
            out[part].reshape(-1)[order] = np.minimum(moved, self.ceiling[part], out=moved)

        spread(move, slices(count, BLOCK_ELEMENTS // 4 // n))
        return out

    def miss(self, columns: Array) -> Array:
        """Return how far each column is outside its bounds, in gaps between ranks near a pin."""
        n = columns.shape[1]
        ordered = np.sort(columns, axis=1)
        outside = np.maximum(self.floor - ordered, ordered - self.ceiling)
        lower, upper = self.target[:, : n // 10 + 1], self.target[:, -(n // 10 + 1) :]
        gaps = np.column_stack(
            [lower[:, -1] - lower[:, n // 40], upper[:, -1 - n // 40] - upper[:, 0]]
        )
        worst = np.column_stack(
            [outside[:, : n // 2].max(axis=1), outside[:, n // 2 :].max(axis=1)]
        )
        return (worst / (gaps / (0.075 * n) + 1e-9)).max(axis=1)


def margins_of(sample: Sample, n: int, tails: Array | None = None) -> Margins:
    """Return the margins for n points. `tails` may give a longer chain's 5% and 95% quantiles."""
    low, high = sample.bounds()
    margins = Margins(*(np.empty((len(low), n)) for _ in Margins._fields))

    def fill(part: slice) -> None:
        columns = SortedColumns(sample.columns(part), sample.weights)
        quantiles = columns.quantiles(TAILS) if tails is None else tails[part]
        block = _bounded(_slice_targets(columns, n), quantiles, low[part, None], high[part, None])
        for whole, values in zip(margins, block, strict=True):
            whole[part] = values

    spread(fill, sample.column_blocks())
    return margins


def _slice_targets(columns: SortedColumns, n: int) -> Array:
    """Return the mean of each of n equal slices, or its median where the mean is in a gap."""
    target = columns.slice_means(n)
    marks = columns.quantiles(np.linspace(0, 1, 2 * n + 1))
    width, median = np.diff(marks[:, ::2]), marks[:, 1::2]
    straddles = width[:, 1:-1] > GAP * np.maximum(width[:, 2:], width[:, :-2])
    np.copyto(target[:, 1:-1], median[:, 1:-1], where=straddles)
    return target


def _bounded(target: Array, quantiles: Array, low: Array, high: Array) -> Margins:
    n = target.shape[1]
    steps = np.abs(np.diff(target)) + 1e-12
    spacing = np.column_stack([steps[:, 0], np.minimum(steps[:, 1:], steps[:, :-1]), steps[:, -1]])
    floor = np.repeat(low + CLEARANCE * (target[:, :1] - low), n, axis=1)
    ceiling = np.repeat(high - CLEARANCE * (high - target[:, -1:]), n, axis=1)

    pins = {}
    for quantile, below, above, share in zip(quantiles.T, *neighbours(TAILS, n), strict=True):
        # The two ranks keep their distance, or as much of it as fits within the bounds.
        room = np.minimum(
            (quantile - floor[:, 0]) / max(share, 1e-9), (ceiling[:, 0] - quantile) / (1 - share)
        )
        apart = np.clip(room, 0, steps[:, below])
        pins[below], pins[above] = quantile - share * apart, quantile + (1 - share) * apart
    for rank in sorted(pins):
        floor[:, rank:] = pins[rank][:, None]
    for rank in sorted(pins, reverse=True):
        ceiling[:, : rank + 1] = pins[rank][:, None]
    floor = np.minimum(floor, ceiling)
    stiffness = np.median(spacing, axis=1, keepdims=True) / spacing
    return Margins(np.clip(target, floor, ceiling), stiffness, floor, ceiling)
