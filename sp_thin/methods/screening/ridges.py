"""The sign of a curved ridge: a principal axis that is largely a quadratic in the others.

Points that are calibrated to the covariance alone can fall off such a ridge where it bends.
"""

import math

import numpy as np

from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.screened_draws import ScreenedDraws
from sp_thin.types import Array

# What the quadratic explains of an axis, over what it leaves, may be this many times sqrt(rank), as
# the sd of the log density grows with that. Saturation curves had strays from 0.24 on, and the
# orange trees reach 0.17.
MOST_CURVED = 0.21
# The quadratic is in this many of the widest axes, and has at least this many draws for each term.
AXES, DRAWS_PER_TERM = 12, 20


def curved_ridge(screened: ScreenedDraws) -> Reason | None:
    """Name the variables along the most curved axis, if it is too curved."""
    z, size = screened.z, len(screened.z)
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(z.T @ z / size))
    w = z @ vectors / np.sqrt(variances.clip(1e-12))
    first, second = np.triu_indices(min(w.shape[1], AXES, math.isqrt(2 * size // DRAWS_PER_TERM)))
    terms = w[:, first] * w[:, second]
    terms -= terms.mean(axis=0)
    gram, moments = terms.T @ terms / size + 1e-9 * np.eye(len(first)), terms.T @ w / size

    def explained(used: Array, axes: slice) -> Array:
        fitted = np.linalg.solve(gram[np.ix_(used, used)], moments[used, axes])
        return (moments[used, axes] * fitted).sum(axis=0) - used.sum() / size

    shares = explained(first >= 0, slice(None))
    for axis in range(second.max() + 1):  # an axis must not explain itself
        (shares[axis],) = explained((first != axis) & (second != axis), slice(axis, axis + 1))
    if shares.max() <= (1 - shares.max()) * MOST_CURVED * np.sqrt(w.shape[1]):
        return None
    loadings = np.abs(vectors[:, shares.argmax()])
    along = np.flatnonzero(loadings > loadings.max() / 2)
    names = dict.fromkeys(screened.names[column] for column in along)
    return Reason(Why.RIDGE, names=names)
