"""Hazen quantiles, which suit evenly spread points: NumPy's default pulls them inward."""

from functools import cached_property

import numpy as np

from sp_thin.types import Array

TAILS = np.array([0.05, 0.95])


class SortedColumns:
    """(column, draw) values with each column ascending, and the draws' weights in that order."""

    def __init__(self, columns: Array, weights: Array | None) -> None:
        self._columns = np.ascontiguousarray(columns, np.float64)
        self.weights = None if weights is None else (weights / weights.sum()).take(self.order)

    @cached_property
    def order(self) -> Array:
        """The draw behind each value. Finding it takes three times as long as sorting does."""
        return np.argsort(self._columns, axis=1)

    @cached_property
    def values(self) -> Array:
        """The ascending values, which need no sorting once their order is known."""
        if "order" not in vars(self):
            return np.sort(self._columns, axis=1)
        count, size = self._columns.shape
        return self._columns.take(self.order + size * np.arange(count)[:, None])

    @cached_property
    def _mass(self) -> Array:
        """The weight up to and including each value."""
        return np.cumsum(np.asarray(self.weights), axis=1)

    def quantiles(self, probabilities: Array) -> Array:
        """Return (column, probability), for probabilities that are shared or given by column."""
        probabilities = np.broadcast_to(probabilities, (len(self.values), probabilities.shape[-1]))
        if self.weights is not None:
            centers = self._mass - self.weights / 2
            curves = zip(probabilities, centers, self.values, strict=True)
            return np.array([np.interp(levels, at, values) for levels, at, values in curves])
        return hazen_quantiles(self.values, probabilities)

    def draws_at(self, levels: Array) -> Array:
        """Return (column, level) the draws themselves, since interpolating shortens a far tail."""
        size = self.values.shape[1]
        if self.weights is None:
            return self.values[:, (levels * size).astype(np.intp)]
        ranks = [np.searchsorted(mass, levels) for mass in self._mass]
        return np.take_along_axis(self.values, np.minimum(ranks, size - 1), axis=1)

    def slice_means(self, n: int) -> Array:
        """Return the mean of each of n slices of equal weight."""
        count, size = self.values.shape
        integral = np.zeros((count, size + 1))
        if self.weights is None:
            np.cumsum(self.values, axis=1, out=integral[:, 1:])
            whole, part = np.divmod(np.arange(n + 1) * size, n)
            at_edges = integral[:, whole] + part / n * self.values[:, np.minimum(whole, size - 1)]
            return np.diff(at_edges) * (n / size)
        mass = np.pad(self._mass, [(0, 0), (1, 0)])
        np.cumsum(self.weights * self.values, axis=1, out=integral[:, 1:])
        edges = np.linspace(0, 1, n + 1)
        return np.diff([np.interp(edges, *pair) for pair in zip(mass, integral, strict=True)]) * n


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
