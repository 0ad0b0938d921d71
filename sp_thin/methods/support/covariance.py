"""Calibration's last step: give the points the draws' mean and covariance."""

import numpy as np
from scipy.linalg import svd

from sp_thin.numerics.matrix.axes import Axes
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# With more axes than points, the share of the points spent on exact covariances. More leaves
# too little room for the remaining axes.
WIDE_SHARE = 0.1


def whitened(columns: Array, axes: Axes) -> Array:
    """Return centered (point, axis) scores in each axis's own sd, for (column, point) values."""
    scores = matmul(columns.T, axes.directions)
    scores -= scores.mean(axis=0)
    scores /= axes.spread
    return scores


def match_covariance(columns: Array, axes: Axes) -> Array:
    """Return (column, point) values with the draws' mean, and its spread along every axis."""
    return with_covariance(whitened(columns, axes), axes, len(axes.spread) < columns.shape[1])


def with_covariance(white: Array, axes: Axes, exact: bool) -> Array:
    """Return what `match_covariance` does, from `whitened` points, which are overwritten.

    With scores S and spreads D, the least move to the `exact` covariance takes the orthonormal
    factor of S D (orthogonal Procrustes). n points carry n - 1 axes at most. If it is not to be
    exact, only the leading axes are made uncorrelated, and the rest are rescaled.
    """
    n, scores = len(white), white
    scores -= scores.mean(axis=0)
    scores *= axes.spread
    k = len(axes.spread) if exact else int(WIDE_SHARE * n)
    left, _, right = svd(scores[:, :k] * axes.spread[:k], False, check_finite=False)
    leading = left @ right
    scores[:, :k] = leading
    if k < scores.shape[1]:
        scores[:, k:] -= matmul(leading, matmul(leading.T, scores[:, k:]))
    scores -= scores.mean(axis=0)
    sds = np.sqrt(np.maximum(np.einsum("ij,ij->j", scores, scores) / n, 1e-300))
    scores *= axes.spread / sds
    out = matmul(axes.directions, scores.T)
    out += axes.mean[:, None]
    return out


def restricted(axes: Axes, kept: Array) -> Axes:
    """Return the axes of some of the columns."""
    directions, spread, _ = svd(axes.directions[kept] * axes.spread, False, check_finite=False)
    real = spread > 1e-7 * spread[0]
    return Axes(axes.mean[kept], np.ascontiguousarray(directions[:, real]), spread[real])
