"""What the full chain says, how sure it is, and how far off thinning would be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.diagnostics.mixing import batch_edges, batch_means, split_r_hat, variance_of_mean
from sp_thin.kernels.ranks import normal_scores
from sp_thin.runtime.threads import spread
from sp_thin.sample.quantiles import TAILS, SortedColumns, tail_quantiles
from sp_thin.sample.sample import Sample
from sp_thin.sample.thinning import thinned_rows
from sp_thin.types import Array

STATISTICS = ("mean", "sd", "var", "q5", "q95")
# Start offsets of thinning, at most. Beyond this they are spaced evenly over the stride.
MAX_OFFSETS = 2048
# Batches behind a Monte Carlo error: more gives a steadier estimate, fewer a quicker one.
BATCHES = 512


class Baseline(NamedTuple):
    """One row a varying column. The first four are (column, statistic), in standard deviations."""

    truth: Array
    thinning_mean: Array  # over the offsets
    thinning_sd: Array
    mcse: Array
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


def error_series(z: Array, tails: Array, weights: Array | None) -> list[Array]:
    """Return the series whose means err as the mean, variance and tail probabilities do."""
    series = [z, np.square(z), z <= tails[:, :1], z <= tails[:, 1:]]
    if weights is None:
        return series
    return [(one - level) * weights for one, level in zip(series, (0, 1, *TAILS), strict=True)]


@np.errstate(divide="ignore", invalid="ignore")
def monte_carlo_errors(means: Array, columns: SortedColumns) -> tuple[Array, Array]:
    """Return the MCSE of each statistic and the tail ESS, from batch means of `error_series`."""
    errors = np.sqrt(variance_of_mean(means)).T
    # A quantile errs by its probability's error times the quantile function's slope.
    reach = np.clip(errors[:, 2:], 0.01, 0.05)
    slope = (columns.quantiles(TAILS + reach) - columns.quantiles(TAILS - reach)) / (2 * reach)
    mcse = np.column_stack([errors[:, 0], errors[:, 1] / 2, errors[:, 1], errors[:, 2:] * slope])
    ess_tail = TAILS[0] * TAILS[1] / np.square(errors[:, 2:]).max(axis=1)
    return mcse, np.where(np.isfinite(ess_tail), ess_tail, np.nan)


def baseline_of(chain: Sample, chains: int, n: int) -> Baseline:
    """Return the baseline of draws held in memory, chain after chain."""
    size, weights = len(chain), chain.weights
    thinned = thinning_rows(size, n, weights)
    edges = batch_edges(chains, size // chains, BATCHES)
    table = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))

    def measure(part: slice) -> Baseline:
        z = chain.columns(part)
        order = np.argsort(z, axis=1)
        columns = SortedColumns(z, weights, order)
        tails = columns.quantiles(TAILS)
        mean = np.average(z, axis=1, weights=weights)
        variance = np.average(np.square(z), axis=1, weights=weights) - mean**2
        truth = np.column_stack([mean, np.sqrt(variance), variance, tails])
        thinning = statistics(z.take(thinned, axis=1))
        means = np.stack([batch_means(one, edges) for one in error_series(z, tails, weights)])
        mcse, ess_tail = monte_carlo_errors(means, columns)

        scores = np.empty((2, *z.shape))
        normal_scores(columns.values, order, table, scores[0], scores[1])
        levels = batch_means(scores, edges)
        ess_bulk = scores[0].var(axis=1) / np.maximum(variance_of_mean(levels[0]), 1e-300)
        r_hat = np.fmax(
            *split_r_hat(levels, batch_means(np.square(scores, out=scores), edges), edges)
        )
        return Baseline(
            truth, thinning.mean(axis=1), thinning.std(axis=1), mcse, r_hat, ess_bulk, ess_tail
        )

    parts = spread(measure, chain.column_blocks())
    return Baseline(*map(np.concatenate, zip(*parts, strict=True)))
