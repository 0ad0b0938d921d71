"""The energy distance, E = 2 mean|x - y| - mean|x - x'| - mean|y - y'|."""

import numpy as np

from sp_thin.numerics.matrix.distances import mean_distances
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Rows a block when using symmetry: fewer repeats less work, more saves calls.
SYMMETRY_BLOCK = 1024


def mean_self_distance(x: Array) -> float:
    """Return the mean distance over all ordered pairs of rows, each computed about once."""
    total = 0.0
    for rows in slices(len(x), SYMMETRY_BLOCK):
        block, rest = x[rows], x[rows.start :]
        counts = np.full(len(rest), 2.0)
        counts[: len(block)] = 1.0
        total += mean_distances(block, rest, counts).sum() * counts.sum()
    return total / len(x) ** 2


def exact_energy(x: Array, y: Array) -> float:
    """Return E between two sets of rows, in the dtype of the arrays."""
    return 2 * float(mean_distances(x, y).mean()) - mean_self_distance(x) - mean_self_distance(y)
