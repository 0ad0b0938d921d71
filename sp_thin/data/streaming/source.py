"""The draws to compact, as one matrix: all of them, or a subsample that stands for a long run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.streaming.long_run import LongRun
from sp_thin.data.streaming.subsample import subsample_bytes, subsample_size
from sp_thin.methods.support.solve import Known
from sp_thin.numerics.matrix.sample import Sample, weighted_rows
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.runtime import memory
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# Up to this many columns the covariance is that of all the draws; beyond, the subsample's.
COVARIANCE_COLUMNS = 1000


@dataclass(frozen=True)
class Source:
    """All chains of the chosen variables, one after another."""

    layout: Layout
    weights: Array | None  # of every row, with mean 1
    sample: Sample  # the draws of positive weight, or a subsample of them
    rows: Array  # their ascending row numbers
    run: LongRun | None = None  # what is known of all the draws, if `sample` is only some

    def known(self) -> Known:
        """Return what calibration should take from all the draws, where `sample` is only some."""
        return self.run.known() if self.run else Known()

    @property
    def lengths(self) -> Array:
        """How many draws of `sample` each chain has."""
        return np.bincount(self.layout.rows.chain_of(self.rows))

    def values_at(self, rows: Array) -> Array:
        """Return some rows of the matrix."""
        if self.run:
            return self.run.blocks.gather(rows)
        return self.sample.draws[np.searchsorted(self.rows, rows)]


def open_source(
    layout: Layout,
    weights: Array | None,
    n: int,
    rng: np.random.Generator,
    least: int = 0,
    covariance: bool = False,
) -> Source:
    """Return the source for up to n points, refusing at once what cannot fit in memory.

    A subsample has at `least` so many rows. With `covariance`, that of all the draws is summed.
    """
    row_bytes = layout.nbytes // layout.size
    kept = max(subsample_size(row_bytes, n, layout.chains), least)
    lazy = any(not in_memory(layout.dataset.variables[name]) for name in layout.filled())
    whole = layout.nbytes * (lazy or not layout.is_view)
    whole += memory.working_bytes(layout.size, layout.width, n)
    # Where a subsample would be a poor stand-in, it is taken only for want of memory.
    wide = layout.width > COVARIANCE_COLUMNS
    uneven = weights is not None and np.minimum(weights * kept / layout.size, 1).sum() < kept / 4
    poor = (uneven or (wide and not lazy)) and whole < memory.available_bytes() / 2
    remedy = f"Ask for fewer points, or name fewer variables in {option('var_names')}."
    if 2 * kept <= layout.size and not poor:
        memory.require(subsample_bytes(kept, row_bytes, layout.width, n), remedy)
        run = LongRun(layout, weights, kept, rng, covariance and not wide)
        return Source(layout, weights, run.sample, run.rows, run)

    memory.require(whole, remedy)
    matrix = layout.matrix()
    sample, rows = weighted_rows(matrix, weights)
    layout.require_finite(sample.scaling if len(rows) == len(matrix) else scaling_of(matrix))
    return Source(layout, weights, sample, rows)


def source_of_matrix(
    draws: Array, weights: Array | None, n: int, rng: np.random.Generator, covariance: bool
) -> Source:
    """Return the source for a plain (draw, column) matrix, as one chain."""
    dataset = xr.Dataset({"draws": (("chain", "draw", "column"), draws[None])})
    return open_source(Layout(dataset, ["draws"]), weights, n, rng, covariance=covariance)
