"""Weight the draws so that the control variates average to zero, as far as that is seen to help.

A weight is t + sqrt(t^2 + 1), with t linear in the controls. To first order that is the regression
estimator, and unlike an exponential it does not blow up on a far draw.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from sp_thin.methods.gradients.held_out import RIDGE, HeldOut, batch_means, root_of
from sp_thin.numerics.kernels.ranks import farthest_distances
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The search ends when the controls' means are this share of what they were, or after these steps.
TOLERANCE, STEPS = 1e-4, 60
# Beside the tails, the quantiles that are scored.
BODY = np.array([0.25, 0.6])
# A share of a variance counts down to this, below which it is rounding.
LEAST_SHARE = 1e-4
# The least gain, as a mean log ratio of variances, that is not taken for chance.
LEAST_GAIN = 0.08
# What is left over lies mostly in rare draws, so its variance is raised by up to this factor.
UNSEEN_TAILS = 1.6
# The outermost draws, whose excess counts as error, over the root of them all.
OUTER_DRAWS = 0.3


def tilted_weights(controls: Array, gram: Array) -> Array | None:
    """Return weights with mean 1 for (feature, draw) controls, or None if none balance them.

    `gram` is their mean product. It stands for the Hessian, with a secant's step length.
    """
    factor, size = (root_of(gram), True), controls.shape[1]
    slopes, weights, length = np.zeros(len(gram)), np.ones(size, np.float32), 1.0
    step = previous = np.zeros(len(gram))
    for index in range(STEPS):
        gaps = controls @ weights / size + RIDGE * slopes
        direction = cho_solve(factor, gaps, check_finite=False)
        if not index:
            start = gaps @ direction
        elif (curvature := step @ (gaps - previous)) > 0:
            length = float(np.clip(-length * (step @ previous) / curvature, 0.3, 30))
        if gaps @ direction <= TOLERANCE**2 * start:
            return weights.astype(np.float64) / weights.mean(dtype=np.float64)
        step, previous = -length * direction, gaps
        slopes += step
        t = slopes.astype(np.float32) @ controls
        weights = (np.abs(t) + np.sqrt(np.square(t) + 1)) ** np.sign(t)
    return None


class Reweighting(NamedTuple):
    """Weights from gradients, with the cross-validation that measures their gain."""

    weights: Array
    held_out: HeldOut
    controls: int  # how many of the first control variates are used
    bias: float = 0.0  # what the gradients may be off by, in posterior sds
    credited: bool = True  # whether the held-out gain may be believed of the posterior
    confirmed: bool = True  # if not, all that the weights change may be an error

    def kept_variance(self, series: Array) -> Array:
        """Return the share of each (series, draw) mean's variance that the weights leave."""
        if not self.credited:
            return np.ones(len(series))
        kept = self.held_out.kept_variance(series, self.controls)
        kept = kept * UNSEEN_TAILS ** (1 - kept.clip(max=1)) + (2 * TOLERANCE) ** 2
        before = self.held_out.variance(batch_means(series, self.held_out.edges))
        unproven = unseen_variance(series)
        if self.bias:
            unproven += self.bias**2 * series.var(axis=1)
        return kept + unproven / before.clip(1e-20)


def unseen_variance(series: Array) -> Array:
    """Return the square of the shift in each (series, draw) mean that the draws cannot rule out.

    N draws cannot vouch for a mass of about 1 / N, which may lie as far out as the farthest one.
    And the control variates fit the outermost draws whatever their values, which biases the part
    of a mean that rests on those draws' excess over the others.
    """
    size, outer = series.shape[1], int(OUTER_DRAWS * series.shape[1] ** 0.5)
    series, far = np.ascontiguousarray(series, np.float32), np.empty((len(series), outer + 1))
    spread(
        lambda part: farthest_distances(series[part], series[part].mean(axis=1), far[part]),
        slices(len(series), 64),
    )
    excess = (far - far[:, :1]).sum(axis=1)
    return np.square(np.maximum(far[:, -1], excess) / size)


def scored_series(z: Array) -> Array:
    """Return the series whose means are moments and quantiles, for (column, draw) values."""
    levels = np.concatenate([TAILS, BODY])
    ordered = np.sort(z[:, :: z.shape[1] // 4096 + 1], axis=1)
    cuts = ordered[:, (levels * ordered.shape[1]).astype(int)].T
    return np.concatenate([z, np.square(z), *(z <= cuts[:, :, None])], dtype=np.float32)


def best_reweighting(held_out: HeldOut, counts: list[int], z: Array) -> Reweighting | None:
    """Return the best use of the first `counts` controls for (column, draw) standardized values."""
    series = scored_series(z)
    spreads = series.std(axis=1, keepdims=True).clip(1e-6)
    means, predictions = held_out.predictions(series, counts)

    def by_kind(residuals: Array) -> Array:
        kinds = (residuals / spreads).var(axis=1).reshape(6, -1).mean(axis=1) + 1e-30
        return np.array([*kinds[:2], kinds[2:4].mean(), kinds[4:].mean()])

    kept = np.array([by_kind(means - predicted) for predicted in predictions]) / by_kind(means)
    gains = -np.log(kept + LEAST_SHARE).mean(axis=1)
    for best in np.argsort(-gains)[: np.count_nonzero(gains >= LEAST_GAIN)]:
        used = slice(counts[best])
        weights = tilted_weights(held_out.controls[used], held_out.gram[used, used] / z.shape[1])
        if weights is not None:
            return Reweighting(weights, held_out, counts[best])
    return None
