"""Open the steering variables: whole if they are in memory or small, otherwise in chunks."""

from importlib.util import find_spec
from typing import Protocol

import numpy as np

from sp_thin.diagnostics.baseline import Baseline, baseline_of
from sp_thin.diagnostics.energy import Energies, energies_of
from sp_thin.posterior.layout import Layout
from sp_thin.runtime import memory
from sp_thin.sample.sample import Sample, weighted_rows
from sp_thin.sample.scaling import scaling_of
from sp_thin.support.solve import Known
from sp_thin.types import Array

# Lazy steering variables up to this size are simply loaded, which is quicker.
LOAD_BYTES = 2**27
# Draws that stand for a chunked chain: at most this many bytes or rows, at least some a point.
CORESET_BYTES, CORESET_ROWS, CORESET_PER_POINT = 2**26, 2**16, 8


class Chain(Protocol):
    """What `compact` needs of its source."""

    sample: Sample  # the draws of positive weight, or a subset that stands for them
    rows: Array  # their flat row numbers in the source

    def known(self) -> Known:
        """Return what calibration should take from the whole chain, not from `sample`."""

    def baseline(self) -> Baseline:
        """Return the chain's statistics and errors, and thinning's."""

    def energies(self, points: Array) -> Energies:
        """Return the energy distances of the points and of thinning."""


class LoadedChain:
    """A `Chain` held as one matrix."""

    def __init__(self, layout: Layout, weights: Array | None, n: int) -> None:
        matrix = layout.matrix()
        self.sample, self.rows = weighted_rows(matrix, weights)
        whole = len(self.rows) == len(matrix)
        layout.require_finite(self.sample.scaling if whole else scaling_of(matrix))
        self._all = Sample(matrix, weights, self.sample.scaling, self.sample.varying)
        self._chains, self._n = layout.chains, n

    def known(self) -> Known:  # noqa: D102
        return Known()

    def baseline(self) -> Baseline:  # noqa: D102
        return baseline_of(self._all, self._chains, self._n)

    def energies(self, points: Array) -> Energies:  # noqa: D102
        return energies_of(self._all, points)


def open_chain(layout: Layout, weights: Array | None, n: int, rng: np.random.Generator) -> Chain:
    """Return the chain for n points, refusing at once what cannot fit in memory."""
    row_bytes = layout.nbytes // layout.size
    kept = max(min(CORESET_BYTES // row_bytes, CORESET_ROWS), CORESET_PER_POINT * n)
    lazy = any(not layout.dataset.variables[name]._in_memory for name in layout.filled())
    chunked = (
        lazy
        and 2 * kept <= layout.size
        and layout.nbytes > min(LOAD_BYTES, memory.available_bytes() // 4)
    )
    if chunked and find_spec("dask"):
        from sp_thin.posterior.chunked import ChunkedChain

        needed = 3 * kept * row_bytes + memory.working_bytes(kept, layout.width, n)
        memory.require(needed, "Ask for fewer points, or steer by fewer var_names.")
        return ChunkedChain(layout, weights, n, kept, rng)

    if chunked:
        remedy = "Install Dask (the extra 'dask'), and it is read in chunks."
    elif lazy:
        remedy = "Ask for fewer points, or steer by fewer var_names."
    else:
        remedy = "Steer by fewer var_names, or save to netCDF or Zarr and pass the path."
    copied = layout.nbytes if lazy or len(layout.filled()) > 1 else 0
    memory.require(copied + memory.working_bytes(layout.size, layout.width, n), remedy)
    return LoadedChain(layout, weights, n)
