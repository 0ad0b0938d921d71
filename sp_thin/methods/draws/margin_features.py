"""Features of single columns, whose averages fix each one's mean, sd and quantiles."""

from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.types import Array

# A feature's weight buys accuracy for its statistic at the cost of the others.
MOMENT_WEIGHT = 1.5
# "Below the quantile" fades from 1 to 0 over some probability on either side, so that it also
# tells how near the quantile a draw lies. For the tails that is this many steps of 1 / n.
TAIL_BLUR = 1.5
# A column has two clusters if they leave less than this share of its variance within them. Only
# the first few such columns are split, since they mostly tell of the same two modes.
WITHIN, MAX_SPLIT = 0.1, 16
GRID = (np.arange(128) + 0.5) / 128


class CentralQuantiles(NamedTuple):
    """The quantiles between the tails that are balanced."""

    levels: Array
    blur: float
    weight: float
    tail_weight: float  # which goes with them, as the outer levels help the tails too


FINE = CentralQuantiles(np.array([0.025, *np.linspace(0.1, 0.9, 13), 0.975]), 0.02, 0.24, 0.7)
# No subset can balance so much detail in many columns, and the time is linear in the levels.
COARSE = CentralQuantiles(np.array([0.24, 0.76]), 0.16, 0.5, 0.76)


class Ramps(NamedTuple):
    """Smoothed indicators of lying above each of some quantiles, as (level, column)."""

    start: Array
    slope: Array

    @classmethod
    def of(cls, columns: SortedColumns, n: int, body: CentralQuantiles) -> "Ramps":
        """Return the ramps of standardized columns, for n points."""
        levels = np.concatenate([TAILS, body.levels])
        blur = np.repeat([min(TAIL_BLUR / n, 0.04), body.blur], [len(TAILS), len(body.levels)])
        start, end = columns.quantiles(levels - blur).T, columns.quantiles(levels + blur).T
        slope = 1 / np.maximum(end - start, 1e-6)  # among tied values a ramp is a step
        return cls(start.astype("f4", order="C"), slope.astype("f4", order="C"))

    def __call__(self, z: Array) -> Array:
        """Return (row, level x column) features of (row, column) values."""
        heights = z[:, None] - self.start
        heights *= self.slope
        return heights.clip(0, 1, out=heights).reshape(len(z), -1)

    @staticmethod
    def weights(column_weights: Array, body: CentralQuantiles) -> Array:
        """Return the weight of each feature."""
        by_level = np.repeat([body.tail_weight, body.weight], [len(TAILS), len(body.levels)])
        return np.outer(by_level, column_weights).ravel()


class Clusters(NamedTuple):
    """Columns whose values lie in two clusters, as two modes or a wrapped angle do.

    The gap makes up nearly all of such a column's sd, which hides the spread within a cluster.
    """

    columns: Array
    cuts: Array
    centers: Array  # (side, column)
    spreads: Array

    @classmethod
    def of(cls, grid: Array) -> "Clusters":
        """Find them among (column, `GRID`) quantiles, by the split of least variance within."""
        count = np.arange(1, len(GRID))
        sums = np.cumsum(grid, axis=1)
        below, above = sums[:, :-1] / count, (sums[:, -1:] - sums[:, :-1]) / count[::-1]
        between = np.square(above - below) * (count * count[::-1] / len(GRID) ** 2)
        split = between.max(axis=1) > (1 - WITHIN) * grid.var(axis=1) + 1e-9
        columns = np.flatnonzero(split)[:MAX_SPLIT]
        at = between[columns].argmax(axis=1)
        cuts = (grid[columns, at] + grid[columns, at + 1]) / 2
        centers = np.stack([below[columns, at], above[columns, at]])
        unscaled = cls(columns, cuts, centers, np.ones_like(centers))
        spreads = unscaled(grid[columns].T).std(axis=0).reshape(2, -1)
        wide = (spreads > 1e-6).any(axis=0)  # a column of two values has nothing to hide
        return cls(columns[wide], cuts[wide], centers[:, wide], spreads[:, wide].clip(1e-6))

    def __call__(self, z: Array) -> Array:
        """Return (row, side x column) places within each cluster, which are 0 outside it."""
        above = z > self.cuts
        sides = [(z - self.centers[0]) * ~above, (z - self.centers[1]) * above]
        return (np.hstack(sides) / self.spreads.ravel()).astype(np.float32)
