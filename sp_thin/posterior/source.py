"""The draws to compact, as one matrix: whole if in memory or small, otherwise a subsample."""

from importlib.util import find_spec

import numpy as np

from sp_thin.posterior.layout import Layout
from sp_thin.posterior.upstream import in_memory
from sp_thin.runtime import memory
from sp_thin.runtime.spelling import option
from sp_thin.sample.sample import Sample, weighted_rows
from sp_thin.sample.scaling import scaling_of
from sp_thin.support.solve import Known
from sp_thin.types import Array

# Lazily opened variables up to this size are simply loaded, which is quicker.
LOAD_BYTES = 2**27
# Draws that stand for a chunked source: at most this many bytes or rows, at least some a point.
KEPT_BYTES, KEPT_ROWS, KEPT_PER_POINT = 2**26, 2**16, 8


class Source:
    """All chains of the chosen variables, one after another."""

    layout: Layout
    weights: Array | None  # of every row, with mean 1
    sample: Sample  # the draws of positive weight, or a subsample that stands for them
    rows: Array  # their flat row numbers

    def known(self) -> Known:
        """Return what calibration should take from all the draws, where `sample` is only some."""
        return Known()

    @property
    def lengths(self) -> Array:
        """How many draws of `sample` each chain has."""
        return np.bincount(self.layout.rows.chain_of(self.rows))

    def values_at(self, rows: Array) -> Array:
        """Return a few rows of the matrix."""
        places = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        if np.array_equal(self.rows[places], rows):
            return self.sample.draws[places]
        return np.concatenate([self.layout.read(row, row + 1) for row in rows])


class LoadedSource(Source):
    """A source held as one matrix."""

    def __init__(self, layout: Layout, weights: Array | None) -> None:
        self.layout, self.weights = layout, weights
        matrix = layout.matrix()
        self.sample, self.rows = weighted_rows(matrix, weights)
        complete = len(self.rows) == len(matrix)
        layout.require_finite(self.sample.scaling if complete else scaling_of(matrix))


def open_source(layout: Layout, weights: Array | None, n: int, rng: np.random.Generator) -> Source:
    """Return the source for up to n points, refusing at once what cannot fit in memory."""
    row_bytes = layout.nbytes // layout.size
    kept = max(min(KEPT_BYTES // row_bytes, KEPT_ROWS), KEPT_PER_POINT * n)
    lazy = any(not in_memory(layout.dataset.variables[name]) for name in layout.filled())
    chunked = (
        lazy
        and 2 * kept <= layout.size
        and layout.nbytes > min(LOAD_BYTES, memory.available_bytes() // 4)
    )
    fewer = f"Ask for fewer points, or name fewer variables in {option('var_names')}."
    if chunked and find_spec("dask"):
        from sp_thin.posterior.chunked import ChunkedSource

        memory.require(3 * kept * row_bytes + memory.working_bytes(kept, layout.width, n), fewer)
        return ChunkedSource(layout, weights, kept, rng)

    remedy = fewer
    if chunked:
        remedy = "Install Dask (the extra 'dask'), and it is read in chunks."
    elif not lazy:
        remedy = (
            f"Name fewer variables in {option('var_names')}, or save to netCDF or Zarr and pass "
            "the path."
        )
    copied = layout.nbytes if lazy or not layout.is_view else 0
    memory.require(copied + memory.working_bytes(layout.size, layout.width, n), remedy)
    return LoadedSource(layout, weights)
