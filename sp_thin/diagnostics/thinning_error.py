"""The baseline for any n points: the statistics of all the draws, and thinning's error in them."""

from typing import NamedTuple

import numpy as np

from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.energy_comparison import Energies, energies_of, estimated_energies
from sp_thin.diagnostics.mcse import RankScores, batch_sums, monte_carlo_errors
from sp_thin.numerics.matrix.autocorrelation import (
    batch_edges,
    independent_edges,
)
from sp_thin.numerics.matrix.copies import with_copies_together
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns, tail_quantiles
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.thinning import jittered_rows, thinning_rows
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Batches behind a Monte Carlo error: more gives a steadier estimate, fewer a quicker one.
BATCHES = 512
# From this many columns on, a quarter of the batches is used.
MANY = 1000
# Thinned samples read from a long run: as many as fit in these bytes, within the limits.
THINNED_BYTES, THINNED_LIMITS = 2**24, (6, 96)
# Its draws that are ranked for R-hat, at most. They stand in their order, and carry no weights.
RANKED_ROWS = 2**14


class Baseline(NamedTuple):
    """The statistics of all the draws and thinning's errors, with a row for each varying column.

    The first five fields are (column, statistic), in standard deviations.
    """

    truth: Array
    thinning_mean: Array  # over the offsets
    thinning_sd: Array
    mcse: Array
    unit_error: Array  # sqrt(k) times the standard error from k independent draws
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array


class LongRunSums(NamedTuple):
    """Standardized statistics of a whole long run, which its subsample cannot give."""

    sums: Array  # as from `batch_sums`
    edges: Array  # of those batches
    tails: Array
    thinned: Array  # (offset, n, column)
    ranked: Sample  # draws in their order, for R-hat
    lengths: Array  # how many of those each chain has


def statistics(values: Array) -> Array:
    """Return `record.STATISTICS` along the last axis, of equally weighted values."""
    variance = values.var(axis=-1)
    moments = np.stack([values.mean(axis=-1), np.sqrt(variance), variance], axis=-1)
    return np.concatenate([moments, tail_quantiles(values)], axis=-1)


def baseline_of(
    sample: Sample, lengths: Array | None, n: int, whole: LongRunSums | None = None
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
        columns = SortedColumns(z, sample.weights)
        ranked = SortedColumns(whole.ranked.columns(part), None) if whole else columns
        r_hat, ess_bulk = ranks.mixing(ranked)  # first, since the order that it finds sorts them
        if whole:
            tails, sums = whole.tails[part], whole.sums[part]
            thinning = statistics(np.moveaxis(whole.thinned[:, :, part], 2, 0).astype(np.float64))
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
        if whole:  # some of its draws cannot show how many all of them are worth
            ess_bulk = 1 / np.square(mcse[:, 0]).clip(1e-300)
        spreads = thinning.mean(axis=1), thinning.std(axis=1), mcse, unit_error
        return Baseline(truth, *spreads, r_hat, ess_bulk, ess_tail)

    blocks = sample.column_blocks()
    rounds = track(slices(len(blocks), 8), "diagnostics")
    parts = [part for batch in rounds for part in spread(measure, blocks[batch])]
    return Baseline(*map(np.concatenate, zip(*parts, strict=True)))


def shuffled_order(size: int) -> Array:
    """Return the fixed random order in which rows that are no Markov chain are scored."""
    return np.random.default_rng(0).permutation(size)


def gathered_order(source: Source, markov: bool) -> Array | None:
    """Return the rows with each draw's copies side by side, if any stand apart."""
    size = len(source.sample)
    return with_copies_together(source.sample, np.arange(size) if markov else shuffled_order(size))


class ThinningComparison:
    """The source's own statistics and errors, and thinning's at n points.

    Rows that are no Markov chain are shuffled first, and have no R-hat.
    """

    def __init__(self, source: Source, n: int, markov: bool) -> None:
        self.size, self._sample = source.layout.size, source.sample
        self._whole = _long_run_sums(source, n) if markov else None
        if not markov:
            sample, order = source.sample, shuffled_order(len(source.sample))
            self._sample = Sample.of(sample.draws[order], sample.weights_of(order), sample.scaling)
        self.baseline = baseline_of(
            self._sample, source.lengths if markov else None, n, self._whole
        )
        if (rows := gathered_order(source, markov)) is not None:
            sample, lengths = source.sample, source.lengths if markov else np.array([len(rows)])
            together = Sample.of(sample.draws[rows], sample.weights_of(rows), sample.scaling)
            counted = baseline_of(together, lengths, n)
            errors = {name: getattr(counted, name) for name in ("mcse", "ess_bulk", "ess_tail")}
            self.baseline = self.baseline._replace(**errors)
        if not markov:
            self.baseline.r_hat[:] = np.nan

    def energies(self, points: Array, basis: Array | None) -> Energies:
        """Return the energy distances of points in the draws' units, and of thinning."""
        if self._whole is None:
            return energies_of(self._sample, points, basis)
        x = self._sample.standardize(points).astype(np.float32)
        return estimated_energies(self._whole.thinned, x, self.size)


def _long_run_sums(source: Source, n: int) -> LongRunSums | None:
    """Read the statistics that need the whole of a long run."""
    if source.run is None:
        return None
    layout, sample = source.layout, source.sample
    offsets = int(np.clip(THINNED_BYTES // (4 * n * len(sample.varying)), *THINNED_LIMITS))
    thinned = thinning_rows(layout.size, n, source.weights, offsets).ravel()
    counted = None if source.weights is None else source.weights > 0
    count = min(max(RANKED_ROWS, 16 * layout.chains), len(sample))
    ranked = np.unique(jittered_rows(layout.size, count, counted, np.random.default_rng(0)))
    read = Sample.of(source.values_at(np.append(thinned, ranked)), None, sample.scaling)
    return LongRunSums(
        source.run.sums,
        source.run.edges,
        source.run.tails,
        read.coordinates(np.arange(len(thinned))).reshape(-1, n, len(sample.varying)),
        Sample.of(read.draws[len(thinned) :].copy(), None, sample.scaling),
        np.bincount(layout.rows.chain_of(ranked)),
    )
