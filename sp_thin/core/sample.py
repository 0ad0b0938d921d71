"""Weighted draws, and their map to and from standardized columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sp_thin.core.kernels.pairs import Array
from sp_thin.core.threads import slices, spread

# Elements in one temporary block: more saves calls, fewer stays in cache.
BLOCK_ELEMENTS = 2**17


class Scaling(NamedTuple):
    """Each column's range, mean and standard deviation. A constant column has `sd` 0."""

    low: Array
    high: Array
    mean: Array
    sd: Array

    @np.errstate(invalid="ignore")
    def merged(self, other: "Scaling", share: float) -> "Scaling":
        """Return the scaling of both sets of rows, `other` holding `share` of the weight."""
        half_gap = other.mean / 2 - self.mean / 2
        within = np.hypot(self.sd * np.sqrt(1 - share), other.sd * np.sqrt(share))
        return Scaling(
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.mean + half_gap * share + half_gap * share,
            np.hypot(within, half_gap * (2 * np.sqrt(share * (1 - share)))),
        )

    def nonfinite(self) -> Array:
        """Tell which columns hold NaN or inf."""
        return ~(np.isfinite(self.low) & np.isfinite(self.high))

    def standardize(self, values: Array, columns: slice | Array = slice(None)) -> Array:
        """Return `values`, which hold `columns`, in float64 standard deviations from the mean."""
        sd = self.sd[columns]
        z = np.subtract(values, self.mean[columns], dtype=np.float64)
        z /= np.where(sd > 0, sd, 1.0)
        return z


def scaling_of(draws: Array, weights: Array | None = None) -> Scaling:
    """Measure the columns, never squaring a raw value, which could overflow or underflow."""

    @np.errstate(invalid="ignore")  # NaN and inf show in the range, for the caller to name
    def measure(rows: slice) -> tuple[Scaling, float]:
        block = np.array(draws[rows].T, np.float64, order="C")
        w = np.ones(block.shape[1]) if weights is None else weights[rows]
        low, high = block.min(axis=1), block.max(axis=1)
        origin = np.where(low == high, low, low / 2 + high / 2)
        width = np.where(low == high, 1.0, np.maximum(high - origin, origin - low))
        block -= origin[:, None]
        block /= width[:, None]
        mean = block @ w / w.sum()
        block -= mean[:, None]
        sd = np.sqrt(np.square(block, out=block) @ w / w.sum())
        return Scaling(low, high, origin + mean * width, sd * width), float(w.sum())

    parts = spread(measure, slices(len(draws), max(BLOCK_ELEMENTS // draws.shape[1], 128)))
    return merged_scaling(parts)


def merged_scaling(parts: Sequence[tuple[Scaling, float]]) -> Scaling:
    """Return the scaling of all parts together, given each one's scaling and weight."""
    scaling, total = parts[0]
    for part, weight in parts[1:]:
        total += weight
        scaling = scaling.merged(part, weight / total)
    return scaling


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
        """Wrap finite draws with positive weights; `scaling` may describe a longer chain."""
        weights = None if weights is None else weights / weights.mean()
        scaling = scaling_of(draws, weights) if scaling is None else scaling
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
        values = np.tile(self.scaling.low, (len(points), 1))
        values[:, self.varying] = mean + points * sd
        return values

    def bounds(self) -> tuple[Array, Array]:
        """Return the standardized range."""
        low, high = self.standardize(np.stack([self.scaling.low, self.scaling.high]))
        return low, high

    def columns(self, part: slice) -> Array:
        """Return some standardized varying columns, one a row."""
        columns = self.varying[part]
        z = np.empty((len(columns), len(self)))
        for rows in slices(len(self), BLOCK_ELEMENTS // len(columns)):
            z[:, rows] = self.draws[rows, columns].T
        z -= self.scaling.mean[columns, None]
        z /= self.scaling.sd[columns, None]
        return z

    def column_blocks(self) -> list[slice]:
        """Cut the varying columns into tasks, two at least."""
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

    def weights_of(self, rows: slice | Array) -> Array | None:
        """Return the weights of some rows, if there are weights."""
        return None if self.weights is None else self.weights[rows]

    def raw_units(self) -> Array:
        """Return the factors that give standardized columns their relative scales back."""
        sd = self.scaling.sd[self.varying]
        return sd / sd.max()


def weighted_rows(draws: Array, weights: Array | None) -> tuple[Sample, Array]:
    """Return the draws of positive weight as a sample, and their row numbers."""
    if weights is None or weights.all():
        return Sample.of(draws, weights), np.arange(len(draws))
    rows = np.flatnonzero(weights)
    return Sample.of(draws[rows], weights[rows]), rows
