"""What is computed on each block. Every task is a pure function, so a lost one can be rerun."""

import numpy as np

from sp_thin.diagnostics.baseline import error_series
from sp_thin.sample.axes import moments
from sp_thin.sample.sample import Sample
from sp_thin.sample.scaling import Scaling, scaling_of
from sp_thin.sample.strata import spatial_order
from sp_thin.sample.thinning import resampled_rows
from sp_thin.types import Array


def measure(matrix: Array, _: Array, weights: Array | None) -> tuple[Scaling, Scaling, float]:
    """Return the scaling of all rows, that of the weighted rows, and their weight."""
    whole = scaling_of(matrix)
    if weights is None or not weights.any():
        return whole, whole, float(len(matrix) if weights is None else 0)
    return whole, scaling_of(matrix[weights > 0], weights[weights > 0]), float(weights.sum())


def _weighted(matrix: Array, weights: Array | None, scaling: Scaling) -> Sample:
    return Sample(matrix, weights, scaling, np.flatnonzero(scaling.sd > 0))


def reduce(
    matrix: Array, rows: Array, weights: Array | None, scaling: Scaling, count: int, seed: int
) -> tuple[Array, Array, Array]:
    """Return the row numbers, values and multiplicities of `count` draws that stand for the block.

    They are evenly spaced along a k-d tree, so each part of the block's space gets its share.
    """
    sample = _weighted(matrix, weights, scaling)
    order = spatial_order(sample.coordinates(np.arange(len(matrix))), len(matrix) // count)
    places = resampled_rows(
        len(matrix), count, sample.weights_of(order), np.random.default_rng(seed)
    )
    chosen, times = np.unique(order[places], return_counts=True)
    return rows[chosen], matrix[chosen], times


def second_moments(matrix: Array, _: Array, weights: Array | None, scaling: Scaling) -> Array:
    """Return the weighted sums of standardized products, over the sums of the values."""
    mean, second = moments(_weighted(matrix, weights, scaling))
    return len(matrix) * np.vstack([second, mean])


def gather(
    matrix: Array, rows: Array, weights: Array | None, scaling: Scaling, wanted: Array
) -> Array:
    """Return the wanted rows, standardized."""
    return _weighted(matrix, weights, scaling).coordinates(np.searchsorted(rows, wanted))


def count_below(
    matrix: Array, _: Array, weights: Array | None, scaling: Scaling, probes: Array
) -> Array:
    """Return the weight at or below each of the (probe, column) standardized values."""
    z = _weighted(matrix, weights, scaling).standardize(matrix)
    if weights is None:
        return np.array([np.count_nonzero(z <= probe, axis=0) for probe in probes], np.float64)
    return np.array([weights @ (z <= probe) for probe in probes])


def batch_sums(
    matrix: Array, rows: Array, weights: Array | None, scaling: Scaling, tails: Array, starts: Array
) -> tuple[Array, Array]:
    """Return the batches present, and (series, column, batch) sums of z, z^2 and `error_series`."""
    z = _weighted(matrix, weights, scaling).standardize(matrix).T
    batches, firsts = np.unique(np.searchsorted(starts, rows, side="right") - 1, return_index=True)
    series = [z, np.square(z)] if weights is not None else []
    series += error_series(z, tails, weights)
    return batches, np.stack(
        [np.add.reduceat(one, firsts, axis=1, dtype=np.float64) for one in series]
    )
