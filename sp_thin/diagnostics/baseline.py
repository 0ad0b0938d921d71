"""What all the draws say, how sure that is, and how far off thinning would be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.kernels.ranks import error_sums, score_sums
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.sample.mixing import batch_edges, independent_edges, split_r_hat, variance_of_mean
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


class Whole(NamedTuple):
    """What is known of a long run beside its subsample. Values are standardized."""

    sums: Array  # as from `batch_sums`
    edges: Array  # of those batches
    tails: Array
    thinned: Array  # (offset, n, column)
    ranked: Sample  # draws in their order, for R-hat
    lengths: Array  # how many of those each chain has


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


def batch_sums(z: Array, tails: Array, weights: Array | None, starts: Array) -> Array:
    """Return (column, 5, batch) as `error_sums` fills it, for (column, draw) values."""
    sums = np.empty((len(z), 5, len(starts)))
    weights = np.ones(z.shape[1]) if weights is None else weights
    z, tails, weights, starts = map(np.ascontiguousarray, (z, tails, weights, starts))
    error_sums(z, tails, weights, starts, sums)
    return sums


class Errors(NamedTuple):
    """The fields of `Baseline` that `monte_carlo_errors` finds."""

    mcse: Array
    unit_error: Array
    ess_tail: Array


@np.errstate(divide="ignore", invalid="ignore")
def monte_carlo_errors(means: Array, columns: SortedColumns, shares: Array, size: int) -> Errors:
    """Return the errors for `size` draws, from batch means of z, z^2 and the two tail shares."""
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


def baseline_of(
    sample: Sample, lengths: Array | None, n: int, whole: Whole | None = None
) -> Baseline:
    """Return the baseline of `lengths` draws of one chain after another, or of independent ones."""
    batches = BATCHES // (1 if len(sample.varying) < MANY else 4)
    if lengths is None:
        ranks = RankScores(independent_edges(len(sample), batches))
    else:
        ranks = RankScores(batch_edges(whole.lengths if whole else lengths, batches))
    edges = whole.edges if whole else ranks.edges
    size, thinned = edges[-1, -1], thinning_rows(len(sample), n, sample.weights)

    def measure(part: slice) -> Baseline:
        z = sample.columns(part)
        columns = ranked = SortedColumns(z, sample.weights)
        if whole:
            tails, sums = whole.tails[part], whole.sums[part]
            thinning = statistics(np.moveaxis(whole.thinned[:, :, part], 2, 0).astype(np.float64))
            ranked = SortedColumns(whole.ranked.columns(part), None)
        else:
            tails = columns.quantiles(TAILS)
            sums = batch_sums(z, tails, sample.weights, edges[:, :-1].ravel())
            thinning = statistics(z.take(thinned, axis=1))
        levels = sums[:, :4].sum(axis=2) / size  # ties raise a tail's share above 5%
        variance = levels[:, 1] - levels[:, 0] ** 2
        truth = np.column_stack([levels[:, 0], np.sqrt(variance), variance, tails])
        errors = (sums[:, :4] - levels[:, :, None] * sums[:, 4:]).swapaxes(0, 1)
        means = errors.reshape(4, len(z), len(edges), -1) / np.diff(edges)
        mcse, unit_error, ess_tail = monte_carlo_errors(means, columns, levels[:, 2:], size)
        r_hat, ess_bulk = ranks.mixing(ranked)
        if whole:  # some of its draws cannot show how many all of them are worth
            ess_bulk = 1 / np.square(mcse[:, 0]).clip(1e-300)
        spreads = thinning.mean(axis=1), thinning.std(axis=1), mcse, unit_error
        return Baseline(truth, *spreads, r_hat, ess_bulk, ess_tail)

    blocks = sample.column_blocks()
    rounds = track(slices(len(blocks), 8), "diagnostics")
    parts = [part for some in rounds for part in spread(measure, blocks[some])]
    return Baseline(*map(np.concatenate, zip(*parts, strict=True)))


class RankScores:
    """R-hat and the bulk ESS, from normal scores of the ranks of draws in batches."""

    def __init__(self, edges: Array) -> None:
        self.size, self.edges = edges[-1, -1], edges
        self.table = ndtri((np.arange(2 * self.size - 1) / 2 + 5 / 8) / (self.size + 1 / 4))
        self.sizes = np.diff(self.edges)
        self.batches = np.repeat(np.arange(self.sizes.size, dtype=np.int32), self.sizes.ravel())

    def mixing(self, columns: SortedColumns) -> tuple[Array, Array]:
        """Return both for each column."""
        scores = np.zeros((len(columns.values), 4, self.sizes.size))
        score_sums(columns.values, columns.order, self.table, self.batches, scores)
        mean, square = scores[:, :2].sum(axis=2).T / self.size
        scores = scores.swapaxes(0, 1).reshape(4, -1, *self.sizes.shape) / self.sizes
        ess = (square - mean**2) / np.maximum(variance_of_mean(scores[0]), 1e-300)
        return np.fmax(*split_r_hat(scores[::2], scores[1::2], self.edges)), ess
