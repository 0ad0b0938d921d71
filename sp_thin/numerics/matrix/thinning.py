"""Evenly spaced rows: thinning, and its weighted form, systematic resampling."""

import numpy as np

from sp_thin.types import Array

# Start offsets of thinning, at most. Beyond this they are spaced evenly over the stride.
MAX_OFFSETS = 2048


def thinned_rows(size: int, n: int, offsets: Array, weights: Array | None = None) -> Array:
    """Return (offset, n) row numbers, each offset in [0, 1) being a share of the stride."""
    return _rows_at((np.arange(n) + offsets[:, None]) * (size / n), size, weights)


def resampled_rows(size: int, n: int, weights: Array | None, rng: np.random.Generator) -> Array:
    """Return n evenly spaced row numbers from a random start."""
    return thinned_rows(size, n, rng.random(1), weights)[0]


def jittered_rows(size: int, n: int, weights: Array | None, rng: np.random.Generator) -> Array:
    """Return a random row from each of n equal stretches, so that no period in them can bias it."""
    return _rows_at((np.arange(n) + rng.random(n)) * (size / n), size, weights)


def _rows_at(positions: Array, size: int, weights: Array | None) -> Array:
    if weights is None:
        return np.minimum(positions.astype(np.intp), size - 1)
    edges = np.cumsum(weights) * (size / weights.sum())
    return np.searchsorted(edges[:-1], positions, side="right")


def thinning_rows(size: int, n: int, weights: Array | None, most: int = MAX_OFFSETS) -> Array:
    """Return (offset, n) row numbers: each thinned sample of n draws that one could have taken."""
    # With a long stride, rounding down keeps a row from being used twice.
    count = min(size // n if size >= 16 * n else -(-size // n), most)
    if weights is not None:  # a weighted stride has no whole steps, so there is no need to be few
        count = max(count, min(16, most))
    return thinned_rows(size, n, (np.arange(count) + 0.5) / count, weights)
