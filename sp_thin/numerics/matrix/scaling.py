"""The range, mean and standard deviation of each column."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.rounding import epsilons_of
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Elements in one temporary block: more saves calls, fewer stays in cache.
BLOCK_ELEMENTS = 2**17
# A column is constant if its range is at most this many units in the last place.
ULPS = 16
# What cancellation leaves of a zero is smaller than this, and has at most this many binary digits.
RESIDUE, RESIDUE_BITS = 1e-12, 12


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

    def standardize(
        self, values: Array, columns: slice | Array = slice(None), out: Array | None = None
    ) -> Array:
        """Return `values`, which hold `columns`, in float64 standard deviations from the mean."""
        sd = self.sd[columns]
        z = np.subtract(values, self.mean[columns], out, dtype=np.float64)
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


@np.errstate(all="ignore")
def is_rounding(draws: Array, scaling: Scaling) -> Array:
    """Tell which columns vary by rounding alone, as a correlation's diagonal or a zero sum does."""
    size, width = np.maximum(-scaling.low, scaling.high), scaling.high - scaling.low
    single = ULPS * float(np.finfo(np.float32).eps) * size
    rounded = np.zeros(len(size), bool)
    # Whole numbers are exact, however large.
    for column in np.flatnonzero(
        (width > 0) & (width < 1) & ((width <= single) | (size < RESIDUE))
    ):
        values = draws[:: len(draws) // 1000 + 1, column].astype(np.float64)
        has_few_bits = not (np.ldexp(np.frexp(values)[0], RESIDUE_BITS) % 1).any()
        limit = ULPS * epsilons_of(values) * size[column]
        is_residue = size[column] < RESIDUE and has_few_bits and values.any()
        rounded[column] = width[column] <= limit or is_residue
    return rounded


def merged_scaling(parts: Sequence[tuple[Scaling, float]]) -> Scaling:
    """Return the scaling of all parts together, given each one's scaling and weight."""
    scaling, total = parts[0]
    for part, weight in parts[1:]:
        total += weight
        scaling = scaling.merged(part, weight / total)
    return scaling
