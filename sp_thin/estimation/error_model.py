"""The variance of the average of a series over n points, as the sum of four terms.

With v the series' variance, and r the share of it that a regression on the points leaves over:

    unexplained   v r / n
    balance       v (1 - r) imbalance / n
    tails         the outer points' squared excesses / n^2, as far as the series is not linear
    source        v / the source's ESS

`docs/error-model.md` gives the reasons, and the evidence.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sp_thin.estimation.balance import Imbalance
from sp_thin.estimation.measured_errors import STATISTICS
from sp_thin.estimation.regression import Regressions, unit_rows
from sp_thin.estimation.source import SourceError, unbiased
from sp_thin.estimation.statistics import Statistics, Wanted
from sp_thin.estimation.tails import is_heavy
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Points in the regressions, whose time is cubic. More would only lower r a little.
FITTED_POINTS = 600
# Values of one series that a thread handles at once.
BLOCK = 2**15
# The best of several fits on m points leaves too little: its residual is raised by this / sqrt(m).
SELECTION = 2.0


class Estimates(NamedTuple):
    """A row for each element."""

    table: Array  # as `estimate` returns it
    heavy: Array  # whether a tail is too heavy for an error bar
    tail_counts: Array  # the values in the fuller tail


class ErrorModel:
    """The errors of averages over some points, whose standardized values are `z`.

    Without `source` its own error is left out.
    """

    def __init__(self, z: Array, imbalance: Imbalance, source: SourceError | None) -> None:
        self.z, self.imbalance, self.source = z, imbalance, source

    @cached_property
    def regressions(self) -> Regressions:
        """The fits on the first points, which stand for them all."""
        z = self.z[:FITTED_POINTS]
        return Regressions(z - z.mean(axis=0))

    def estimates(
        self,
        values: Array,
        wanted: Wanted,
        recorded: Array | None = None,
        measured: Array | None = None,
    ) -> Estimates:
        """Judge (run, point, element) values.

        For the parameters themselves `recorded` holds the source's MCSEs, and for predictions
        `measured` holds the 1 / ESS that `predict` found. Either is NaN where it is unknown.
        """
        if measured is None:
            measured = np.full((values.shape[2], STATISTICS), np.nan)
        if recorded is None and self.z.shape[1] and np.isnan(measured).any():
            _ = self.regressions  # before the threads need them

        def judge(part: slice) -> Estimates:
            statistics = Statistics(
                np.ascontiguousarray(values[:, :, part].transpose(2, 0, 1)), wanted
            )
            if recorded is not None:
                return _estimates(statistics, self._parameter_errors(statistics, recorded[part]))
            variances = _measured_variances(statistics, measured[part])
            if (unknown := np.isnan(variances)).any():
                modelled = self._variances(statistics.series, statistics.outer_variances())
                variances[unknown] = modelled[unknown]
            return _estimates(statistics, statistics.standard_errors(variances))

        parts = spread(judge, slices(values.shape[2], BLOCK // values[:, :, 0].size))
        return Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    @np.errstate(invalid="ignore", divide="ignore")
    def inverse_ess(self, values: Array) -> Array:
        """Return 1 / ESS for the mean of each row of (element, point) values."""
        if self.z.shape[1]:
            _ = self.regressions

        def judge(part: slice) -> Array:
            centered, n = values[part] - values[part].mean(axis=1, keepdims=True), values.shape[1]
            z = unit_rows(centered / (np.abs(centered).max(axis=1, keepdims=True) + 1e-300))
            # For the tail term, the two outermost values stand in for the fitted excesses.
            outer = np.square(z.max(axis=1)) + np.square(z.min(axis=1))
            return self._variances(z[:, None] * n**0.5, outer[:, None] / n)[:, 0]

        return np.concatenate(spread(judge, slices(len(values), BLOCK // values.shape[1])))

    def inverse_ess_of_others(self) -> float:
        """Return 1 / ESS for the mean of a function that the points were not balanced on."""
        return self.imbalance.other / len(self.z) + (self.source.other if self.source else 0.0)

    def _variances(self, series: Array, outer: Array) -> Array:
        """Return the variances of the averages of (element, statistic, point) series."""
        n, variances = series.shape[2], series.var(axis=2, ddof=1)
        if not self.z.shape[1] or not variances.any():
            return variances / n + outer
        correlations, (linear, square, other, unexplained) = self._shares(series)
        imbalance = self.imbalance
        balance = linear * imbalance.linear + square * imbalance.square + other * imbalance.other
        tails = outer * (1 - linear)
        total = variances * (unexplained + balance) / n + tails
        if (source := self.source) is None:
            return total
        errors = source.following(correlations, linear.ravel(), square.ravel()).reshape(total.shape)
        return total + variances * errors

    def _shares(self, series: Array) -> tuple[Array, tuple[Array, ...]]:
        """Split the variance of (element, statistic, point) series.

        Return their squared correlations with the columns, and the shares that are
        linear, quadratic, otherwise smooth and unexplained.
        """
        count, kinds, _ = series.shape
        fitted = series[:, :, :FITTED_POINTS]
        fitted = unit_rows(fitted - fitted.mean(axis=2, keepdims=True))
        correlations = self.regressions.correlations(fitted.reshape(count * kinds, -1))
        strength = correlations.reshape(count, kinds, 2, -1)[:, :2].sum(axis=1).sum(axis=1)
        left = np.array(self.regressions.residuals(fitted, strength))
        left = (left * (1 + SELECTION / np.sqrt(fitted.shape[2]))).clip(max=1)
        # A series that is constant on the fitted points alone has shown nothing.
        linear, quadratic, smooth = np.where(fitted.any(axis=2), left, 1)
        shares = 1 - linear, linear - quadratic, quadratic - smooth, smooth
        return correlations, shares

    def _parameter_errors(self, statistics: Statistics, recorded: Array) -> Array:
        """Return (element, statistic) MCSEs, from the imbalance and the source's recorded ones."""
        n, variances = statistics.series.shape[2], statistics.series.var(axis=2, ddof=1)
        shares = np.empty(variances.shape)
        shares[:, :2] = self.imbalance[:2]
        shares[:, 2:] = self.imbalance.of_quantiles(statistics.levels)
        fitted = (np.arange(shares.shape[1]) < 2) | (shares == self.imbalance.tail)
        shares = shares / n + np.isnan(recorded) * (self.source.other if self.source else 0.0)
        errors = statistics.standard_errors(
            variances * shares + ~fitted * statistics.outer_variances()
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            inverse_ess = (
                np.nan_to_num(np.square(recorded[:, :1] / statistics.sd[:, None]), posinf=0) + 1e-12
            )
        return np.hypot(
            errors, np.nan_to_num(recorded) * np.sqrt(unbiased(inverse_ess) / inverse_ess)
        )


def _measured_variances(statistics: Statistics, measured: Array) -> Array:
    """Return the variances of the series' averages, from the 1 / ESS that `predict` found."""
    kinds, n = statistics.series.shape[1:]
    variances = statistics.series.var(axis=2, ddof=1) * measured[:, np.arange(kinds).clip(max=2)]
    variances[:, 2:] += 1 / (6 * n**2)  # the stratum that a quantile falls in, at any level
    return variances


@np.errstate(invalid="ignore", divide="ignore")
def _estimates(statistics: Statistics, errors: Array) -> Estimates:
    ess = np.where(statistics.sd > 0, np.square(statistics.sd / errors[:, 0]), np.nan)
    table = np.column_stack([statistics.mean, statistics.sd, statistics.quantiles, errors, ess])
    lower, upper = statistics.lower, statistics.upper
    heavy = is_heavy(upper, statistics.ordered) | is_heavy(lower, -statistics.ordered[:, ::-1])
    return Estimates(table, heavy, np.maximum(lower.exceedances, upper.exceedances))
