"""The variance of the average of a series over n points, as the sum of three terms.

With v the series' variance:

    balance   v e / n, where e is what the points' balance leaves of a random sample's variance
    tails     the outer points' squared excesses / n^2, as far as the series is not linear
    source    v / the source's ESS

`docs/error-model.md` gives the reasons, and the evidence.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sp_thin.estimation.measured_errors import STATISTICS
from sp_thin.estimation.point_balance import Balance
from sp_thin.estimation.regression import Regressions
from sp_thin.estimation.source_error import SourceError, unbiased
from sp_thin.estimation.statistics import Levels, Statistics
from sp_thin.estimation.tail_error import is_heavy
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Values of one series that a thread handles at once.
BLOCK = 2**15


class Estimates(NamedTuple):
    """The statistics and MCSEs, with a row for each element."""

    table: Array  # as `estimate` returns it
    heavy: Array  # whether a tail is too heavy for an error bar
    tail_counts: Array  # the values in the fuller tail


class ErrorModel:
    """The errors of averages over some points. Without `source` its own error is left out."""

    def __init__(self, balance: Balance, source: SourceError | None) -> None:
        self.balance, self.source = balance, source
        self.z, self.imbalance = balance.z, balance.imbalance

    @cached_property
    def regressions(self) -> Regressions:
        """The fits of a series on the points."""
        return Regressions(self.balance)

    def estimates(
        self,
        values: Array,
        wanted: Levels,
        recorded: Array | None = None,
        measured: Array | None = None,
    ) -> Estimates:
        """Return the statistics and MCSEs of (run, point, element) values.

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
        """Return (element, 3): 1 / ESS of (element, point) values' means, sds and tails."""
        if self.z.shape[1]:
            _ = self.regressions

        def judge(part: slice) -> Array:
            statistics = Statistics(np.ascontiguousarray(values[part, None]), Levels(TAILS))
            variances = self._variances(statistics.series, statistics.outer_variances())
            shares = variances / np.maximum(statistics.series.var(axis=2, ddof=1), 1 / len(self.z))
            return np.c_[shares[:, :2], shares[:, 2:].mean(axis=1)]

        return np.concatenate(spread(judge, slices(len(values), BLOCK // values.shape[1])))

    def inverse_ess_of_others(self) -> float:
        """Return 1 / ESS for the mean of a function that the points were not balanced on."""
        return self.imbalance.other / len(self.z) + (self.source.other if self.source else 0.0)

    def _variances(self, series: Array, outer: Array) -> Array:
        """Return the variances of the averages of (element, statistic, point) series."""
        of_points, of_source = self.terms(series, outer)
        return of_points + of_source * series.var(axis=2, ddof=1)

    def terms(self, series: Array, outer: Array) -> tuple[Array, Array]:
        """Return the sum of the balance and tail terms, and the source's 1 / ESS."""
        n, variances = series.shape[2], series.var(axis=2, ddof=1)
        if not self.z.shape[1] or not variances.any():
            return variances / n + outer, np.zeros(variances.shape)
        linear, quadratic, erring, correlations = self.regressions.shares(series)
        total = variances * erring / n + outer * (1 - linear)
        if (source := self.source) is None:
            return total, np.zeros(total.shape)
        errors = source.following(correlations, linear.ravel(), quadratic.ravel())
        return total, errors.reshape(total.shape)

    def _parameter_errors(self, statistics: Statistics, recorded: Array) -> Array:
        """Return (element, statistic) MCSEs, from the imbalance and the source's recorded ones."""
        n, variances = statistics.series.shape[2], statistics.series.var(axis=2, ddof=1)
        shares = np.empty(variances.shape)
        shares[:, :2] = self.imbalance[:2]
        shares[:, 2:] = self.imbalance.of_quantiles(statistics.all_levels())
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
    table = np.column_stack([statistics.table(), errors, ess])
    lower, upper = statistics.lower, statistics.upper
    heavy = is_heavy(statistics.ordered, np.maximum(lower.shape, upper.shape))
    return Estimates(table, heavy, np.maximum(lower.exceedances, upper.exceedances))
