"""`funcs=`: the outputs that the points are aimed at, at all the draws and at any new points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.compaction.input_draws import Draws
from sp_thin.data.containers.funcs import FuncError, Funcs, evaluated
from sp_thin.data.containers.layout import Layout, as_columns
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.streaming.source import Source
from sp_thin.methods.aimed import Aimed
from sp_thin.numerics.matrix.association import spaced
from sp_thin.numerics.matrix.sample import weighted_rows
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# A function of a long run is given about so many bytes of draws at a time.
BLOCK_BYTES = 2**24
# It is tried again at so many draws, and must give the same values to this share of their sd.
TESTED_DRAWS, AGREEMENT = 16, 1e-3


class AimedOutputs(NamedTuple):
    """The values of `funcs`, for the same kept rows as the draws have."""

    funcs: Funcs
    draws: Layout
    layout: Layout  # of the outputs
    values: Array  # its matrix

    @classmethod
    def of(cls, funcs: Funcs, draws: Draws) -> "AimedOutputs":
        """Evaluate the functions once at each draw, or raise `FuncError`."""
        layout = Layout(_at_all_draws(funcs, draws), list(funcs), draws.layout.rows)
        values = layout.matrix().astype(np.float64)
        gaps = ~np.isfinite(values)
        gaps[:, layout.missing] = True
        for name in layout.holding(gaps.any(axis=0)):
            rows = np.flatnonzero(gaps[:, layout.variables[name].columns].any(axis=1))
            first = layout.place_of(int(layout.rows.stored(rows[0])))
            raise FuncError(name, f"gives NaN or inf at {len(rows):,} of the draws, first {first}")
        return cls(funcs, draws.layout, layout, values)

    def aimed(self, source: Source) -> Aimed | None:
        """Return the outputs with a source's weights, unless they are all constant."""
        whole, _ = weighted_rows(self.values, source.weights)
        return Aimed(self.values[source.rows], whole, self.at) if len(whole.varying) else None

    @np.errstate(all="ignore")
    def at(self, points: Array) -> Array:
        """Return the (point, column) outputs, which may be NaN, or raise `FuncError`."""
        found = evaluated(self.funcs, self.draws.as_draws(points))
        for name, array in found.items():
            if array.shape[2:] != self.layout.dataset[name].shape[2:]:
                raise FuncError(name, "returns another shape for other draws")
        return np.hstack([as_columns(array.values)[0] for array in found.values()], dtype=float)

    def finite_at(self, points: Array) -> Array:
        """Return the outputs at the final points, which must all have one."""
        values = self.at(points)
        for name in self.layout.holding(~np.isfinite(values).all(axis=0)):
            raise FuncError(name, "gives NaN or inf at a support point")
        return values

    def require_repeatable(self, draws: Array, rows: Array) -> None:
        """Refuse a function with noise, or one that depends on the other draws it is given."""
        tested = spaced(len(rows), TESTED_DRAWS)
        errors = np.abs(self.at(draws[tested]) - self.values[rows[tested]])
        allowed = AGREEMENT * scaling_of(self.values).sd + 1e-6 * np.abs(self.values[0])
        for name in self.layout.holding(~(errors <= allowed).all(axis=0)):
            raise FuncError(name, "gives other values when it is given the same draws again")


def _at_all_draws(funcs: Funcs, draws: Draws) -> xr.Dataset:
    dataset = draws.groups.draws(draws.group)
    parts = [evaluated(funcs, block) for block in _blocks(dataset, draws)]
    outputs = {}
    for name, first in parts[0].items():
        if any(part[name].shape[2:] != first.shape[2:] for part in parts):
            raise FuncError(name, "returns another shape for other draws")
        values = np.concatenate([part[name].values for part in parts], axis=1)
        labels = {dim: first.indexes[dim] for dim in first.dims[2:] if dim in first.indexes}
        outputs[name] = xr.DataArray(values, labels, first.dims)
    return xr.Dataset(outputs, {dim: dataset.get_index(dim) for dim in SAMPLE_DIMS})


def _blocks(dataset: xr.Dataset, draws: Draws) -> Iterator[xr.Dataset]:
    """Yield the draws whole, or for a long run some of every chain at a time."""
    if not draws.source.run:
        yield dataset
        return
    length = dataset.sizes["draw"]
    for part in track(slices(length, BLOCK_BYTES * length // dataset.nbytes), "evaluating funcs"):
        yield dataset.isel(draw=part)
