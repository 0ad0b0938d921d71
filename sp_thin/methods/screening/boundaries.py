"""Signs of a constraint across columns: a direction in which the draws end too soon.

With each margin made normal, the draws of an unconstrained posterior reach about as far as normal
ones in every direction. A boundary leaves a number of expected draws missing beyond the last one.
"""

from itertools import combinations

import numpy as np
from scipy.special import ndtr, ndtri

from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.screened_draws import ScreenedDraws, independent_columns
from sp_thin.types import Array

COLUMNS = 24
# Tighter relations than this, in sds, can be rounding, whose error does end abruptly.
TIGHTEST = 0.01
# Directions that are refined, and the steps that each takes.
STARTS, STEPS = 6, 18
# Missing draws that mark a boundary across two or three columns. Chance gives up to about 15.
MISSING = 20.0
# The same across any number of them: this, and some more for each column searched.
MISSING_ANYWHERE, PER_COLUMN = 18.0, 2.2
# Past this kurtosis, curvature alone leaves draws missing, and the first count is raised this much.
CURVED, CURVED_FACTOR = 2.5, 3.0


def boundary(screened: ScreenedDraws, kurtosis: float) -> Reason | None:
    """Name the variables that a boundary cuts across, if there is one."""
    z = screened.z[:, :COLUMNS]
    kept = independent_columns(z, np.ones(z.shape[1]), TIGHTEST)
    if (p := len(kept)) < 2:
        return None
    scores = _normal_margins(z[:, kept].T)
    covariance = np.cov(scores, ddof=0) + 1e-6 * np.eye(p)
    starts = _likeliest(scores, covariance)

    # Each start is refined twice: on its own columns, and on all of them.
    free = np.vstack([starts != 0, np.ones(starts.shape, bool)])
    directions = _refined(np.vstack([starts, starts]), free, scores, covariance)
    along = directions @ scores
    stickiness = np.mean(along[:, 1:] * along[:, :-1], axis=1).clip(0, 1)
    missing = along.shape[1] * ndtr(-along.max(axis=1)) * (1 - stickiness**2)
    limits = [MISSING, MISSING_ANYWHERE + PER_COLUMN * p]
    if kurtosis > CURVED:
        limits = [CURVED_FACTOR * MISSING, np.inf]
    excess = missing / np.repeat(limits, len(starts))
    if excess.max() <= 1:
        return None
    sizes = np.abs(directions[missing.argmax()])
    names = dict.fromkeys(screened.names[k] for k in kept[sizes > 0.3 * sizes.max()])
    return Reason(Why.BOUNDARY, names=names)


def _normal_margins(columns: Array) -> Array:
    size, scores = columns.shape[1], np.empty(columns.shape, np.float32)
    np.put_along_axis(scores, np.argsort(columns), ndtri((np.arange(size) + 0.5) / size), axis=1)
    return scores


def _likeliest(scores: Array, covariance: Array) -> Array:
    """Return the (start, column) directions of shortest reach, among simple pairs and triples."""
    p = len(scores)
    unit, grid = np.eye(p), []
    first_column, second_column = np.triu_indices(p, 1)
    correlation = covariance[first_column, second_column][:, None]
    across = (unit[second_column] - correlation * unit[first_column]) / np.sqrt(
        1 - correlation**2 + 1e-5
    )
    for angle in (np.arange(6) + 0.5) * np.pi / 6:
        grid.append(np.cos(angle) * unit[first_column] + np.sin(angle) * across)
    first, second, third = unit[np.array([*combinations(range(p), 3)], int).reshape(-1, 3).T]
    grid += [first + a * second + b * third for a in (1, -1) for b in (1, -1)]
    directions = np.vstack(grid)
    directions /= np.sqrt(np.vecdot(directions @ covariance, directions))[:, None]

    extent = np.empty((2, len(directions)))
    for start in range(0, len(directions), 64):
        along = directions[start : start + 64].astype(np.float32) @ scores
        extent[:, start : start + 64] = along.max(axis=1), -along.min(axis=1)
    return np.vstack([directions, -directions])[np.argsort(extent, axis=None)[:STARTS]]


def _refined(directions: Array, free: Array, scores: Array, covariance: Array) -> Array:
    """Turn directions of unit variance, in their `free` columns, towards the shortest reach."""
    both = free[:, :, None] & free[:, None]
    metrics = np.linalg.inv(np.where(both, covariance, np.eye(len(covariance)))) * both
    for sharpness in np.geomspace(3, 30, STEPS):
        along = directions.astype(np.float32) @ scores
        depth = along - along.max(axis=1, keepdims=True)
        outermost = np.exp(np.maximum(np.float32(sharpness) * depth, -30))
        edge = outermost @ scores.T / outermost.sum(axis=1, keepdims=True)
        slope = (
            np.vecdot(metrics, edge[:, None]) - directions * np.vecdot(edge, directions)[:, None]
        )
        directions = directions - slope * (1.2 / sharpness)
        directions /= np.sqrt(np.vecdot(directions @ covariance, directions))[:, None]
    return directions
