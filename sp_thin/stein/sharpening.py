"""Choose how far to use the control variates, and weight the draws by them."""

from typing import NamedTuple

import numpy as np

from sp_thin.sample.quantiles import TAILS
from sp_thin.stein.held_out import HeldOut, Use, batch_means
from sp_thin.stein.tilting import TOLERANCE, tilted_weights
from sp_thin.types import Array

# Beside the tails, the quantiles that are scored.
BODY = np.array([0.25, 0.6])
STRENGTHS = (1.0, 0.6)
# No kind of statistic may have its variance raised by more than this, held out.
MOST_HARM = 1.1
# A kind's variance counts down to this share, below which the points' own error takes over.
FLOORS = np.array([1e-5, 1e-4, 0.1, 0.2])
# The least gain, as a mean log ratio of variances, that is not taken for chance.
LEAST_GAIN = 0.08
# What is left over lies mostly in rare draws, so its variance is raised by up to this factor.
UNSEEN_TAILS = 1.6


class Sharpening(NamedTuple):
    """Weights from gradients, and the means to tell what they gain."""

    weights: Array
    held_out: HeldOut
    use: Use
    bias: float = 0.0  # what the gradients may be off by, in posterior sds

    def kept_variance(self, series: Array) -> Array:
        """Return the share of each (series, draw) mean's variance that the weights leave."""
        kept = self.held_out.kept_variance(series, self.use)
        kept = kept * UNSEEN_TAILS ** (1 - kept.clip(max=1)) + (2 * TOLERANCE) ** 2
        if self.bias:
            before = self.held_out.variance(batch_means(series, self.held_out.edges))
            kept += self.bias**2 * series.var(axis=1) / before.clip(1e-20)
        return kept


def scored_series(z: Array) -> Array:
    """Return the series whose means are moments and quantiles, for (column, draw) values."""
    levels = np.concatenate([TAILS, BODY])
    some = np.sort(z[:, :: z.shape[1] // 4096 + 1], axis=1)
    cuts = some[:, (levels * some.shape[1]).astype(int)].T
    return np.concatenate([z, np.square(z), *(z <= cuts[:, :, None])], dtype=np.float32)


def sharpened(held_out: HeldOut, counts: list[int], z: Array) -> Sharpening | None:
    """Return the best use of the first `counts` controls for (column, draw) standardized values."""
    series = scored_series(z)
    spreads = series.std(axis=1, keepdims=True).clip(1e-6)
    means, predictions = held_out.predictions(series, counts)

    def by_kind(own: Array) -> Array:
        kinds = (own / spreads).var(axis=1).reshape(6, -1).mean(axis=1) + 1e-30
        return np.array([*kinds[:2], kinds[2:4].mean(), kinds[4:].mean()])

    before, gains = by_kind(means), {}
    for count, predicted in zip(counts, predictions, strict=True):
        for strength in STRENGTHS:
            kept = by_kind(means - strength * predicted) / before
            if kept.max() <= MOST_HARM:
                gains[Use(count, strength)] = (
                    -np.log(kept + FLOORS).mean() + np.log1p(FLOORS).mean()
                )
    for use in sorted(gains, key=lambda use: -gains[use]):
        if gains[use] < LEAST_GAIN:
            break
        some = slice(use.controls)
        weights = tilted_weights(held_out.controls[some], held_out.gram[some, some] / z.shape[1])
        if weights is not None:
            return Sharpening(1 + use.strength * (weights - 1), held_out, use)
    return None
