"""Calibration's first step: where the point of each rank belongs in each column."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns, neighbours
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.threads import even_slices, spread
from sp_thin.types import Array

# Share of the way from the observed extreme to the end slice's mean that is kept clear, so that
# the covariance step has room to move an end point without leaving the range.
CLEARANCE = 0.03
# How much further than a typical point a tail point may be stretched.
MAX_GIVE = 30.0
# If every column ended at its end slice's mean, the largest of many values would hardly vary. So
# this many ranks at each end are scattered over their slices, as random draws' would be.
END_RANKS = 2
# Such a slice is cut into a part for each so many columns, and into at most so many parts.
COLUMNS_PER_PART, MAX_PARTS = 4, 64
# The share of the way to its part that an end moves in one round.
END_STEP = 0.7


class Margins(NamedTuple):
    """Standardized targets for each column and rank.

    Each rank also has bounds, which keep it within the draws' range and on its side of the 5% and
    95% quantiles. Each of those quantiles is interpolated between two ranks. Those four ranks are
    *pinned*: their floor equals their ceiling, so the points' quantiles equal the draws'.
    """

    target: Array
    stiffness: Array  # the density at the target over the column's typical one
    levels: Array  # (column, 6): the lowest value allowed, the four pins, the highest
    ends: Array  # (column, end rank, part): draws within the outermost slices, if any

    def bounds(self, part: slice = slice(None)) -> tuple[Array, Array]:
        """Return each rank's floor and ceiling, for some columns."""
        floor, ceiling = _levels_by_rank(self.target.shape[1])
        return self.levels[part].take(floor, axis=1), self.levels[part].take(ceiling, axis=1)

    def pull(
        self, columns: Array, strength: float, stretch: bool = False, scatter: bool = False
    ) -> Array:
        """Return (column, point) values moved towards their ranks' targets, and within bounds.

        x <- (x + w t) / (1 + w), with w = strength * stiffness: the sparse tails give way first.
        `stretch` then brings each variance to 1, again mostly through the tails. `scatter`
        spreads the columns' ends over their slices.
        """
        count, n = columns.shape
        out = np.empty((count, n))

        def move(part: slice) -> None:
            block = np.ascontiguousarray(columns[part])
            order = np.argsort(block, axis=1)
            order += n * np.arange(len(block))[:, None]
            w = strength * self.stiffness[part].astype(np.float64)
            moved = (block.take(order) + w * self.target[part]) / (1 + w)
            ranks = _end_ranks(n)[: self.ends.shape[1]]
            if scatter and len(ranks):
                ends = _scattered(_offsets(moved[:, ranks], self.ends[part]), self.ends[part])
                moved[:, ranks] += END_STEP * (ends - moved[:, ranks])
            if stretch:
                give = moved * np.minimum(1 / self.stiffness[part], MAX_GIVE)
                give[:, ranks] = 0
                # The t that makes |moved + t give|^2 = n is the root of a t^2 + 2 b t = lacking.
                a, b = np.vecdot(give, give), np.vecdot(give, moved)
                lacking = n - np.vecdot(moved, moved)
                root = np.sqrt(np.maximum(b * b + a * lacking, 0))
                moved += give * (lacking / (b + root))[:, None]
            floor, ceiling = self.bounds(part)
            np.maximum(moved, floor, out=moved)
            out[part].reshape(-1)[order] = np.minimum(moved, ceiling, out=moved)

        spread(move, even_slices(count, max(BLOCK_ELEMENTS // 4 // n, MAX_PARTS)))
        return out

    def with_ends_near(self, columns: Array) -> "Margins":
        """Return margins with fixed targets for the outermost ranks, near some points' own."""
        if not len(ranks := _end_ranks(columns.shape[1])[: self.ends.shape[1]]):
            return self
        # A value's key is its level within its own slice, so a far draw is met as often as any.
        values = np.sort(columns, axis=1)[:, ranks]
        levels = (self.ends < values[..., None]).sum(axis=2)
        places = _scattered(levels + np.tanh(_offsets(values, self.ends)) / 2, self.ends)
        stiffness = self.stiffness.copy()
        stiffness[:, ranks] = 1e-9
        return self._replace(stiffness=stiffness, ends=places[..., None])

    def miss(self, columns: Array) -> Array:
        """Return how far each column lies outside its bounds.

        The unit is the usual gap between neighbouring ranks near the 5% and 95% quantiles.
        """
        n = columns.shape[1]
        ordered = np.sort(columns, axis=1)
        floor, ceiling = self.bounds()
        floor -= ordered
        outside = np.maximum(floor, np.subtract(ordered, ceiling, out=ceiling), out=floor)
        worst = np.maximum.reduceat(outside, [0, n // 2], axis=1)  # in each half of the ranks
        # The usual gap is the mean one between the 2.5% and 10% ranks, from either end.
        inner, outer = n // 10, n // 40
        spans = self.target[:, [inner, -1 - outer]] - self.target[:, [outer, -1 - inner]]
        return (worst / (spans / (0.075 * n) + 1e-9)).max(axis=1)


def margins_of(sample: Sample, n: int, tails: Array | None = None) -> Margins:
    """Return the margins for n points. `tails` may give a longer run's 5% and 95% quantiles."""
    low, high = sample.bounds()
    p = len(low)
    parts = min(p // COLUMNS_PER_PART, MAX_PARTS)
    ranks = _end_ranks(n) if parts >= COLUMNS_PER_PART else np.empty(0)
    levels = (ranks[:, None] + (np.arange(parts) + 0.5) / max(parts, 1)) / n
    ends = np.empty((p, *levels.shape), np.float32)
    margins = Margins(np.empty((p, n)), np.empty((p, n), np.float32), np.empty((p, 6)), ends)

    def fill(part: slice) -> None:
        columns = SortedColumns(sample.columns(part), sample.weights)
        quantiles = columns.quantiles(TAILS) if tails is None else tails[part]
        target, extremes = columns.slice_means(n), np.column_stack([low[part], high[part]])
        block = _bounded(target, quantiles, extremes + CLEARANCE * (target[:, [0, -1]] - extremes))
        for whole, values in zip(margins[:3], block[:3], strict=True):
            whole[part] = values
        ends[part] = columns.draws_at(levels.ravel()).reshape(ends[part].shape)

    spread(fill, sample.column_blocks())
    return margins


def _bounded(target: Array, quantiles: Array, limits: Array) -> Margins:
    """Return margins for (column, rank) targets, and (column, 2) tails and limits."""
    n = target.shape[1]
    steps = np.abs(np.diff(target)) + 1e-12
    spacing = np.column_stack([steps[:, 0], np.minimum(steps[:, 1:], steps[:, :-1]), steps[:, -1]])
    lowest, highest = limits.T

    pins = []
    for quantile, below, _, share in zip(quantiles.T, *neighbours(TAILS, n), strict=True):
        # The two ranks keep their distance, or as much of it as fits within the bounds.
        room = np.minimum(
            (quantile - lowest) / max(share, 1e-9), (highest - quantile) / (1 - share)
        )
        apart = np.clip(room, 0, steps[:, below])
        pins += [quantile - share * apart, quantile + (1 - share) * apart]
    levels = np.column_stack([np.minimum(lowest, pins[0]), *pins, np.maximum(highest, pins[-1])])
    stiffness = np.median(spacing, axis=1, keepdims=True) / spacing
    margins = Margins(target, stiffness, levels, np.empty((len(target), 0, 0)))
    np.clip(target, *margins.bounds(), out=target)
    return margins


def _end_ranks(n: int) -> Array:
    """Return the outermost ranks at both ends, short of those that define the tail quantiles."""
    count = min(END_RANKS, max(int(TAILS[0] * n - 0.5), 0))
    return np.r_[:count, n - count : n]


def _offsets(values: Array, ends: Array) -> Array:
    """Return how far (column, end rank) values lie above their slices' means, in slice widths."""
    return (values - ends.mean(axis=2)) / (ends[:, :, -1] - ends[:, :, 0] + 1e-9)


def _scattered(keys: Array, ends: Array) -> Array:
    """Return targets for the outermost ranks that, across the columns, fill their slices evenly.

    The column with the largest of the (column, end rank) `keys` gets the top of its slice.
    """
    count, _, parts = ends.shape
    chosen = (2 * np.argsort(np.argsort(keys, axis=0), axis=0) + 1) * parts // (2 * count)
    return np.take_along_axis(ends, chosen[..., None], 2)[..., 0]


@lru_cache(maxsize=8)
def _levels_by_rank(n: int) -> tuple[Array, Array]:
    """Return which level is each rank's floor, and which its ceiling."""
    pinned, ranks = np.sort(np.concatenate(neighbours(TAILS, n)[:2])), np.arange(n)
    return np.searchsorted(pinned, ranks, side="right"), np.searchsorted(pinned, ranks) + 1
