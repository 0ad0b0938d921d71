"""A source too large to load: two passes over Dask blocks, on the user's scheduler.

The first measures the columns, and takes a pilot sample. The second reduces each block to its share
of the subsample on which the solvers run. It also sums the covariance, and counts the draws
around the pilot's tail quantiles, which sharpens them.
"""

import dask
import numpy as np

from sp_thin.posterior import tasks
from sp_thin.posterior.blocks import blocks_of, tree_sum
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.source import Source
from sp_thin.runtime.progress import stage
from sp_thin.sample.axes import axes_of, principal_axes
from sp_thin.sample.quantiles import TAILS, SortedColumns
from sp_thin.sample.sample import Sample
from sp_thin.sample.scaling import merged_scaling
from sp_thin.support.solve import Known
from sp_thin.types import Array

# Up to this many columns the covariance is that of all the draws; beyond, the subsample's.
COVARIANCE_COLUMNS = 1000
PILOT_ROWS = 2**14
# Where draws are counted around a quantile of the pilot, in its standard errors.
PROBES = np.array([-5.0, -2.5, -1.0, 0.0, 1.0, 2.5, 5.0])


class ChunkedSource(Source):
    """A source of which only about `kept` draws are ever in memory."""

    def __init__(
        self, layout: Layout, weights: Array | None, kept: int, rng: np.random.Generator
    ) -> None:
        self.layout, self.weights, self.blocks = layout, weights, blocks_of(layout)
        share = min(kept, PILOT_ROWS) / layout.size
        with stage("reading, first pass"):
            measured = dask.compute(*(b.task(tasks.measure, weights, share) for b in self.blocks))
        layout.require_finite(merged_scaling([(part.whole, 1.0) for part in measured]))
        scaling = merged_scaling([(part.weighted, part.mass) for part in measured if part.mass])
        if not scaling.sd.any():
            self.sample, self.rows = Sample.of(scaling.low[None], None, scaling), np.arange(1)
            return

        masses = np.cumsum([0.0, *(part.mass for part in measured)])
        lengths = np.array([len(part.pilot) for part in measured])
        pilot_weights = np.repeat(np.diff(masses) / lengths.clip(1), lengths)
        pilot = Sample.of(np.concatenate([part.pilot for part in measured]), pilot_weights, scaling)
        probes = _probes(pilot)
        del measured, pilot

        counts = np.diff(np.floor(masses * (kept / masses[-1]) + rng.random())).astype(int)
        seeds = rng.integers(2**63, size=len(counts))
        reduced = [
            block.task(tasks.reduce, weights, scaling, int(count), int(seed))
            for block, count, seed in zip(self.blocks, counts, seeds, strict=True)
            if count
        ]
        below = tree_sum([b.task(tasks.count_below, weights, scaling, probes) for b in self.blocks])
        sums = None
        if np.count_nonzero(scaling.sd) <= COVARIANCE_COLUMNS:
            sums = tree_sum([b.task(tasks.second_moments, weights, scaling) for b in self.blocks])
        with stage("reading, second pass"):
            reduced, below, self._sums = dask.compute(reduced, below, sums)

        self.rows, values, times = map(np.concatenate, zip(*reduced, strict=True))
        self.sample = Sample.of(values, None if times.max() == 1 else times.astype(float), scaling)
        self.tails = _tails(probes, below / layout.size)

    def known(self) -> Known:
        """Return the axes and the tail quantiles of all the draws."""
        if self._sums is not None:
            sums = self._sums / self.layout.size
            return Known(axes_of(sums[-1], np.asfortranarray(sums[:-1])), self.tails)
        axes = principal_axes(self.sample)
        return Known(axes._replace(mean=np.zeros_like(axes.mean)), self.tails)


def _probes(pilot: Sample) -> Array:
    """Return (probe, column) standardized values around the 5%, then the 95% quantile."""
    error = np.sqrt(TAILS[0] * TAILS[1] / len(pilot))
    levels = (TAILS[:, None] + error * PROBES).clip(0, 1).ravel()
    blocks = (SortedColumns(pilot.columns(part), pilot.weights) for part in pilot.column_blocks())
    return np.concatenate([columns.quantiles(levels) for columns in blocks]).T


def _tails(probes: Array, shares: Array) -> Array:
    """Return (column, 2) quantiles, given the share of the draws at or below each probe."""
    tails = np.empty((probes.shape[1], len(TAILS)))
    for side, level in enumerate(TAILS):
        near = slice(side * len(PROBES), (side + 1) * len(PROBES))
        for column in range(len(tails)):
            tails[column, side] = np.interp(level, shares[near, column], probes[near, column])
    return tails
