"""Weighted draws, and their map to and from standardized columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sp_thin.numerics.matrix.distances import mean_distances_within
from sp_thin.numerics.matrix.rounding import steps_of
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS, Scaling, is_rounding, scaling_of
from sp_thin.numerics.matrix.thinning import thinned_rows
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Rows that show how finely a column is stored.
ROUNDING_ROWS = 16


@dataclass(frozen=True)
class Sample:
    """Draws in their own units. Standardized views leave the constant columns out."""

    draws: Array
    weights: Array | None  # positive, with mean 1
    scaling: Scaling
    varying: Array  # the numbers of the columns that are not constant

    @classmethod
    def of(
        cls, draws: Array, weights: Array | None = None, scaling: Scaling | None = None
    ) -> "Sample":
        """Wrap finite draws with positive weights; `scaling` may describe a longer run."""
        weights = None if weights is None else weights / weights.mean()
        scaling = scaling_of(draws, weights) if scaling is None else scaling
        scaling = scaling._replace(sd=np.where(is_rounding(draws, scaling), 0.0, scaling.sd))
        return cls(draws, weights, scaling, np.flatnonzero(scaling.sd > 0))

    def __len__(self) -> int:
        return len(self.draws)

    def standardize(self, values: Array) -> Array:
        """Return rows of raw values as standardized varying columns."""
        if len(self.varying) == values.shape[1]:
            return self.scaling.standardize(values)
        return self.scaling.standardize(values[:, self.varying], self.varying)

    def restore(self, points: Array) -> Array:
        """Return standardized points in the draws' units, constant columns included."""
        mean, sd = self.scaling.mean[self.varying], self.scaling.sd[self.varying]
        if len(self.varying) == len(self.scaling.sd):
            return mean + points * sd
        values = np.tile(self.scaling.mean.clip(*self.scaling[:2]), (len(points), 1))
        values[:, self.varying] = mean + points * sd
        return values

    def bounds(self) -> tuple[Array, Array]:
        """Return the standardized range."""
        low, high = self.standardize(np.stack([self.scaling.low, self.scaling.high]))
        return low, high

    def columns(self, part: slice | Array) -> Array:
        """Return (column, draw) standardized values, for some places among the varying columns."""
        columns = self.varying[part]
        z = np.empty((len(columns), len(self)))
        for rows in slices(len(self), BLOCK_ELEMENTS // 8 // len(columns)):
            z[:, rows] = self.draws[rows, as_slice(columns)].T
        z -= self.scaling.mean[columns, None]
        z /= self.scaling.sd[columns, None]
        return z

    def column_blocks(self) -> list[slice]:
        """Cut the varying columns into blocks that fit the cache and keep two threads busy."""
        p = len(self.varying)
        return slices(p, min(2 * BLOCK_ELEMENTS // len(self), -(-p // 2)))

    def coordinates(self, rows: Array, transform: Array | None = None) -> Array:
        """Return standardized `rows` in float32, times a vector of factors or a matrix."""
        width = len(self.varying) if transform is None else transform.shape[-1]
        out = np.empty((len(rows), width), np.float32)

        def fill(part: slice) -> None:
            z = self.standardize(self.draws.take(rows[part], axis=0))
            if transform is not None:
                z = z @ transform if transform.ndim == 2 else z * transform
            out[part] = z

        spread(fill, slices(len(rows), max(BLOCK_ELEMENTS // len(self.varying), 64)))
        return out

    def block(self, rows: Array, columns: Array) -> Array:
        """Return some (row, column) values, standardized. `columns` counts constant ones too."""
        out = np.empty((len(rows), len(columns)))
        wide = self.draws.shape[1] > 4 * len(columns) and self.draws.flags.c_contiguous
        is_whole = np.array_equal(columns, np.arange(self.draws.shape[1]))
        for part in slices(len(rows), BLOCK_ELEMENTS // max(len(columns), 1)):
            if wide:
                values = self.draws.take(rows[part, None] * self.draws.shape[1] + columns)
            else:
                values = self.draws[rows[part]]
                values = values if is_whole else values.take(columns, axis=1)
            self.scaling.standardize(values, columns, out[part])
        return out

    @cached_property
    def mean_distances(self) -> Array:
        """Each standardized draw's weighted mean distance to them all, in quadratic time."""
        return mean_distances_within(self.coordinates(np.arange(len(self))), self.weights)

    def spaced_rows(self, count: int) -> Array:
        """Return at most `count` row numbers, evenly spaced by weight, so some may repeat."""
        return thinned_rows(len(self), min(count, len(self)), np.array([0.5]), self.weights)[0]

    def weights_of(self, rows: slice | Array) -> Array | None:
        """Return the weights of some rows, if there are weights."""
        return None if self.weights is None else self.weights[rows]

    def rounding_sds(self, columns: Array) -> Array:
        """Return the sd of some varying columns' rounding errors, over each column's own sd."""
        steps = steps_of(self.draws[self.spaced_rows(ROUNDING_ROWS)][:, columns])
        return steps / np.sqrt(12) / self.scaling.sd[columns]

    def raw_units(self) -> Array:
        """Return the factors that give standardized columns their relative scales back."""
        sd = self.scaling.sd[self.varying]
        return sd / sd.max()


def as_slice(numbers: Array) -> slice | Array:
    """Return ascending numbers as a slice if they are consecutive, which is far quicker to take."""
    consecutive = len(numbers) and numbers[-1] - numbers[0] == len(numbers) - 1
    return slice(numbers[0], numbers[-1] + 1) if consecutive else numbers


def weighted_rows(draws: Array, weights: Array | None) -> tuple[Sample, Array]:
    """Return the draws of positive weight as a sample, and their row numbers."""
    if weights is None or weights.all():
        return Sample.of(draws, weights), np.arange(len(draws))
    rows = np.flatnonzero(weights)
    return Sample.of(draws[rows], weights[rows]), rows
