"""The tail term: a generalized Pareto fit to the largest values of a series.

Balance does not reach the few outermost points, and what lies beyond the last one is never seen.
So that stretch of a distribution errs as it would in a random sample.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.types import Array

# The points at each end that count as unbalanced, over the root of them all.
OUTER_POINTS = 0.3
# The fitted tail is followed out to the value that this many of n points would exceed.
LAST_COUNT = 0.15
# The shape k is shrunk towards this value, with the weight of this many points.
PRIOR_SHAPE, PRIOR_POINTS = 0.2, 5
# The shape's standard error is about this over the root of the values that it is fitted to.
SHAPE_ERROR = 0.85
# In a heavy tail, the next values lie below the largest by at least these shares of its excess.
THINNING_OUT = np.array([0.02, 0.08, 0.16])


class Tail(NamedTuple):
    """The upper tails of some series: above `threshold`, a generalized Pareto distribution."""

    threshold: Array
    exceedances: Array  # the values above it, which ties can make few
    scale: Array
    shape: Array
    atom: Array  # the excess that they all share, as an event's do, or else 0

    @classmethod
    def of(cls, ordered: Array) -> "Tail":
        """Fit ascending (series, value) rows by probability-weighted moments.

        The estimator is that of Hosking and Wallis (1987), on the min(n / 5, 3 sqrt(n)) largest
        values as in Vehtari et al. (2024).
        """
        n = ordered.shape[1]
        size = min(max(int(min(n / 5, 3 * n**0.5)), 5), n - 1)
        threshold = ordered[:, -size - 1]
        excess = ordered[:, : -size - 1 : -1] - threshold[:, None]
        count = np.count_nonzero(excess > 1e-9, axis=1)
        divisor = np.maximum(count, 1)
        first = excess.sum(axis=1) / divisor
        second = excess @ (np.arange(size) + 0.35) / divisor**2
        shape = 2 - first / np.maximum(first - 2 * second, first / 3 + 1e-300)
        shape = (count * shape + PRIOR_POINTS * PRIOR_SHAPE) / (count + PRIOR_POINTS)
        atom = np.where((count > 1) & (excess[:, 0] - first < 1e-9), first, 0)
        return cls(threshold, count, first * (1 - shape), shape, atom)

    def exceeded_by(self, counts: Array) -> Array:
        """Return (series, count): the value that so many of the points are expected to exceed."""
        logs = np.log(np.maximum((self.exceedances[:, None] + 0.5) / counts, 1))
        shape = np.where(np.abs(self.shape) < 1e-4, 1e-4, self.shape)[:, None]
        excess, atom = self.scale[:, None] * np.expm1(shape * logs) / shape, self.atom[:, None]
        return self.threshold[:, None] + np.where(atom > 0, atom * (logs > 0), excess)

    def outer_squares(self, n: int) -> Array:
        """Return (series, 2): the expected sum of the outer points' squared excesses over the next.

        The first column is for the values, and the second for their squares.
        """
        edges = np.geomspace(OUTER_POINTS * n**0.5, LAST_COUNT, 13)
        values = self.exceeded_by(np.append(np.sqrt(edges[:-1] * edges[1:]), edges[0]))
        both = np.stack([values, np.square(values)], axis=1)
        return np.square(both[..., :-1] - both[..., -1:]) @ -np.diff(edges)

    def is_heavy(self, ordered: Array) -> Array:
        """Tell where k is clearly above 1/4, from which on the error of an sd has no variance.

        A far cluster gives a large k too. But it ends abruptly, and in a heavy tail the `ordered`
        values that it was fitted to thin out.
        """
        below_largest = ordered[:, -1:] - ordered[:, -2 : -len(THINNING_OUT) - 2 : -1]
        excess = ordered[:, -1] - self.threshold
        thins_out = (below_largest > THINNING_OUT * excess[:, None]).all(axis=1)
        return thins_out & (self.shape > 0.25 + SHAPE_ERROR / np.sqrt(self.exceedances.clip(1)))
