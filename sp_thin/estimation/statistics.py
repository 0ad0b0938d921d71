"""Means, sds, quantiles and chances, and how an error in an average becomes an error in each.

Each statistic errs as the average of some series does: of y, of (y - mean)^2, or of an indicator.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sp_thin.estimation.intervals import Intervals
from sp_thin.estimation.tail_error import LAST_COUNT, outer_squares, upper_tail
from sp_thin.numerics.matrix.quantiles import hazen_quantiles
from sp_thin.types import Array

# A quantile's slope is taken over at least this many values on either side.
SLOPE_VALUES = 4
# An event that no point shows has the MCSE 1.5 / n, so that two reach the rule of three's 3 / n.
UNSEEN_EVENT = 1.5


class Levels(NamedTuple):
    """The statistics beside the mean and the sd."""

    levels: Array  # of quantiles
    mass: float | None = None  # of the highest density interval
    thresholds: Array = np.empty(0)  # each has the chance of lying above it

    def names(self) -> list[str]:
        """Return every statistic's column."""
        interval = ["hdi_low", "hdi_high"] if self.mass else []
        chances = [f"p_above_{threshold:g}" for threshold in self.thresholds]
        return ["mean", "sd", *(f"q{100 * level:g}" for level in self.levels), *interval, *chances]


