"""The baseline of a source that is too large to load, in one more pass over its blocks."""

from typing import NamedTuple

import dask
import numpy as np

from sp_thin.diagnostics import baseline
from sp_thin.diagnostics.baseline import Baseline
from sp_thin.diagnostics.mixing import batch_edges, split_r_hat, variance_of_mean
from sp_thin.posterior.chunked import ChunkedSource
from sp_thin.posterior.tasks import block_sample
from sp_thin.runtime.progress import stage
from sp_thin.sample.quantiles import TAILS, SortedColumns
from sp_thin.sample.scaling import Scaling
from sp_thin.types import Array

# Thinned samples read: as many as fit in these bytes, within the limits.
THINNED_BYTES, THINNED_LIMITS = 2**25, (6, 256)
# Batches behind a Monte Carlo error, each costing some doubles a column.
BATCHES = 256


class Landmarks(NamedTuple):
    """What the subsample says of each standardized column, one a row."""

    tails: Array
    shares: Array
    quartiles: Array


def chunked_baseline(source: ChunkedSource, n: int) -> tuple[Baseline, Array]:
    """Return the baseline, and the (offset, n, column) thinned samples that it rests on."""
    layout, sample, weights = source.layout, source.sample, source.weights
    p, parts = len(sample.varying), sample.column_blocks()

    def sorted_columns(part: slice) -> SortedColumns:
        return SortedColumns(sample.columns(part), sample.weights)

    def landmarks_of(columns: SortedColumns) -> Landmarks:
        tails, quartiles = columns.quantiles(TAILS), columns.quantiles(np.array([0.25, 0.5, 0.75]))
        return Landmarks(tails, baseline.tail_shares(columns, tails), quartiles)

    found = [landmarks_of(sorted_columns(part)) for part in parts]
    landmarks = Landmarks(*map(np.concatenate, zip(*found, strict=True)))
    offsets = int(np.clip(THINNED_BYTES // (4 * n * p), *THINNED_LIMITS))
    rows = baseline.thinning_rows(layout.size, n, weights, offsets).ravel()
    slots = [np.flatnonzero(np.isin(rows, block.rows())) for block in source.blocks]
    edges = batch_edges(layout.rows.lengths, BATCHES)
    starts = edges[:, :-1].ravel()
    tasks = [
        block.task(_scan, weights, sample.scaling, landmarks, starts, rows[own])
        for block, own in zip(source.blocks, slots, strict=True)
    ]
    with stage("reading for the diagnostics"):
        scanned = dask.compute(*tasks)

    thinned = np.empty((len(rows), p), np.float32)
    sums = np.zeros((*scanned[0][1].shape[:2], len(starts)))
    for own, (batches, batch_sums, values) in zip(slots, scanned, strict=True):
        sums[:, :, batches] += batch_sums
        thinned[own] = values
    samples = thinned.reshape(-1, n, p)
    means = (sums / np.diff(edges).ravel()).reshape(*sums.shape[:2], len(edges), -1)

    def measure(part: slice) -> Baseline:
        (level, folded, square), series = means[:3, part], means[3:, part]
        truth = np.column_stack([np.tile([0.0, 1.0, 1.0], (len(level), 1)), source.tails[part]])
        thinning = baseline.statistics(np.moveaxis(samples[:, :, part], 2, 0).astype(np.float64))
        mcse, unit_error, ess_tail = baseline.monte_carlo_errors(
            series, sorted_columns(part), landmarks.shares[part], layout.size
        )
        r_hat = np.fmax(split_r_hat(level, square, edges), split_r_hat(folded, square, edges))
        spreads = thinning.mean(axis=1), thinning.std(axis=1), mcse, unit_error
        return Baseline(truth, *spreads, r_hat, 1 / variance_of_mean(series[0]), ess_tail)

    return Baseline(*map(np.concatenate, zip(*map(measure, parts), strict=True))), samples


def _scan(
    matrix: Array,
    rows: Array,
    weights: Array | None,
    scaling: Scaling,
    landmarks: Landmarks,
    starts: Array,
    wanted: Array,
) -> tuple[Array, Array, Array]:
    """Return a block's batches, their (series, column, batch) sums, and its `wanted` rows.

    The first series stand in for ranks, which need all draws at once: the distance from the median
    with its tails drawn in, its size, which shows chains that differ in scale, and its square.
    """
    z = block_sample(matrix, weights, scaling).standardize(matrix).T
    lower, median, upper = landmarks.quartiles.T[:, :, None]
    tamed = np.arcsinh(((z - median) / np.where(upper > lower, upper - lower, 1)).astype("f4"))
    batches, firsts = np.unique(np.searchsorted(starts, rows, side="right") - 1, return_index=True)
    series = [tamed, np.abs(tamed), np.square(tamed)]
    sums = [np.add.reduceat(one, firsts, axis=1, dtype=np.float64) for one in series]
    sums += list(baseline.batch_errors(z, landmarks.tails, landmarks.shares, weights, firsts))
    return batches, np.stack(sums), z.T[np.searchsorted(rows, wanted)].astype(np.float32)
