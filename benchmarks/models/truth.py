"""A model's posterior means, sds and quantiles, from a long independent run.

A long run alone is only seven times as accurate as the usual one. So its means and sds are
corrected by least squares on polynomial control variates, in code that shares nothing with the
package. The correction is dropped if it moves any of them by more than chance would, as at a wall.
"""

from itertools import combinations_with_replacement

import numpy as np
from posteriors import CACHE

from models.fitted import REFERENCE, Fitted
from models.scores import OTHERS, TAILS

# The highest degree of the polynomials that has at most this many terms is used.
TERMS = 1000


def gradients_of(fitted: Fitted, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unconstrained draws, and the log density's gradient at each."""
    free = np.ascontiguousarray(parameters[:, : len(fitted.free)])
    where = np.array([fitted.model.param_unconstrain(point) for point in free])
    return where, np.array([fitted.model.log_density_gradient(point)[1] for point in where])


def _controls(z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Apply the Stein operator, Laplacian + score . gradient, to monomials."""
    d = z.shape[1]
    monomials = [(j,) for j in range(d)] + [(j, j) for j in range(d)]
    for degree in (2, 3, 4):
        if d**degree > 24 * TERMS:
            break
        more = [m for m in combinations_with_replacement(range(d), degree) if m != (m[0],) * 2]
        if len(monomials) + len(more) > TERMS:
            break
        monomials += more
    out = np.zeros((len(monomials), len(z)))
    for own, monomial in zip(out, monomials, strict=True):
        for place, j in enumerate(monomial):
            rest = monomial[:place] + monomial[place + 1 :]
            own += s[:, j] * z[:, rest].prod(axis=1)
            for again in (k for k, i in enumerate(rest) if i == j):
                own += z[:, rest[:again] + rest[again + 1 :]].prod(axis=1)
    return out.T


def truth_of(fitted: Fitted, draws: int = REFERENCE) -> np.ndarray:
    """Return (statistic, column): the mean, the sd, then the quantiles `TAILS` and `OTHERS`."""
    reference = fitted.reference(draws)
    path = CACHE / f"truth-{abs(hash((len(fitted.names), *reference[0].tolist())))}.npy"
    if path.exists():
        return np.load(path)
    values = fitted.recompute(reference).values
    where, slope = gradients_of(fitted, reference)
    mean, sd = values.mean(axis=0), values.std(axis=0).clip(1e-300)
    y = np.hstack([(values - mean) / sd, np.square((values - mean) / sd)])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(where.T)))
    z = np.linalg.solve(root, (where - where.mean(axis=0)).T).T
    controls = _controls(np.asfortranarray(z), np.asfortranarray(slope @ root))
    level = controls.mean(axis=0)
    controls -= level
    shift = level @ np.linalg.lstsq(controls.T @ controls, controls.T @ y)[0]
    errors = y.reshape(40, -1, y.shape[1]).mean(axis=1).std(axis=0, ddof=1) / np.sqrt(40)
    first, second = np.split(y.mean(axis=0) - shift * (np.abs(shift) <= 5 * errors + 1e-9).all(), 2)
    moments = mean + sd * first, sd * np.sqrt((second - first**2).clip(0))
    np.save(path, truth := np.vstack([*moments, np.quantile(values, TAILS + OTHERS, axis=0)]))
    return truth
