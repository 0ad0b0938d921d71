"""What is computed on each block. Every task is a pure function, so a lost one can be rerun."""

import math
from typing import NamedTuple

import numpy as np

from sp_thin.sample.axes import moments
from sp_thin.sample.sample import Sample
from sp_thin.sample.scaling import Scaling, scaling_of
from sp_thin.sample.strata import spatial_order
from sp_thin.sample.thinning import resampled_rows, thinned_rows
from sp_thin.types import Array


class Measured(NamedTuple):
    """What the first pass learns of a block."""

    whole: Scaling  # of all its rows
    weighted: Scaling
    mass: float  # its summed weight
    pilot: Array  # rows evenly spaced by weight


def measure(matrix: Array, _: Array, weights: Array | None, share: float) -> Measured:
    """Measure a block, and take about `share` of its weight as a pilot."""
    whole = weighted = scaling_of(matrix)
    mass = float(len(matrix) if weights is None else weights.sum())
    if not mass:
        return Measured(whole, whole, mass, matrix[:0].copy())
    if weights is not None:
        weighted = scaling_of(matrix[weights > 0], weights[weights > 0])
    rows = thinned_rows(len(matrix), math.ceil(share * mass), np.array([0.5]), weights)[0]
    return Measured(whole, weighted, mass, matrix[rows])


def block_sample(matrix: Array, weights: Array | None, scaling: Scaling) -> Sample:
    """Return a block as a sample that is standardized like the whole source."""
    return Sample(matrix, weights, scaling, np.flatnonzero(scaling.sd > 0))


def reduce(
    matrix: Array, rows: Array, weights: Array | None, scaling: Scaling, count: int, seed: int
) -> tuple[Array, Array, Array]:
    """Return the row numbers, values and multiplicities of `count` draws that stand for the block.

    They are evenly spaced along a k-d tree, so each part of the block's space gets its share.
    """
    sample = block_sample(matrix, weights, scaling)
    order = spatial_order(sample.coordinates(np.arange(len(matrix))), len(matrix) // count)
    places = resampled_rows(
        len(matrix), count, sample.weights_of(order), np.random.default_rng(seed)
    )
    chosen, times = np.unique(order[places], return_counts=True)
    return rows[chosen], matrix[chosen], times


def second_moments(matrix: Array, _: Array, weights: Array | None, scaling: Scaling) -> Array:
    """Return (column + 1, column): weighted sums of standardized products, then of the values."""
    mean, second = moments(block_sample(matrix, weights, scaling))
    return len(matrix) * np.vstack([second, mean])


def count_below(
    matrix: Array, _: Array, weights: Array | None, scaling: Scaling, probes: Array
) -> Array:
    """Return the weight at or below each of the (probe, column) standardized values."""
    z = block_sample(matrix, weights, scaling).standardize(matrix)
    if weights is None:
        return np.array([np.count_nonzero(z <= probe, axis=0) for probe in probes], np.float64)
    return np.array([weights @ (z <= probe) for probe in probes])
