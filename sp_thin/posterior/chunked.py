"""A chain too large to load: three passes over Dask blocks, on the user's scheduler.

The first measures the columns. The second reduces each block to its share of a coreset, on which
the solvers run, and sums the covariance. The third sharpens the quantiles and sums batch means.
"""

from functools import cached_property

import dask
import numpy as np

from sp_thin.diagnostics.baseline import Baseline, monte_carlo_errors, statistics, thinning_rows
from sp_thin.diagnostics.energy import Energies, estimated_energies
from sp_thin.diagnostics.mixing import batch_edges, split_r_hat, variance_of_mean
from sp_thin.posterior import tasks
from sp_thin.posterior.blocks import blocks_of, tree_sum
from sp_thin.posterior.layout import Layout
from sp_thin.sample.axes import axes_of, principal_axes
from sp_thin.sample.quantiles import TAILS, SortedColumns
from sp_thin.sample.sample import Sample
from sp_thin.sample.scaling import merged_scaling
from sp_thin.support.solve import Known
from sp_thin.types import Array

# Up to this many columns the covariance is the whole chain's; beyond, the coreset's.
COVARIANCE_COLUMNS = 1000
# Thinned samples read for the diagnostics: as many as fit in these bytes, within the limits.
THINNED_BYTES, THINNED_LIMITS = 2**25, (6, 256)
# Batches behind a Monte Carlo error, each costing some doubles a column.
BATCHES = 256
# Where the chain's distribution is counted around a coreset quantile, in its standard errors.
PROBES = np.array([-4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0])


class ChunkedChain:
    """A `Chain` of which only a coreset of about `kept` draws is ever in memory."""

    def __init__(
        self, layout: Layout, weights: Array | None, n: int, kept: int, rng: np.random.Generator
    ) -> None:
        self._layout, self._weights, self._blocks = layout, weights, blocks_of(layout)
        measured = dask.compute(*(block.task(tasks.measure, weights) for block in self._blocks))
        layout.require_finite(merged_scaling([(whole, 1.0) for whole, _, _ in measured]))
        scaling = merged_scaling([(part, weight) for _, part, weight in measured if weight])
        p = np.count_nonzero(scaling.sd)
        if not p:
            self.sample, self.rows = Sample.of(scaling.low[None], None, scaling), np.arange(1)
            return

        masses = np.cumsum([0.0, *(weight for _, _, weight in measured)])
        counts = np.diff(np.floor(masses * (kept / masses[-1]) + rng.random())).astype(int)
        seeds = rng.integers(2**63, size=len(counts))
        reduced = [
            block.task(tasks.reduce, weights, scaling, int(count), int(seed))
            for block, count, seed in zip(self._blocks, counts, seeds, strict=True)
            if count
        ]
        offsets = int(np.clip(THINNED_BYTES // (4 * n * p), *THINNED_LIMITS))
        thinned = thinning_rows(layout.size, n, weights, offsets)
        slots = [np.flatnonzero(np.isin(thinned, block.rows())) for block in self._blocks]
        gathered = [
            block.task(tasks.gather, weights, scaling, thinned.ravel()[own])
            for block, own in zip(self._blocks, slots, strict=True)
        ]
        sums = None
        if p <= COVARIANCE_COLUMNS:
            sums = tree_sum([b.task(tasks.second_moments, weights, scaling) for b in self._blocks])
        reduced, gathered, self._sums = dask.compute(reduced, gathered, sums)

        self.rows, values, times = map(np.concatenate, zip(*reduced, strict=True))
        self.sample = Sample.of(values, None if times.max() == 1 else times.astype(float), scaling)
        self._thinned = np.empty((*thinned.shape, p), np.float32)
        for own, part in zip(slots, gathered, strict=True):
            self._thinned.reshape(-1, p)[own] = part

    def _sorted(self, part: slice) -> SortedColumns:
        return SortedColumns(self.sample.columns(part), self.sample.weights)

    @cached_property
    def _third_pass(self) -> tuple[Array, Array, Array]:
        """The chain's tail quantiles, the batch edges, and (series, column, half, batch) means."""
        layout, sample, weights = self._layout, self.sample, self._weights
        error = np.sqrt(TAILS[0] * TAILS[1] / len(sample))
        levels = (TAILS[:, None] + error * PROBES).clip(0, 1).ravel()
        probes = np.concatenate(
            [self._sorted(part).quantiles(levels) for part in sample.column_blocks()]
        )
        rough = probes.reshape(-1, 2, len(PROBES))[:, :, len(PROBES) // 2]
        edges = batch_edges(layout.chains, layout.draws, BATCHES)
        starts = edges[:, :-1].ravel()
        below, parts = dask.compute(
            tree_sum(
                [b.task(tasks.count_below, weights, sample.scaling, probes.T) for b in self._blocks]
            ),
            [
                b.task(tasks.batch_sums, weights, sample.scaling, rough, starts)
                for b in self._blocks
            ],
        )
        curves = (below.T.reshape(-1, len(PROBES)) / layout.size, probes.reshape(-1, len(PROBES)))
        tails = np.fromiter(map(np.interp, np.tile(TAILS, len(probes)), *curves), float).reshape(
            -1, 2
        )
        sums = np.zeros((*parts[0][1].shape[:2], len(starts)))
        for batches, part in parts:
            sums[:, :, batches] += part
        sums /= np.diff(edges).ravel()
        return tails, edges, sums.reshape(*sums.shape[:2], len(edges), -1)

    def known(self) -> Known:  # noqa: D102
        if self._sums is None:
            axes = principal_axes(self.sample)
            return Known(axes._replace(mean=np.zeros_like(axes.mean)), self._third_pass[0])
        sums = self._sums / self._layout.size
        return Known(axes_of(sums[-1], np.asfortranarray(sums[:-1])), self._third_pass[0])

    def baseline(self) -> Baseline:  # noqa: D102
        tails, edges, means = self._third_pass

        def measure(part: slice) -> Baseline:
            own = means[:, part]
            truth = np.column_stack([np.tile([0.0, 1.0, 1.0], (own.shape[1], 1)), tails[part]])
            thinning = statistics(np.moveaxis(self._thinned[:, :, part], 2, 0).astype(np.float64))
            mcse, ess_tail = monte_carlo_errors(own[-4:], self._sorted(part))
            r_hat, ess = split_r_hat(own[0], own[1], edges), 1 / variance_of_mean(own[-4])
            return Baseline(
                truth, thinning.mean(axis=1), thinning.std(axis=1), mcse, r_hat, ess, ess_tail
            )

        parts = map(measure, self.sample.column_blocks())
        return Baseline(*map(np.concatenate, zip(*parts, strict=True)))

    def energies(self, points: Array) -> Energies:  # noqa: D102
        x = self.sample.standardize(points).astype(np.float32)
        return estimated_energies(self._thinned, x, self._layout.size)
