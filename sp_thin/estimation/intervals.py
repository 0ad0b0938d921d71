"""The highest density interval (HDI): the shortest one that holds a given probability.

It is [Q(a), Q(a + mass)] at the a of least width. Among a few hundred values the least of many
noisy widths is mostly chance, so the quantile function Q is smoothed first: by local quadratic
regression on normal scores, against which it is nearly straight. An output with few distinct
values is not smoothed, and its interval ends at two of them.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sp_thin.numerics.matrix.quantiles import hazen_quantiles
from sp_thin.types import Array

# The values of a that are tried.
CANDIDATES = 41
# The sd of the smoother's Gaussian kernel, in normal scores. A wider one blurs a second mode.
BANDWIDTH = 0.45
# Smoothing moves a quantile by at most this many standard errors of a random sample's level.
MOST_SMOOTHING = 1.0
# An output is discrete if at most this share of its values are distinct.
DISTINCT = 0.25
# A rival interval's weight falls by e for each such share of the width's MCSE that it is longer.
RIVALRY = 0.25


class Intervals:
    """The HDI of each ascending row of (element, value) `ordered`."""

    def __init__(self, ordered: Array, mass: float) -> None:
        self.ordered, self.mass = ordered, mass
        distinct = 1 + np.count_nonzero(np.diff(ordered), axis=1)
        self.discrete = distinct <= DISTINCT * ordered.shape[1]
        levels = _levels(ordered.shape[1], mass)
        self._rivals = _at(ordered, levels)  # (element, candidate, end)
        smoothed = _smoothed(ordered, mass)
        best = np.diff(smoothed)[..., 0].argmin(axis=1)
        self.ends, self.levels = smoothed[np.arange(len(best)), best], levels[best]
        whole = (ordered == ordered.round()).all(axis=1)
        self.ends[whole] = self.ends[whole].round()
        if self.discrete.any():
            rows = ordered[self.discrete]
            self.ends[self.discrete], self.levels[self.discrete] = _shortest(rows, mass)

    def standard_errors(self, of_quantiles: Array, of_levels: Array) -> Array:
        """Return the ends' (element, 2) MCSEs, given those of quantiles there and of their levels.

        An end also errs if another interval is in truth the shortest. These rivals are not
        smoothed, so that their distance from the ends includes any bias of the smoothing.
        """
        widths = np.diff(self._rivals)[..., 0]
        scale = RIVALRY * np.hypot(*of_quantiles.T)[:, None] + 1e-300
        weights = np.exp((widths.min(axis=1, keepdims=True) - widths) / scale)[..., None]
        offsets = (self._rivals - self.ends[:, None]) / scale[..., None]
        rivals = scale * np.sqrt((weights * np.square(offsets)).sum(axis=1) / weights.sum(axis=1))
        errors = np.fmax(of_quantiles, rivals)
        for shift in (-2, 2) if self.discrete.any() else ():
            mass = self.mass + shift * np.hypot(*of_levels[self.discrete].T)
            other, _ = _shortest(self.ordered[self.discrete], mass)
            reach = np.abs(other - self.ends[self.discrete]) / 1.96
            errors[self.discrete] = np.maximum(errors[self.discrete], reach)
        return errors


def _levels(size: int, mass: float) -> Array:
    """Return the (candidate, end) levels, which keep within those of the outermost values."""
    margin = min(0.5 / size, (1 - mass) / 2)
    return np.linspace(margin, 1 - mass - margin, CANDIDATES)[:, None] + [0, mass]


def _at(ordered: Array, levels: Array) -> Array:
    flat = np.broadcast_to(levels.ravel(), (len(ordered), levels.size))
    return hazen_quantiles(ordered, flat).reshape(len(ordered), *levels.shape)


def _smoothed(ordered: Array, mass: float) -> Array:
    """Return the smoothed (element, candidate, end) quantiles."""
    size, origin = ordered.shape[1], ordered[:, [ordered.shape[1] // 2]]
    levels = _levels(size, mass)
    smooth = (origin + (ordered - origin) @ _smoother(size, mass)).reshape(-1, *levels.shape)
    allowed = MOST_SMOOTHING * np.sqrt(levels * (1 - levels) / size)
    return smooth.clip(_at(ordered, levels - allowed), _at(ordered, levels + allowed))


@lru_cache(1)
def _smoother(size: int, mass: float) -> Array:
    """Return the (value, level) weights of the local regressions."""
    scores, rows = ndtri((np.arange(size) + 0.5) / size), []
    for center in ndtri(_levels(size, mass).ravel()).clip(scores[0], scores[-1]):
        design = np.vander(scores - center, 3, increasing=True)
        weighted = design.T * np.exp(-np.square((scores - center) / BANDWIDTH) / 2)
        rows.append(np.linalg.solve(weighted @ design, weighted)[0])
    return np.array(rows).T


def _shortest(ordered: Array, mass: float | Array) -> tuple[Array, Array]:
    """Return the ends and levels of the shortest run of values that holds `mass`.

    Of several, it is the one that holds the most.
    """
    size, rows = ordered.shape[1], np.arange(len(ordered))[:, None]
    span = np.ceil(np.reshape(mass, (-1, 1)) * size - 1e-9).clip(1, size).astype(np.intp) - 1
    first, last = np.arange(size), np.arange(size) + span
    widths = np.where(last < size, ordered[rows, last.clip(max=size - 1)] - ordered, np.inf)
    shortest = widths <= widths.min(axis=1, keepdims=True) * (1 + 1e-9)
    # An interval that holds more is found at more places in a row.
    starts = np.maximum.accumulate(
        np.where(np.diff(ordered, prepend=np.nan) != 0, first, 0), axis=1
    )
    counted = np.cumsum(shortest, axis=1)
    runs = shortest * (counted - (counted - shortest)[rows, starts])
    middle = runs.argmax(axis=1)[:, None] - runs.max(axis=1, keepdims=True) // 2
    places = np.hstack([middle, middle + span])
    return ordered[rows, places], (places + 0.5) / size
