"""Weights that give a subsample the averages of all the draws (Deville and Särndal 1992)."""

import numpy as np

from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# A subsample can stand for an average that is within this many of its standard errors.
MAX_STANDARD_ERRORS = 6.0
# No weight changes by more than this share.
CHANGE = 0.9
# Up to this many columns, products in pairs are matched too.
PAIRED_COLUMNS = 24


def moment_gaps(z: Array, second: Array | None) -> Array:
    """Return (row, feature): standardized values and their products, less their true means.

    `second` is the upper triangle of the true second moments. Without it only squares are taken.
    """
    if second is None or z.shape[1] > PAIRED_COLUMNS:
        return np.hstack([z, np.square(z) - 1])
    first, last = np.triu_indices(z.shape[1])
    return np.hstack(
        [z, z.take(first, axis=1) * z.take(last, axis=1) - second[first, last].astype("f4")]
    )


def matching_weights(gaps: Array, weights: Array | None) -> Array:
    """Return weights near the given ones, under which the float32 (row, feature) average to 0.

    `gaps` is overwritten.
    """
    weights = np.ones(len(gaps)) if weights is None else weights
    shares = (weights / weights.sum()).astype(np.float32)
    mean = shares @ gaps
    gaps -= mean
    gaps *= (roots := np.sqrt(shares)[:, None])
    covariance = matmul(gaps.T, gaps).astype(np.float64)
    variance = np.diag(covariance)
    near = np.flatnonzero(
        np.square(mean) < MAX_STANDARD_ERRORS**2 * variance * np.square(shares).sum()
    )
    slopes = np.zeros(len(mean), np.float32)
    ridged = covariance[np.ix_(near, near)] + np.diag(1e-3 * variance[near])
    slopes[near] = np.linalg.solve(ridged, mean[near])
    return weights * (1 - (gaps @ slopes / roots[:, 0]).clip(-CHANGE, CHANGE))
