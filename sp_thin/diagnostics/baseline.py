"""What all the draws say, how sure that is, and how far off thinning would be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.diagnostics.mixing import batch_edges, split_r_hat, variance_of_mean
from sp_thin.kernels.ranks import error_sums, score_sums
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.sample.quantiles import TAILS, SortedColumns, tail_quantiles
from sp_thin.sample.sample import Sample
from sp_thin.sample.thinning import thinned_rows
from sp_thin.types import Array

STATISTICS = ("mean", "sd", "var", "q5", "q95")
# Start offsets of thinning, at most. Beyond this they are spaced evenly over the stride.
MAX_OFFSETS = 2048
# Batches behind a Monte Carlo error: more gives a steadier estimate, fewer a quicker one.
BATCHES = 512
# From this many columns on, a quarter of the batches is used.
MANY = 1000


class Baseline(NamedTuple):
    """One row a varying column. The first five are (column, statistic), in standard deviations."""

    truth: Array
    thinning_mean: Array  # over the offsets
    thinning_sd: Array
    mcse: Array
    unit_error: Array  # sqrt(k) times the standard error from k independent draws
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array


def statistics(values: Array) -> Array:
    """Return `STATISTICS` along the last axis, of equally weighted values."""
    variance = values.var(axis=-1)
    moments = np.stack([values.mean(axis=-1), np.sqrt(variance), variance], axis=-1)
    return np.concatenate([moments, tail_quantiles(values)], axis=-1)


def thinning_rows(size: int, n: int, weights: Array | None, most: int = MAX_OFFSETS) -> Array:
    """Return (offset, n) row numbers: each thinned sample of n draws that one could have taken."""
    # With a long stride, rounding down keeps a row from being used twice.
    count = min(size // n if size >= 16 * n else -(-size // n), most)
    if weights is not None:  # a weighted stride has no whole steps, so there is no need to be few
        count = max(count, min(16, most))
    return thinned_rows(size, n, (np.arange(count) + 0.5) / count, weights)


def batch_errors(
    z: Array, tails: Array, shares: Array, weights: Array | None, starts: Array
) -> Array:
    """Return (4, column, batch) sums that err as the mean, variance and two tail shares do.

    `z` is (column, draw). `shares` holds the weight at or below each of its (column, 2) `tails`.
    """
    sums = np.empty((len(z), 5, len(starts)))
    weights = np.ones(z.shape[1]) if weights is None else weights
    z, tails, weights, starts = map(np.ascontiguousarray, (z, tails, weights, starts))
    error_sums(z, tails, weights, starts, sums)
    levels = np.column_stack([np.zeros(len(z)), np.ones(len(z)), shares])
    return (sums[:, :4] - levels[:, :, None] * sums[:, 4:]).swapaxes(0, 1)


def tail_shares(columns: SortedColumns, tails: Array) -> Array:
    """Return the weight at or below each of the (column, 2) `tails`: ties raise it above 5%."""
    ends = np.array(
        [row.searchsorted(own, "right") for row, own in zip(columns.values, tails, strict=True)]
    )
    if columns.weights is None:
        return ends / columns.values.shape[1]
    return np.take_along_axis(np.cumsum(columns.weights, axis=1), np.maximum(ends - 1, 0), axis=1)


class Errors(NamedTuple):
    """The fields of `Baseline` that `monte_carlo_errors` finds."""

    mcse: Array
    unit_error: Array
    ess_tail: Array


@np.errstate(divide="ignore", invalid="ignore")
def monte_carlo_errors(means: Array, columns: SortedColumns, shares: Array, size: int) -> Errors:
    """Return the errors for `size` draws, from the batch means of `batch_errors`."""
    errors = np.sqrt(variance_of_mean(means)).T
    # A quantile errs by its probability's error times the quantile function's slope.
    reach = np.clip(errors[:, 2:], 0.01, 0.05)
    slope = (columns.quantiles(TAILS + reach) - columns.quantiles(TAILS - reach)) / (2 * reach)

    def by_statistic(own: Array) -> Array:
        return np.column_stack([own[:, 0], own[:, 1] / 2, own[:, 1], own[:, 2:] * slope])

    squares = np.square(columns.values)
    if columns.weights is None:
        kurtosis = np.vecdot(squares, squares) / squares.shape[1]
    else:
        kurtosis = np.vecdot(squares * columns.weights, squares)
    variances = shares * (1 - shares)
    units = np.column_stack([np.ones(len(shares)), kurtosis - 1, variances])
    # Like ArviZ, count an indicator that never changes as perfectly mixed.
    ess = np.where(variances > 1e-12, variances / np.square(errors[:, 2:]), size).min(axis=1)
    ess_tail = np.where(np.isfinite(ess), ess, np.nan)
    return Errors(by_statistic(errors), by_statistic(np.sqrt(units.clip(0))), ess_tail)


def baseline_of(sample: Sample, lengths: Array, n: int) -> Baseline:
    """Return the baseline of draws held in memory, chain after chain."""
    size, weights = len(sample), sample.weights
    thinned = thinning_rows(size, n, weights)
    edges = batch_edges(lengths, BATCHES // (1 if len(sample.varying) < MANY else 4))
    table = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))

    starts, lengths = edges[:, :-1].ravel(), np.diff(edges)
    batches = np.repeat(np.arange(len(starts), dtype=np.int32), lengths.ravel())

    def measure(part: slice) -> Baseline:
        z = sample.columns(part)
        columns = SortedColumns(z, weights)
        tails = columns.quantiles(TAILS)
        shares = tail_shares(columns, tails)
        sums = batch_errors(z, tails, shares, weights, starts)
        mean, variance = sums[:2].sum(axis=2) / size
        variance += 1 - mean**2
        truth = np.column_stack([mean, np.sqrt(variance), variance, tails])
        thinning = statistics(z.take(thinned, axis=1))
        means = sums.reshape(4, len(z), *lengths.shape) / lengths
        mcse, unit_error, ess_tail = monte_carlo_errors(means, columns, shares, size)

        scores = np.zeros((len(z), 4, len(starts)))
        score_sums(columns.values, columns.order, table, batches, scores)
        bulk_mean, bulk_square = scores[:, :2].sum(axis=2).T / size
        scores = scores.swapaxes(0, 1).reshape(4, len(z), *lengths.shape) / lengths
        ess_bulk = (bulk_square - bulk_mean**2) / np.maximum(variance_of_mean(scores[0]), 1e-300)
        r_hat = np.fmax(*split_r_hat(scores[::2], scores[1::2], edges))
        spreads = thinning.mean(axis=1), thinning.std(axis=1), mcse, unit_error
        return Baseline(truth, *spreads, r_hat, ess_bulk, ess_tail)

    blocks = sample.column_blocks()
    rounds = track(slices(len(blocks), 8), "diagnostics")
    parts = [part for some in rounds for part in spread(measure, blocks[some])]
    return Baseline(*map(np.concatenate, zip(*parts, strict=True)))
