"""A model's posterior means, sds and quantiles, and those of outputs, from a long independent run.

A long run alone is only seven times as accurate as the usual one. So the columns' means and sds are
corrected by least squares on polynomial control variates, in code that shares nothing with the
package. The correction is dropped if it moves any of them by more than chance would, as at a wall.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.cache import memory
from models.fitted import REFERENCE, Fitted
from models.outputs import LEVELS, Outputs, TailedOutputs
from models.scores import OTHERS, TAILS

# The highest degree of the polynomials that has at most this many terms is used.
TERMS = 1000
# Batches of the long run, behind its own standard errors.
BATCHES = 40


class Truth(NamedTuple):
    """Each array is (statistic, column or output): the mean, the sd, then quantiles."""

    columns: np.ndarray  # with the quantiles `TAILS` and `OTHERS`
    column_errors: np.ndarray  # their standard errors
    outputs: Outputs
    of_outputs: np.ndarray  # with `TAILS`
    of_weighted_outputs: np.ndarray  # the same under `Outputs.weights`
    tailed: TailedOutputs
    of_tailed: np.ndarray  # with `LEVELS`


def truth_of(fitted: Fitted) -> Truth:
    code = "".join(
        Path(__file__).with_name(k).read_text("utf-8") for k in ("truth.py", "outputs.py")
    )
    return _truth(fitted, (fitted.key, REFERENCE, TAILS, OTHERS), code)


@memory.cache(ignore=["fitted"])
def _truth(fitted: Fitted, key: tuple, code: str) -> Truth:
    """The truth is kept for as long as the model's `key` and this `code` stay the same."""
    reference = fitted.reference()
    values = fitted.recompute(reference).values
    outputs, tailed = Outputs(values), TailedOutputs(values)
    y, weights = outputs(values, np.random.default_rng(0)), outputs.weights(values)
    resampled = np.searchsorted(np.cumsum(weights / weights.mean()), np.arange(len(y)) + 0.5)
    return Truth(
        *_of_columns(fitted, reference, values),
        outputs,
        _statistics(y, TAILS),
        _statistics(y[resampled], TAILS),
        tailed,
        _statistics(np.hstack([*tailed.named(values).values()]), LEVELS),
    )


def _statistics(y: np.ndarray, levels: tuple[float, ...] | list[float]) -> np.ndarray:
    return np.vstack([y.mean(axis=0), y.std(axis=0), np.quantile(y, levels, axis=0)])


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
    for series, monomial in zip(out, monomials, strict=True):
        for place, j in enumerate(monomial):
            rest = monomial[:place] + monomial[place + 1 :]
            series += s[:, j] * z[:, rest].prod(axis=1)
            for again in (k for k, i in enumerate(rest) if i == j):
                series += z[:, rest[:again] + rest[again + 1 :]].prod(axis=1)
    return out.T


def _of_columns(
    fitted: Fitted, reference: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns' statistics, and their standard errors."""
    where, slope = gradients_of(fitted, reference)
    mean, sd = values.mean(axis=0), values.std(axis=0).clip(1e-300)
    y = np.hstack([(values - mean) / sd, np.square((values - mean) / sd)])
    root = np.linalg.cholesky(np.atleast_2d(np.cov(where.T)))
    z = np.linalg.solve(root, (where - where.mean(axis=0)).T).T
    controls = _controls(np.asfortranarray(z), np.asfortranarray(slope @ root))
    level = controls.mean(axis=0)
    controls -= level
    slopes = np.linalg.lstsq(controls.T @ controls, controls.T @ y)[0]
    if (np.abs(level @ slopes) <= 5 * _standard_error(y, np.mean) + 1e-9).all():
        y -= (controls + level) @ slopes
    first, second = np.split(y.mean(axis=0), 2)
    of_first, of_second = np.split(_standard_error(y, np.mean), 2)
    moments = mean + sd * first, sd * np.sqrt((second - first**2).clip(0))
    quantiles = partial(np.quantile, q=TAILS + OTHERS)
    errors = sd * of_first, sd * of_second / 2, _standard_error(values, quantiles)
    return np.vstack([*moments, quantiles(values, axis=0)]), np.vstack(errors)


def _standard_error(rows: np.ndarray, statistic: Callable[..., np.ndarray]) -> np.ndarray:
    batches = [statistic(batch, axis=0) for batch in np.split(rows, BATCHES)]
    return np.std(batches, axis=0, ddof=1) / np.sqrt(BATCHES)
