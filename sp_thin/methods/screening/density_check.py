"""Whether new points have the draws' log density, in its mean and in its spread."""

from collections.abc import Callable

import numpy as np

from sp_thin.methods.reasons import Reason, Why
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# The points fail if either statistic is off by this many of thinning's standard errors.
ERRORS = 2.0
# Columns that the stand-in for a stored density is a polynomial in, and the draws for each term.
COLUMNS, DRAWS_PER_TERM = 32, 10

OfRows = Callable[[Array], Array]  # one value for each standardized row


def density_fault(
    draws: Array, weights: Array | None, points: Array, noise: float, errors: float = ERRORS
) -> Reason | None:
    """Compare the log densities of draws and of points.

    `noise` is 1 / the number of draws if they are a subsample, and else 0.
    """
    mean = np.average(draws, weights=weights)
    squares = np.square(draws - mean)
    if not (variance := np.average(squares, weights=weights)) > 0:
        return None
    kurtosis = np.average(np.square(squares), weights=weights) / variance**2
    shift, stretch = (points.mean() - mean) / variance**0.5, points.std() / variance**0.5
    allowed = errors * np.sqrt(1 / len(points) + noise)
    if abs(shift) > allowed:
        return Reason(Why.DENSITY_MEAN, abs(shift))
    if abs(stretch - 1) > allowed * np.sqrt(max(kurtosis - 1, 2)) / 2:
        return Reason(Why.DENSITY_SD, stretch)
    return None


def fitted_density(z: Array, stored: Array, precision: Array) -> OfRows:
    """Regress the `stored` log density on standardized draws. Return the fit, up to a constant.

    The terms are z_j, z_j^2, z_j^3 and z_j d^2 for the first columns, d^2 and d^4, where d is the
    Mahalanobis distance. They cover the skewness of a margin, and a scale that widens the rest.
    """
    count = min(COLUMNS, len(z) // (4 * DRAWS_PER_TERM))

    def terms(rows: Array) -> Array:
        distances = np.vecdot(matmul(rows, precision), rows)[:, None]
        distances = (distances - len(precision)) / np.sqrt(2 * len(precision))
        first = rows[:, :count]
        squares = np.square(first)
        return np.hstack(
            [distances, distances**2, first, squares, first * squares, first * distances]
        )

    design = terms(z)
    design -= design.mean(axis=0)
    gram = design.T @ design + 1e-6 * len(z) * np.eye(design.shape[1])
    slopes = np.linalg.solve(gram, design.T @ (stored - stored.mean()))
    return lambda rows: terms(rows) @ slopes
