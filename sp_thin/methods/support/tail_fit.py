"""Calibration with far more columns than axes, where not every quantile can be met.

The 5% and 95% quantiles are then fitted by least squares, beside the energy distance, while the
mean and covariance stay exact and the radii are calibrated.
"""

import numpy as np

from sp_thin.methods.support.covariance import match_covariance, with_covariance
from sp_thin.methods.support.hull import Hulls
from sp_thin.methods.support.joint import JointShape
from sp_thin.methods.support.margins import Margins
from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The steps fall from the first number to the second as the columns grow from 2,000 to 5,000.
STEPS, MOMENTUM = (300, 200), 0.97
# Step lengths for the two goals: more for the tails wins quantiles and loses energy distance.
TAIL_RATE, ENERGY_RATE = 0.35, 0.5
# Each quantile is blurred over this many ranks, first to last, to get past local minima.
BLUR = (3.0, 0.6)
# The points are projected onto a hull at every step, and may turn at one in so many.
TURNING_STEPS = 30


def fit_tails(
    points: Array, margins: Margins, axes: Axes, solver_draws: SolverDraws, hull: Hulls | None
) -> Array:
    """Return standardized points with exact covariance and quantiles as near as they come."""
    n, rank = len(points), len(axes.spread)
    loadings = (axes.directions * axes.spread).astype(np.float32)
    white = Axes(np.zeros(rank), np.eye(rank), np.ones(rank))
    scores = match_covariance((points @ axes.directions / axes.spread).T, white)
    velocity, joint = np.zeros_like(scores), JointShape.of(solver_draws, axes, n)
    stiffness = np.maximum(axes.spread, 0.3 * axes.spread[0])[:, None]
    on_axes = solver_draws._replace(basis=None)  # the solvers work along so few axes
    hull = hull and hull.along(axes)
    steps = round(np.interp(len(loadings), (2000, 5000), STEPS))
    for index in track(range(steps), "calibration"):
        blur = BLUR[0] * (BLUR[1] / BLUR[0]) ** (index / steps)
        window = np.exp(-0.5 * ((np.arange(n) - (TAILS * n - 0.5)[:, None]) / blur) ** 2)
        window /= window.sum(axis=1, keepdims=True)
        ahead = scores + MOMENTUM * velocity
        # A point is inside a window in few columns, so its summed pull is weak by that share.
        gain = np.minimum(n * np.square(window[0]).sum() / 2 / stiffness**2, 1.0)
        tails = gain * _tail_pull(ahead.astype(np.float32), loadings, margins, window)
        energy = on_axes.descent(ahead.T * axes.spread, index)
        rate = min(1.0, 4 * (1 - index / steps))
        moved = ahead + rate * (TAIL_RATE * tails + ENERGY_RATE * energy.T / stiffness)
        moved = joint.with_radii((moved - moved.mean(axis=1, keepdims=True)).T, 0.0, True)
        if hull:
            moved = (hull.projected if index % TURNING_STEPS else hull.entered)(moved)
        previous, scores = scores, with_covariance(moved, white, True)
        velocity = scores - previous
    return axes.mean + (scores.T * axes.spread) @ axes.directions.T


def _tail_pull(scores: Array, loadings: Array, margins: Margins, window: Array) -> Array:
    """Return (axis, point): the summed moves that would meet each column's quantiles and range.

    `window` holds the weight of each rank in the two blurred quantiles.
    """
    n = scores.shape[1]
    felt = window.max(axis=0) > 1e-3
    felt[[0, -1]] = True
    ranks = np.flatnonzero(felt)
    window = window[:, ranks].astype(np.float32)
    response = window / np.square(window).sum(axis=1, keepdims=True)

    def pull(part: slice) -> Array:
        columns = loadings[part] @ scores
        ordered, points = _at_ranks(columns, ranks)
        moves = (margins.target[part].take(ranks, axis=1) - ordered) @ window.T @ response
        moves[:, 0] += np.maximum(margins.levels[part, 0] - ordered[:, 0], 0)
        moves[:, -1] += np.minimum(margins.levels[part, -1] - ordered[:, -1], 0)
        columns.fill(0)
        columns.reshape(-1)[points + n * np.arange(len(columns))[:, None]] = moves
        return loadings[part].T @ columns

    return np.sum(
        spread(pull, slices(len(loadings), min(4 * BLOCK_ELEMENTS // n, -(-len(loadings) // 2)))),
        axis=0,
    )


def _at_ranks(columns: Array, ranks: Array) -> tuple[Array, Array]:
    """Return the values and places at some ranks of float32 rows, which are overwritten.

    Each value carries its place in its last bits, because sorting is far quicker than argsort.
    """
    n = columns.shape[1]
    keys = columns if n <= 1024 else columns.astype(np.float64)
    bits, mask = keys.view(f"i{keys.itemsize}"), (1 << (n - 1).bit_length()) - 1
    bits &= ~mask
    bits |= np.arange(n, dtype=bits.dtype)
    keys.sort(axis=1)
    ordered = keys.take(ranks, axis=1)
    return ordered, ordered.view(bits.dtype) & mask