class Statistics:
    """The means, sds, quantiles and chances of (element, run, point) values.

    Intermediate values are in each element's own sds. An interval's ends count as two more
    quantiles, at levels that differ between the elements. Quantiles and chances are read from the
    (element, level) `quantile_function`, if there is one, within the values' range.
    """

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(self, y: Array, wanted: Levels, quantile_function: Array | None = None) -> None:
        count, runs, n = y.shape
        ordered = np.sort(y.reshape(count, -1), axis=1)
        low, width = ordered[:, :1], ordered[:, -1:] - ordered[:, :1]
        scaled = np.nan_to_num((y - low[:, None]) / width[:, None])  # squares cannot overflow
        mean, sd = scaled.mean(axis=(1, 2)), scaled.std(axis=(1, 2))
        self.mean, self.sd = low[:, 0] + width[:, 0] * mean, width[:, 0] * sd
        self.levels = np.tile(wanted.levels, (count, 1))
        curve = ordered if quantile_function is None else quantile_function
        in_range = curve.clip(low, ordered[:, -1:])
        self.quantiles = hazen_quantiles(in_range, self.levels)
        self.chances = (in_range[:, None] > wanted.thresholds[:, None]).mean(axis=2)
        self.chances[np.isnan(low[:, 0])] = np.nan  # a cell that holds no number
        self.intervals = Intervals(curve, wanted.mass) if wanted.mass else None
        if self.intervals:
            edge = min(0.5 / (runs * n), (1 - self.intervals.mass) / 2)
            self.levels = np.hstack([self.levels, self.intervals.levels.clip(edge, 1 - edge)])
            self.quantiles = np.hstack(
                [self.quantiles, self.intervals.ends.clip(low, ordered[:, -1:])]
            )

        z = np.nan_to_num((scaled - mean[:, None, None]) / sd[:, None, None])
        self.ordered = np.nan_to_num(((ordered - low) / width - mean[:, None]) / sd[:, None])
        # About the median, which keeps the body's digits however far the tail reaches.
        self._curve = np.nan_to_num((curve - ordered[:, [runs * n // 2]]) / self.sd[:, None])
        # Values that differ by less are tied but for rounding.
        body = np.abs(self._curve[:, [curve.shape[1] // 20, -1 - curve.shape[1] // 20]]).max(axis=1)
        self._tie = 1e-9 * np.where(body > 0, body.clip(max=1), 1)[:, None]
        self.lower, self.upper = upper_tail(-self.ordered[:, ::-1]), upper_tail(self.ordered)
        # (element, statistic, point). A tie counts half, so that y and -y give mirrored series.
        self.of_quantiles = slice(2, 2 + self.levels.shape[1])
        self.of_chances = slice(self.of_quantiles.stop, None)
        self.series = np.empty((count, self.of_chances.start + len(wanted.thresholds), n))
        self.series[:, 0], self.series[:, 1] = z.mean(axis=1), np.square(z).mean(axis=1)
        cuts = self.quantiles[:, :, None, None]
        sides = (y[:, None] < cuts).view(np.int8) - (y[:, None] > cuts).view(np.int8)
        self.series[:, self.of_quantiles] = sides.sum(axis=2) / (2 * runs)
        self.series[:, self.of_chances] = (y[:, None] > wanted.thresholds[:, None, None]).mean(2)

    def table(self) -> Array:
        """Return the (element, statistic) estimates."""
        return np.column_stack([self.mean, self.sd, self.quantiles, self.chances])

    def all_levels(self) -> Array:
        """Return the levels of the quantiles, and then those at which the thresholds lie."""
        return np.hstack([self.levels, 1 - self.chances])

    def outer_variances(self) -> Array:
        """Return (element, statistic): the variance that the outer points give each average."""
        (count, kinds, n), size = self.series.shape, self.ordered.shape[1]
        # An indicator's tail is one value more or less.
        squares = np.ones((count, kinds))
        squares[:, :2] = outer_squares(self.lower, size) + outer_squares(self.upper, size)
        return squares / (n * size)

    def rare_variances(self) -> Array:
        """Return (element, threshold): what a chance's variance lacks if few points show it."""
        size = self.ordered.shape[1]
        shown = size * np.minimum(self.chances, 1 - self.chances)
        return (UNSEEN_EVENT / size) ** 2 / (1 + shown) ** 2

    @np.errstate(invalid="ignore", divide="ignore")
    def standard_errors(self, variances: Array) -> Array:
        """Turn the (element, statistic) variances of the series' averages into MCSEs."""
        errors = np.sqrt(variances)
        # The squared error of the mean is all that moves the sd of a fair coin.
        errors[:, 1] = np.sqrt(variances[:, 1] + 2 * np.square(variances[:, 0])) / 2
        of_levels, stop = errors[:, self.of_quantiles].copy(), self.of_quantiles.stop
        smooth = of_levels * self._slopes(of_levels)
        errors[:, 2:stop] = np.maximum(smooth, self._jumps(of_levels, smooth))
        errors[:, :stop] *= self.sd[:, None]
        errors[:, stop:] = np.sqrt(variances[:, stop:] + self.rare_variances())
        if self.intervals:
            ends = errors[:, stop - 2 : stop]
            ends[:] = self.intervals.standard_errors(ends, of_levels[:, -2:])
        return errors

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
            low, high = self._at(scores - half_width), self._at(scores + half_width)
            rises = np.where(high - low > self._tie, high - low, 0)
            slopes = np.where(slopes > 0, slopes, rises / (2 * half_width))
            if ((slopes > 0) | ~(self.sd[:, None] > 0)).all():
                break
            half_width = 2 * half_width
        return slopes / density

    def _jumps(self, errors: Array, smooth: Array) -> Array:
        """Return the MCSE that a jump in the quantile function calls for, or 0 where it has none.

        A slope says nothing of a count, or of a gap between clusters. There the MCSE is such that
        t of them reach every value whose level is within t errors, for t = 2 and 4. Towards the
        tail, whose bend is in the `smooth` MCSE already, only the widest jump is added to that.
        """
        (count, size), levels = self.ordered.shape, self.levels
        rows, gaps = np.arange(count)[:, None], np.diff(self.ordered)
        here, rank = hazen_quantiles(self.ordered, levels), levels * size - 0.5

        def within(reach: Array) -> tuple[Array, ...]:
            ranks = np.floor(rank - reach + 1e-6), np.ceil(rank + reach - 1e-6)
            return tuple(np.nan_to_num(rank).clip(0, size - 1).astype(np.intp) for rank in ranks)

        first, last = within(np.maximum(4 * errors * size, 2 * SLOPE_VALUES))
        places = np.arange(size - 1)
        near = (first[..., None] <= places) & (places < last[..., None])
        ties = np.count_nonzero(near & (gaps == 0)[:, None], axis=2)
        rise = self.ordered[rows, last] - self.ordered[rows, first]
        # The outermost gaps are wide in any tail, which the slope allows for.
        inner = np.where(np.minimum(places, size - 2 - places) < SLOPE_VALUES, 0, gaps)
        widest = (near * inner[:, None]).max(axis=2)

        down, up = np.zeros((2, *errors.shape))
        for t in 2, 4:
            low, high = (self.ordered[rows, bound] for bound in within(t * errors * size))
            down = np.maximum(down, (here - low) / (0.98 * t))
            up = np.maximum(up, (high - here) / (0.98 * t))
        outwards = np.where(widest > 0, np.hypot(smooth, widest / 1.96), np.inf)
        down = np.where(levels < 0.5, np.minimum(down, outwards), down)
        up = np.where(levels > 0.5, np.minimum(up, outwards), up)
        return np.where((3 * ties > last - first) | (2 * widest > rise), np.maximum(down, up), 0)

    def _at(self, scores: Array) -> Array:
        """Return (element, level) quantiles at normal scores, past the ends by the fitted tails."""
        size, scores = self.ordered.shape[1], scores.clip(-6, 6)
        values, last = hazen_quantiles(self._curve, ndtr(scores)), np.array([0.5])
        for side, tail in (-1, self.lower), (1, self.upper):
            beyond = (size * ndtr(-side * scores)).clip(LAST_COUNT / 3, last)
            values += side * (tail.exceeded_by(beyond) - tail.exceeded_by(last))
        return values
