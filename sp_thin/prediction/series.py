"""The series whose averages have the errors of an output's mean, sd and tail quantiles.

They are the output y, its square, and indicators of the tails.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import convolve1d

from sp_thin.numerics.matrix.quantiles import TAILS, tail_quantiles
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# A cell's variance is shrunk towards that of the cells nearest in kurtosis, of which there are
# NEIGHBOURS, with the weight of POOLED replicates.
NEIGHBOURS, POOLED = 41, 4
# Values that are handled at once.
BLOCK = 2**19


def by_block(output: Array, function: Callable[[Array, slice], Array]) -> Array:
    """Join a function's rows for each block of (point, ...) values, given as (cell, point)."""
    table = output.reshape(len(output), -1)
    blocks = slices(table.shape[1], BLOCK // len(table))
    return np.concatenate([function(np.array(table[:, block].T, float), block) for block in blocks])


def _summaries(y: Array, _: slice) -> Array:
    mean = y.mean(axis=1)
    squares = np.square(y - mean[:, None])
    return np.c_[mean, squares.mean(axis=1), squares.var(axis=1), tail_quantiles(y)]


class Series:
    """The series of each cell, with the means and quantiles of one (point, ...) `output`."""

    def __init__(self, output: Array) -> None:
        table = by_block(output, _summaries)
        self.mean, self.variance, self.cuts = table[:, :1], table[:, 1], table[:, 3:]
        self.variances = np.c_[table[:, 1:3], np.full(len(table), TAILS.prod())]
        self._replicates: list[Array] = []
        self.add(output)

    def add(self, output: Array) -> None:
        """Keep the (cell, series) averages of one replicate."""

        def averages(y: Array, cells: slice) -> Array:
            centered, cuts = y - self.mean[cells], self.cuts[cells]
            low, high = y <= cuts[:, :1], y >= cuts[:, 1:]
            sums = centered.sum(1), np.vecdot(centered, centered), low.sum(1), high.sum(1)
            return np.column_stack(sums) / y.shape[1]

        self._replicates.append(by_block(output, averages))

    def noise(self) -> Array:
        """Return the (cell, statistic) 1 / ESS that the replicates show."""
        between, freedom = np.var(self._replicates, axis=0, ddof=1), len(self._replicates) - 1
        shares = np.c_[between[:, :2], between[:, 2:].mean(axis=1)] / self.variances
        known, pooled = np.isfinite(shares), np.empty(shares.shape)
        order = np.argsort(self.variances[:, 1] / np.square(self.variance))
        total, count = (
            convolve1d(values[order], np.ones(NEIGHBOURS), axis=0, mode="constant")
            for values in (np.where(known, shares, 0.0), 1.0 * known)
        )
        pooled[order] = total / count
        return (freedom * shares + POOLED * pooled) / (freedom + POOLED)


class Expectation:
    """E[y | point] in sds of y, by quadrature over `count` nodes.

    It also finds the share of y's variance that the points cause when the noise is held fixed.
    """

    def __init__(self, series: Series, n: int, count: int) -> None:
        self._series, self._count = series, count
        self.values = np.zeros((n, len(series.mean)), np.float32)
        self.share = np.zeros(len(series.mean))

    def add(self, output: Array) -> None:
        """Add the output at one node of the quadrature."""

        def variances(y: Array, cells: slice) -> Array:
            z = (y - self._series.mean[cells]) / np.sqrt(self._series.variance[cells, None])
            self.values[:, cells] += z.T / self._count
            return z.var(axis=1)

        self.share += by_block(output, variances) / self._count
