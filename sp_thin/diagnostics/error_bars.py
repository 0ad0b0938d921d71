"""Means, sds and quantiles of outputs at the points, each with its standard error.

Each statistic errs as the average of some series does: of y, of (y - mean)^2, or of an indicator.
If a regression on the points leaves the share r of a series unexplained, that average has

    variance / var(series) = r / n + (1 - r) (floor / n + 1 / the source's ESS).
"""

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sp_thin.diagnostics.error_parts import Floors, SourceError, allowed
from sp_thin.diagnostics.explained import Regressions, unit_rows
from sp_thin.runtime.threads import slices, spread
from sp_thin.sample.quantiles import neighbours
from sp_thin.types import Array

# Points in the regressions, whose time is cubic. More would only lower r a little.
FITTED_POINTS = 600
# Values of one series that a thread handles at once.
BLOCK = 2**15
# A quantile's slope is taken over at least this many points on either side.
SLOPE_POINTS = 4
# An error that rests on m effective draws is itself uncertain, and most often too low. It is raised
# by this over sqrt(m), so that two standard errors still cover the truth.
ALLOWANCE = 0.9
# The best of several fits on m points leaves too little: its residual is raised by this / sqrt(m).
SELECTION = 2.0


class ErrorBars:
    """The errors of outputs at some points, whose standardized values are `z`.

    `size` is the source's. Without `source` its own error is left out.
    """

    def __init__(self, z: Array, floors: Floors, source: SourceError | None, size: float) -> None:
        self.z, self.floors, self.source, self.size = z, floors, source, size

    @cached_property
    def regressions(self) -> Regressions:
        """The fits on the first points, which stand for them all."""
        z = self.z[:FITTED_POINTS]
        return Regressions(z - z.mean(axis=0))

    def table(self, values: Array, levels: Array, own: Array | None = None) -> Array:
        """Return a row for each element of (run, point, element) values, as `estimate` does.

        For the parameters themselves, `own` holds the source's errors, where they are recorded.
        """
        parts = slices(values.shape[2], BLOCK // values[:, :, 0].size)
        if own is None and self.z.shape[1]:
            _ = self.regressions  # before the threads need them

        def rows(part: slice) -> Array:
            y = np.ascontiguousarray(values[:, :, part].transpose(2, 0, 1))
            return self._rows(y, levels, None if own is None else own[part])

        return np.concatenate(spread(rows, parts))

    @np.errstate(invalid="ignore", divide="ignore")
    def _rows(self, y: Array, levels: Array, own: Array | None) -> Array:
        count, _, n = y.shape
        ordered = np.sort(y.reshape(count, -1), axis=1)
        low, width = ordered[:, :1], ordered[:, -1:] - ordered[:, :1]
        scaled = np.nan_to_num((y - low[:, None]) / width[:, None])  # squares cannot overflow
        mean, sd = scaled.mean(axis=(1, 2)), scaled.std(axis=(1, 2))
        z = np.nan_to_num((scaled - mean[:, None, None]) / sd[:, None, None])
        mean, sd = low[:, 0] + width[:, 0] * mean, width[:, 0] * sd
        quantiles = _quantiles(ordered, np.tile(levels, (count, 1)))

        series = np.empty((count, 2 + len(levels), n))
        series[:, 0], series[:, 1] = z.mean(axis=1), np.square(z).mean(axis=1)
        series[:, 2:] = (y[:, None] <= quantiles[:, :, None, None]).mean(axis=2)
        variances = series.var(axis=2, ddof=1)
        if own is None:
            shares = self._shares(series, sd > 0)
        else:
            shares = np.array([*self.floors[:2], *self.floors.of_quantiles(levels)]) / n
            other = self.source.other if self.source else 0.0
            slowness = np.nan_to_num(np.square(own[:, :1] / sd[:, None]), posinf=0) + 1e-12
            raised = np.sqrt(
                allowed(slowness) / slowness * (self.source.doubt if self.source else 1)
            )
            shares = shares + np.where(np.isnan(own), other, 0)
        errors = np.sqrt(variances * shares)

        # Out in a tail the quantile function bends, and is nearly straight against normal scores.
        reach = np.maximum(2 * errors[:, 2:], SLOPE_POINTS / ordered.shape[1])
        ends = [(levels + side * reach).clip(*_inner(ordered)) for side in (-1, 1)]
        slope = (_quantiles(ordered, ends[1]) - _quantiles(ordered, ends[0])) / (
            ndtri(ends[1]) - ndtri(ends[0])
        )
        slope = np.nan_to_num(slope) * np.sqrt(2 * np.pi) * np.exp(ndtri(levels) ** 2 / 2)
        errors *= np.column_stack([sd, sd / 2, slope])
        errors[:, 1:] *= 1 + ALLOWANCE / np.sqrt(
            n * np.array([0.2, *np.minimum(levels, 1 - levels)])
        )
        errors = errors if own is None else np.hypot(errors, np.nan_to_num(own) * raised)
        errors[np.isnan(mean)] = np.nan
        ess = np.where(sd > 0, np.square(sd / errors[:, 0]), np.nan)
        return np.column_stack([mean, sd, quantiles, errors, ess])

    def _shares(self, series: Array, varies: Array) -> Array:
        """Return the variance of each (element, kind) average, over that of its series."""
        count, kinds, n = series.shape
        if not self.z.shape[1] or not varies.any():
            return np.full((count, kinds), 1 / n)
        some = series[:, :, :FITTED_POINTS]
        some = unit_rows(some - some.mean(axis=2, keepdims=True))
        correlations = self.regressions.correlations(some.reshape(count * kinds, -1))
        strength = correlations.reshape(count, kinds, 2, -1)[:, :2].sum(axis=1).sum(axis=1)
        left = np.array(self.regressions.residuals(some, strength))
        left = (left * (1 + SELECTION / np.sqrt(some.shape[2]))).clip(max=1)
        # A series that is constant on the fitted points alone has shown nothing.
        linear, quadratic, smooth = np.where(some.any(axis=2), left, 1)
        parts = 1 - linear, linear - quadratic, quadratic - smooth
        floors = self.floors.linear, self.floors.square, self.floors.other
        shares = (smooth + sum(part * floor for part, floor in zip(parts, floors, strict=True))) / n
        if self.source is None:
            return shares
        chance = 2 * np.log(correlations.shape[1]) / some.shape[2]
        source = self.source.following(
            (correlations - chance).clip(0), parts[0].ravel(), parts[1].ravel()
        ).reshape(count, kinds)
        # What is unexplained may be fresh noise, which owes the source nothing.
        return shares + (source - smooth * min(self.source.other, 1 / self.size)).clip(0)


def _inner(ordered: Array) -> tuple[float, float]:
    return 0.5 / ordered.shape[1], 1 - 0.5 / ordered.shape[1]


def _quantiles(ordered: Array, levels: Array) -> Array:
    below, above, share = neighbours(np.nan_to_num(levels), ordered.shape[1])
    low, high = (np.take_along_axis(ordered, places, axis=1) for places in (below, above))
    return low + share * (high - low)
