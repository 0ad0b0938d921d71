"""`noise`: evenly spread uniforms for the user's own simulator."""

from functools import partial
from typing import Any

import numpy as np

from sp_thin.backends.expected_values import shaped_like
from sp_thin.methods.noise.hypercube import BLOCK, spread_uniforms
from sp_thin.runtime.argument_checks import generator
from sp_thin.runtime.threads import slices
from sp_thin.types import Array, Seed


def noise(expected: Any, *, random_seed: Seed = None) -> Any:
    """Return uniforms for predictive draws, spread evenly over the points.

    Put them through the outcome's quantile function. Each point's row is independent uniforms, and
    so gives an exact draw from the model. Down the points, the uniforms of each predicted value
    are stratified, and balanced against `expected`. For error bars that count this gain, and for
    scenarios, give your simulator to `predict`.

    Parameters
    ----------
    expected : array_like or DataArray
        Each outcome's expected value at each point, or anything that rises or falls with it: only
        the order matters. An array has a row for each point. A DataArray has a dim `draw`, and
        the draws of all its chains are the points.
    random_seed : int or numpy.random.Generator, optional
        For two outcomes of one simulation, give both calls the same Generator. The same int would
        give them the same noise.

    Returns
    -------
    ndarray or DataArray
        Values strictly between 0 and 1, with the shape and labels of `expected`.

    Examples
    --------
    >>> from scipy import stats
    >>> mu = np.exp(np.random.default_rng(0).normal(2, 0.05, size=(200, 30)))
    >>> counts = stats.poisson.ppf(noise(mu, random_seed=0), mu)
    >>> bool(np.abs(counts.mean(axis=0) - mu.mean(axis=0)).max() < 0.1)  # fresh noise: about 0.4
    True
    """
    return shaped_like(expected, partial(_uniforms, generator(random_seed)))


def _uniforms(rng: np.random.Generator, expected: Array) -> Array:
    if not expected.size:
        return np.empty(expected.shape)
    by_cell = expected.reshape(n := len(expected), -1).T
    uniforms = np.empty(by_cell.shape[::-1])
    for cells in slices(len(by_cell), BLOCK // n):
        uniforms[:, cells] = spread_uniforms(np.argsort(by_cell[cells], axis=1), rng).T
    return uniforms.reshape(expected.shape)
