"""The quantile function of an output among all the draws, by way of its emulator.

Among n points the i-th smallest output stands at the level (i - 1/2) / n. Here it stands instead at
the level that the i-th smallest leave-one-out prediction has among the emulator's values at all the
draws. That is exact if the emulator has the right order. As far as it has not, the plain quantiles
are kept.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sp_thin.estimation.emulator import Emulator, disorder, normal_scores
from sp_thin.estimation.intervals import DISTINCT
from sp_thin.numerics.matrix.quantiles import SortedColumns, hazen_quantiles
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The quantile function is kept at this many evenly spaced levels.
LEVELS = 2000
# The emulated quantiles have the weight r to this power, with r the correlation of the normal
# scores of outputs and predictions.
POWER = 6
# Fewer distinct values cannot show whether their order was learnt.
FEWEST_VALUES = 12
# The slope past the outermost value is taken over this many more.
END_VALUES = 3
# The sd, in normal scores, of the window in which an output's gap to its prediction is averaged.
BANDWIDTH = 0.5
# The variance of that average, over what it would be for independent gaps.
DEPENDENCE = 3.0
# The share of an unexplained gap between targets and predictions that counts as a bias.
BIAS = 0.7


class Emulated(NamedTuple):
    """The quantile functions of some outputs."""

    ordered: Array  # (output, level): the quantiles at (j - 1/2) / `LEVELS`
    trust: Array  # the weight of the emulator in each, from 0 to 1
    variances: Array  # (output, rank): of the normal score at which the emulator puts each value
    reach: Array  # (output, 2): the levels of the outermost points

    def of(self, outputs: slice | Array) -> "Emulated":
        """Return those of some outputs."""
        return Emulated(*(part[outputs] for part in self))

    def level_variances(self, levels: Array, plain: Array) -> Array:
        """Return the variances of some (output, k) levels, given those without an emulator."""
        scores = ndtri(levels.clip(1e-9, 1 - 1e-9))
        own = np.exp(-np.square(scores)) / (2 * np.pi) * hazen_quantiles(self.variances, levels)
        share = self.trust[:, None]
        beyond = levels - levels.clip(self.reach[:, :1], self.reach[:, 1:])
        mixed = share * np.minimum(own, plain) + (1 - share) * plain
        return mixed + np.square(beyond)


def may_be_learnt(values: Array) -> Array:
    """Tell which rows of (output, point) values have enough distinct values to show an order."""
    distinct = np.count_nonzero(np.diff(np.sort(values, axis=1)) > 0, axis=1)
    return distinct >= max(DISTINCT * values.shape[1], FEWEST_VALUES)


def emulated(emulator: Emulator, weights: Array | None, values: Array) -> Emulated:
    """Return the quantile functions of (output, point) values. `weights` are the draws'."""
    ordered, (count, n) = np.sort(values, axis=1), values.shape
    levels = (np.arange(LEVELS) + 0.5) / LEVELS
    target, held_out, at_draws = emulator.learnt(values)
    trust = (1 - disorder(normal_scores(values), held_out)) ** (POWER / 2)
    curves, variances, reach = (
        hazen_quantiles(ordered, levels),
        np.empty((count, n)),
        np.empty((count, 2)),
    )
    (smoother, window), scores = _smoother(n), ndtri(levels)

    def revise(part: slice) -> None:
        quantiles = SortedColumns(at_draws[part], weights).quantiles(levels)
        for row, of_emulator in enumerate(quantiles, part.start):
            ranked = held_out[row][np.argsort(values[row], kind="stable")]
            predicted, aimed = np.interp([ranked, np.sort(target[row])], of_emulator, scores)
            knots = _knots(predicted, aimed, ordered[row], smoother, window)
            curves[row] += trust[row] * (_extended(scores, knots, ordered[row]) - curves[row])
            misses = window @ np.square(predicted - knots)
            variances[row] = DEPENDENCE * misses * np.vecdot(smoother, smoother)
            # Balance can make leave-one-out predictions narrower than their correlation implies.
            narrowing = smoother @ np.nan_to_num(trust[row] ** (1 / POWER) * aimed - knots)
            variances[row] += np.square(BIAS * narrowing)
            reach[row] = ndtr(knots[[0, -1]])

    spread(revise, slices(count, 64))
    return Emulated(curves, trust, variances, reach)


def _extended(x: Array, knots: Array, y: Array) -> Array:
    """Interpolate, and go on straight past the ends: a flat tail would attract the HDI."""
    outer, inner = [0, -1], [END_VALUES, -1 - END_VALUES]
    slopes = (y[outer] - y[inner]) / (knots[outer] - knots[inner] + [-1e-9, 1e-9])
    beyond = x - x.clip(knots[0], knots[-1])
    return np.interp(x, knots, y) + beyond * np.where(beyond < 0, *slopes)


def _knots(predicted: Array, aimed: Array, y: Array, smoother: Array, window: Array) -> Array:
    """Return the normal score at which each sorted output `y` stands among the draws.

    The emulator's distribution gives a score to each one's prediction, and to the target that it
    `aimed` at. The gaps between the two, once sorted, are mostly noise, and are smoothed. At a tie
    or a kink they are not, so no value moves further than the predictions err near it.
    """
    in_order = np.sort(predicted)
    if np.isnan(aimed).any():  # the order is exact
        return in_order
    gaps = aimed - in_order
    error = np.sqrt(window @ np.square(predicted - aimed))
    # The outermost predictions extrapolate, and their gaps say nothing of the others.
    inner = gaps.copy()
    inner[[0, -1]] = np.median(gaps[:4]), np.median(gaps[-4:])
    moves = (gaps - smoother @ inner).clip(-error, error)
    is_tied = np.r_[False, np.diff(y) == 0] | np.r_[np.diff(y) == 0, False]
    return np.sort(in_order + np.where(is_tied, 0, moves))


@lru_cache(1)
def _smoother(n: int) -> tuple[Array, Array]:
    """Return the (rank, rank) weights of a local line in normal scores, and of a local mean."""
    scores = ndtri((np.arange(n) + 0.5) / n)
    offsets = scores - scores[:, None]
    window = np.exp(-np.square(offsets / BANDWIDTH) / 2)
    window /= window.sum(axis=1, keepdims=True)
    mean = np.vecdot(window, offsets)[:, None]
    variance = np.vecdot(window, np.square(offsets - mean))[:, None]
    return window * (1 - mean * (offsets - mean) / variance), window
