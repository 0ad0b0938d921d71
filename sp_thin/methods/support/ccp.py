"""The paper's Algorithm 1, sp.ccp."""

import numpy as np

from sp_thin.numerics.matrix.distances import pair_sums
from sp_thin.numerics.matrix.thinning import resampled_rows
from sp_thin.runtime.progress import track
from sp_thin.types import Array

# The paper repeats "until convergence". This stops at a root mean square move this small, in
# standard deviations, or after this many passes.
TOLERANCE, MAX_PASSES = 1e-5, 500
# How far the start is from the draws: enough to leave them, too little to blur them.
JITTER = 0.03


def ccp_step(points: Array, draws: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Return the paper's map M of each point, and its q. Weights have mean 1.

    M(x_i) = (N/n sum_j (x_i - x_j) / |x_i - x_j| + sum_m y_m / |x_i - y_m|) / q_i,
    q_i = sum_m 1 / |x_i - y_m|.
    """
    points = points.astype(draws.dtype, copy=False)
    outer, inner = pair_sums(points, draws, weights)
    moved = inner.q[:, None] * points
    moved -= inner.pull  # the repulsion
    moved *= len(draws) / len(points)
    moved += outer.pull
    q = outer.q.copy()  # a view would keep the whole table of sums alive
    np.divide(moved, q[:, None], out=moved, where=q[:, None] > 0)
    moved[q == 0] = points[q == 0]
    return moved, q


def start_points(draws: Array, n: int, weights: Array | None, rng: np.random.Generator) -> Array:
    """Return n of the shuffled draws, jittered: a point that sits on a draw has q infinite.

    The jitter follows other draws, so it has the posterior's shape and keeps its tight directions.
    """
    rows = resampled_rows(len(draws), n, weights, rng)
    others = draws[rng.permutation(rows)] + draws[rng.integers(len(draws), size=n)]
    return draws[rows] + JITTER * rng.standard_normal((n, 1)) * others


def solve_ccp(draws: Array, n: int, weights: Array | None, rng: np.random.Generator) -> Array:
    """Return n support points of shuffled, centered draws."""
    points = start_points(draws, n, weights, rng)
    for _ in track(range(MAX_PASSES), "sp.ccp"):
        previous, (points, _q) = points, ccp_step(points, draws, weights)
        if np.sqrt(np.mean(np.square(points - previous))) < TOLERANCE:
            break
    return points
