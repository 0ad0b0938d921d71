"""A long run, in two passes over its blocks, wherever those come from.

The first measures the columns, and takes the subsample on which the solvers run. The second sums
the covariance and the batches behind the Monte Carlo errors, and counts the draws around the
subsample's tail quantiles, which refines them.
"""

from functools import cached_property

import numpy as np

from sp_thin.data.containers.layout import Layout
from sp_thin.data.streaming import tasks
from sp_thin.data.streaming.blocks import Blocks, ThreadBlocks
from sp_thin.methods.support.solve import Known
from sp_thin.numerics.matrix.autocorrelation import batch_edges
from sp_thin.numerics.matrix.axes import Axes, axes_of, principal_axes
from sp_thin.numerics.matrix.calibration_weights import (
    PAIRED_COLUMNS,
    matching_weights,
    moment_gaps,
)
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import merged_scaling
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Where draws are counted around a quantile of the subsample, in its standard errors.
PROBES = np.array([-5.0, -1.5, 0.0, 1.5, 5.0])
# Batches behind a Monte Carlo error, each costing some doubles a column.
BATCHES = 256
# The subsample is weighted to match a column for each so many of its rows.
ROWS_PER_COLUMN = 200


class LongRun:
    """About `kept` draws that stand for all of them, and sums over all."""

    def __init__(
        self,
        layout: Layout,
        weights: Array | None,
        kept: int,
        rng: np.random.Generator,
        covariance: bool,
    ) -> None:
        self.blocks: Blocks
        if any(layout.dataset.variables[name].chunks for name in layout.filled()):
            from sp_thin.data.streaming.dask_blocks import DaskBlocks

            self.blocks = DaskBlocks(layout, weights)
        else:
            self.blocks = ThreadBlocks(layout, weights)
        self._take_subsample(layout, kept, rng)
        self.edges = batch_edges(layout.rows.lengths, BATCHES)
        if len(self.sample.varying):
            self._scan(layout.size, covariance or layout.width <= PAIRED_COLUMNS)

    def _take_subsample(self, layout: Layout, kept: int, rng: np.random.Generator) -> None:
        masses = np.cumsum([0.0, *self.blocks.masses()])
        counts = np.diff(np.floor(masses * (kept / masses[-1]) + rng.random())).astype(int)
        arguments = list(zip(counts.tolist(), rng.integers(2**63, size=len(counts)), strict=True))
        parts, values, taken = [], np.empty((counts.sum(), layout.width), layout.dtype), 0
        for part, kept_rows in self.blocks.each("reading, first pass", tasks.measure, arguments):
            parts.append(part)
            values[taken : taken + len(kept_rows)] = kept_rows
            taken += len(kept_rows)
        layout.require_finite(merged_scaling([(part.whole, 1.0) for part in parts]))
        scaling = merged_scaling([(part.weighted, part.mass) for part in parts if part.mass])
        rows, times = map(np.concatenate, zip(*(part[3:] for part in parts), strict=True))
        values = values[:taken]
        if (np.diff(rows) < 0).any():  # a block may hold some draws of several chains
            rows, values, times = (array[np.argsort(rows)] for array in (rows, values, times))
        self.rows = rows
        self.sample = Sample.of(values, None if times.max() == 1 else times.astype(float), scaling)

    def _scan(self, size: int, covariance: bool) -> None:
        sample, starts = self.sample, self.edges[:, :-1].ravel()
        levels = (TAILS[:, None] + np.sqrt(TAILS.prod() / len(sample)) * PROBES).clip(0, 1)
        # Each draw as often as it was taken: then a plain sort does, which is quicker.
        again = slice(None) if sample.weights is None else sample.spaced_rows(len(sample))

        def probes_of(part: slice) -> Array:
            z = np.sort(sample.columns(part)[:, again], axis=1)
            return z[:, (levels.ravel() * (z.shape[1] - 1)).astype(int)]

        probes = np.ascontiguousarray(np.concatenate(spread(probes_of, sample.column_blocks())).T)
        arguments = [(sample.scaling, probes, starts, covariance)] * len(self.blocks)
        totals = self.blocks.total("reading, second pass", tasks.scan, arguments)
        self._moments = totals.moments / size if covariance else None
        probes, shares = (
            array.reshape(2, len(PROBES), -1) for array in (probes, totals.below / size)
        )
        self._middles = probes[:, len(PROBES) // 2]
        self.tails = np.array(
            [
                [
                    np.interp(level, shares[side, :, k], probes[side, :, k])
                    for k in range(len(sample.varying))
                ]
                for side, level in enumerate(TAILS)
            ]
        ).T
        # (column, 5, batch), as from `error_sums`, with the tails at the middle probes.
        self.sums = np.zeros((len(sample.varying), 5, len(starts)))
        for batches, sums in totals.batches:
            self.sums[:, :, batches] += sums.T

    @cached_property
    def matched(self) -> Sample:
        """The subsample, weighted to have the moments and the tail shares of all the draws."""
        sample, p = self.sample, len(self.sample.varying)
        spaced = slice(None, None, -(-p * ROWS_PER_COLUMN // len(sample)))
        second = None if self._moments is None else self._moments[:-1][spaced, spaced]
        shares = (self.sums[spaced, 2:4].sum(axis=2) / self.sums[0, 4].sum()).T.astype("f4")
        cuts = self._middles[:, None, spaced].astype("f4")

        def gaps_of(rows: slice) -> Array:
            z = np.ascontiguousarray(
                sample.coordinates(np.arange(rows.start, rows.stop))[:, spaced]
            )
            return np.hstack([moment_gaps(z, second), *((z <= cuts) - shares[:, None])])

        gaps = np.empty((len(sample), gaps_of(slice(0, 1)).shape[1]), np.float32)
        for rows in slices(len(sample), 2**20 // gaps.shape[1]):
            gaps[rows] = gaps_of(rows)
        weights = matching_weights(gaps, sample.weights)
        return Sample.of(sample.draws, weights, sample.scaling)

    def known(self) -> Known:
        """Return what calibration should take from all the draws."""
        return Known(self.axes(), self.tails)

    def axes(self) -> Axes:
        """Return the principal axes: of all the draws if they were summed, else of the sample."""
        if self._moments is not None:
            return axes_of(self._moments[-1], np.array(self._moments[:-1], order="F"))
        axes = principal_axes(self.sample)
        return axes._replace(mean=np.zeros_like(axes.mean))
