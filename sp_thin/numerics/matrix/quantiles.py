"""Hazen quantiles, which suit evenly spread points: NumPy's default pulls them inward."""

from functools import cached_property

import numpy as np

from sp_thin.numerics.kernels.interpolation import weighted_slices
from sp_thin.types import Array

TAILS = np.array([0.05, 0.95])


class SortedColumns:
    """(column, draw) values with each column ascending, and the draws' weights in that order."""

    def __init__(self, columns: Array, weights: Array | None) -> None:
        self._columns = np.ascontiguousarray(columns, np.float64)
        self._shares = None if weights is None else np.asarray(weights / weights.sum(), np.float64)

    @cached_property
    def order(self) -> Array:
        """The draw behind each value. Finding it takes two or three times as long as sorting."""
        return np.argsort(self._columns, axis=1)

    @cached_property
    def values(self) -> Array:
        """The ascending values, which need no sorting once their order is known."""
        if "order" not in vars(self):
            return np.sort(self._columns, axis=1)
        count, size = self._columns.shape
        return self._columns.take(self.order + size * np.arange(count)[:, None])

    @property
    def weights(self) -> Array | None:
        """The weight of each value, if there are weights. A column's sum to 1."""
        return None if self._shares is None else self._shares.take(self.order)

    def _weighted(self, levels: Array) -> Array:
        """Return what `weighted_slices` does, for levels in any order, shared or by column."""
        assert self._shares is not None
        levels = np.broadcast_to(levels, (len(order := self.order), levels.shape[-1]))
        ascending, out = np.argsort(levels, axis=1), np.empty((3, *levels.shape))
        levels = np.ascontiguousarray(np.take_along_axis(levels, ascending, 1), np.float64)
        weighted_slices(self.values, order, self._shares, levels, out)
        np.put_along_axis(out, ascending[None], out.copy(), 2)
        return out

    def quantiles(self, probabilities: Array) -> Array:
        """Return (column, probability), for probabilities that are shared or given by column."""
        if self._shares is not None:
            return self._weighted(probabilities)[2]
        return hazen_quantiles(self.values, probabilities)

    def draws_at(self, levels: Array) -> Array:
        """Return (column, level) the draws themselves, since interpolating shortens a far tail."""
        if self._shares is not None:
            return self._weighted(levels)[0]
        return self.values[:, (levels * self.values.shape[1]).astype(np.intp)]

    def slice_means(self, n: int) -> Array:
        """Return the mean of each of n slices of equal weight."""
        if self._shares is not None:
            return np.diff(self._weighted(np.linspace(0, 1, n + 1))[1]) * n
        count, size = self.values.shape
        integral = np.zeros((count, size + 1))
        np.cumsum(self.values, axis=1, out=integral[:, 1:])
        whole, part = np.divmod(np.arange(n + 1) * size, n)
        at_edges = integral[:, whole] + part / n * self.values[:, np.minimum(whole, size - 1)]
        return np.diff(at_edges) * (n / size)


def neighbours(probabilities: Array, size: int) -> tuple[Array, Array, Array]:
    """Return the two ranks that a quantile lies between, and the upper one's share."""
    position = np.clip(probabilities * size - 0.5, 0, size - 1)
    below = position.astype(np.intp)
    return below, np.minimum(below + 1, size - 1), position - below


def hazen_quantiles(ordered: Array, levels: Array) -> Array:
    """Return quantiles along the last axis, which ascends. The levels broadcast to the others."""
    levels = np.array(np.nan_to_num(levels), ndmin=ordered.ndim)
    below, above, share = neighbours(levels, ordered.shape[-1])
    low, high = (np.take_along_axis(ordered, ranks, axis=-1) for ranks in (below, above))
    return low + share * (high - low)


def tail_quantiles(values: Array) -> Array:
    """Return the 5% and 95% quantiles along the last axis, which becomes of length two."""
    return hazen_quantiles(np.sort(values, axis=-1), TAILS)
