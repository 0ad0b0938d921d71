"""Means, sds and quantiles of outputs, and how an error in an average becomes an error in each.

Each statistic errs as the average of some series does: of y, of (y - mean)^2, or of an indicator.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from sp_thin.estimation.tails import LAST_COUNT, Tail
from sp_thin.sample.quantiles import neighbours
from sp_thin.types import Array

# A quantile's slope is taken over at least this many values on either side.
SLOPE_VALUES = 4


class Statistics:
    """Of (element, run, point) values. All that is not a result is in each element's own sds."""

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(self, y: Array, levels: Array) -> None:
        count, runs, n = y.shape
        ordered = np.sort(y.reshape(count, -1), axis=1)
        low, width = ordered[:, :1], ordered[:, -1:] - ordered[:, :1]
        scaled = np.nan_to_num((y - low[:, None]) / width[:, None])  # squares cannot overflow
        mean, sd = scaled.mean(axis=(1, 2)), scaled.std(axis=(1, 2))
        self.mean, self.sd = low[:, 0] + width[:, 0] * mean, width[:, 0] * sd
        self.levels, self.quantiles = levels, _quantiles(ordered, np.tile(levels, (count, 1)))

        z = np.nan_to_num((scaled - mean[:, None, None]) / sd[:, None, None])
        self.ordered = np.nan_to_num(((ordered - low) / width - mean[:, None]) / sd[:, None])
        self.lower, self.upper = Tail.of(-self.ordered[:, ::-1]), Tail.of(self.ordered)
        # (element, statistic, point). A tie counts half, so that y and -y give mirrored series.
        self.series = np.empty((count, 2 + len(levels), n))
        self.series[:, 0], self.series[:, 1] = z.mean(axis=1), np.square(z).mean(axis=1)
        cuts = self.quantiles[:, :, None, None]
        sides = (y[:, None] < cuts).view(np.int8) - (y[:, None] > cuts).view(np.int8)
        self.series[:, 2:] = sides.sum(axis=2) / (2 * runs)

    def outer_variances(self) -> Array:
        """Return (element, statistic): the variance that the outer points give each average."""
        (count, kinds, n), size = self.series.shape, self.ordered.shape[1]
        # An indicator's tail is one value more or less.
        squares = np.ones((count, kinds))
        squares[:, :2] = self.lower.outer_squares(size) + self.upper.outer_squares(size)
        return squares / (n * size)

    def standard_errors(self, variances: Array) -> Array:
        """Turn the (element, statistic) variances of the series' averages into MCSEs."""
        errors = np.sqrt(variances)
        errors[:, 1] /= 2
        errors[:, 2:] *= self._slopes(errors[:, 2:])
        return errors * self.sd[:, None]

    def _slopes(self, errors: Array) -> Array:
        """Return the quantile function's slope at each level, whose probability has this error.

        Out in a tail the function bends, and is nearly straight against normal scores.
        """
        size, levels = self.ordered.shape[1], self.levels
        density = np.exp(-np.square(scores := ndtri(levels)) / 2) / np.sqrt(2 * np.pi)
        half_width = (np.maximum(2 * errors, SLOPE_VALUES / size) / density).clip(max=1)
        slopes = np.zeros(errors.shape)
        # Among tied values, the reach doubles until it meets another one.
        for _ in range(size.bit_length() + 3):
            rises = self._at(scores + half_width) - self._at(scores - half_width)
            slopes = np.where(
                slopes > 0, slopes, np.where(rises > 1e-9, rises / (2 * half_width), 0)
            )
            if ((slopes > 0) | ~(self.sd[:, None] > 0)).all():
                break
            half_width = 2 * half_width
        return slopes / density

    def _at(self, scores: Array) -> Array:
        """Return (element, level) quantiles at normal scores, past the ends by the fitted tails."""
        size, scores = self.ordered.shape[1], scores.clip(-6, 6)
        values, last = _quantiles(self.ordered, ndtr(scores)), np.array([0.5])
        for side, tail in (-1, self.lower), (1, self.upper):
            beyond = (size * ndtr(-side * scores)).clip(LAST_COUNT / 3, last)
            values += side * (tail.exceeded_by(beyond) - tail.exceeded_by(last))
        return values


def _quantiles(ordered: Array, levels: Array) -> Array:
    below, above, share = neighbours(np.nan_to_num(levels), ordered.shape[1])
    low, high = (np.take_along_axis(ordered, places, axis=1) for places in (below, above))
    return low + share * (high - low)
