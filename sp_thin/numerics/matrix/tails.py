"""The tail of a sample, as a generalized Pareto distribution fitted to its largest values.

An excess over the threshold passes x with the chance (1 + k x / scale)^(-1 / k). The shape k is the
tail's index: below 0 it ends, at 0 it is exponential, and above 0 only moments under 1 / k exist.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.types import Array

# The shape is shrunk towards this value, with the weight of this many points.
PRIOR_SHAPE, PRIOR_POINTS = 0.2, 5
# The shape's standard error is about this over the root of the values that it is fitted to.
SHAPE_ERROR = 0.85


class Tail(NamedTuple):
    """The upper tails of some series."""

    threshold: Array
    exceedances: Array  # the values above it, which ties can make few
    scale: Array
    shape: Array
    atom: Array  # the excess that they all share, as an event's do, or else 0

    @classmethod
    def of(cls, ordered: Array, size: int) -> "Tail":
        """Fit the `size` largest of ascending (series, value) rows, in which 1e-9 is a tie.

        The estimator is that of probability-weighted moments (Hosking and Wallis 1987), which
        finds shapes from -1 to 1.
        """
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

    @property
    def shape_error(self) -> Array:
        """The standard error of the shape."""
        return SHAPE_ERROR / np.sqrt(self.exceedances.clip(1))

    def exceeded_by(self, counts: Array) -> Array:
        """Return (series, count): the value that so many of the points are expected to exceed."""
        logs = np.log(np.maximum((self.exceedances[:, None] + 0.5) / counts, 1))
        shape = np.where(np.abs(self.shape) < 1e-4, 1e-4, self.shape)[:, None]
        excess, atom = self.scale[:, None] * np.expm1(shape * logs) / shape, self.atom[:, None]
        return self.threshold[:, None] + np.where(atom > 0, atom * (logs > 0), excess)
