"""The source's Monte Carlo standard errors, ESS and R-hat, from sums over batches of draws."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.numerics.kernels.ranks import error_sums, score_sums
from sp_thin.numerics.matrix.autocorrelation import (
    split_r_hat,
    variance_of_mean,
)
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.types import Array


def batch_sums(z: Array, tails: Array, weights: Array | None, starts: Array) -> Array:
    """Return (column, 5, batch) as `error_sums` fills it, for (column, draw) values."""
    sums = np.empty((len(z), 5, len(starts)))
    weights = np.ones(z.shape[1]) if weights is None else weights
    z, tails, weights, starts = map(np.ascontiguousarray, (z, tails, weights, starts))
    error_sums(z, tails, weights, starts, sums)
    return sums


class Errors(NamedTuple):
    """The source's Monte Carlo errors. The first two fields are (column, statistic), in sds."""

    mcse: Array
    unit_error: Array
    ess_tail: Array


@np.errstate(divide="ignore", invalid="ignore")
def monte_carlo_errors(means: Array, columns: SortedColumns, shares: Array, size: int) -> Errors:
    """Return the errors for `size` draws, from batch means of z, z^2 and the two tail shares."""
    errors = np.sqrt(variance_of_mean(means)).T
    # A quantile errs by its probability's error times the quantile function's slope.
    half_width = np.clip(errors[:, 2:], 0.01, 0.05)
    slope = (columns.quantiles(TAILS + half_width) - columns.quantiles(TAILS - half_width)) / (
        2 * half_width
    )

    def by_statistic(series_errors: Array) -> Array:
        return np.column_stack(
            [
                series_errors[:, 0],
                series_errors[:, 1] / 2,
                series_errors[:, 1],
                series_errors[:, 2:] * slope,
            ]
        )

    squares = np.square(columns.values)
    if (weights := columns.weights) is None:
        kurtosis = np.vecdot(squares, squares) / squares.shape[1]
    else:
        kurtosis = np.vecdot(squares * weights, squares)
    variances = shares * (1 - shares)
    units = np.column_stack([np.ones(len(shares)), kurtosis - 1, variances])
    # Like ArviZ, count an indicator that never changes as perfectly mixed.
    ess = np.where(variances > 1e-12, variances / np.square(errors[:, 2:]), size).min(axis=1)
    ess_tail = np.where(np.isfinite(ess), ess, np.nan)
    return Errors(by_statistic(errors), by_statistic(np.sqrt(units.clip(0))), ess_tail)


class RankScores:
    """R-hat and the bulk ESS, from normal scores of the ranks of draws in batches."""

    def __init__(self, edges: Array) -> None:
        self.size, self.edges = edges[-1, -1], edges
        self.table = ndtri((np.arange(2 * self.size - 1) / 2 + 5 / 8) / (self.size + 1 / 4))
        self.sizes = np.diff(self.edges)
        self.batches = np.repeat(np.arange(self.sizes.size, dtype=np.int32), self.sizes.ravel())

    def mixing(self, columns: SortedColumns) -> tuple[Array, Array]:
        """Return each column's R-hat and bulk ESS."""
        scores = np.zeros((len(order := columns.order), 4, self.sizes.size))
        score_sums(columns.values, order, self.table, self.batches, scores)
        mean, square = scores[:, :2].sum(axis=2).T / self.size
        scores = scores.swapaxes(0, 1).reshape(4, -1, *self.sizes.shape) / self.sizes
        ess = (square - mean**2) / np.maximum(variance_of_mean(scores[0]), 1e-300)
        return np.fmax(*split_r_hat(scores[::2], scores[1::2], self.edges)), ess
