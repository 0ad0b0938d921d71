"""The kernels of the ridge regressions, between two sets of rows of p standardized columns."""

from collections.abc import Callable

import numpy as np

from sp_thin.types import Array

Kernel = Callable[[Array, Array], Array]


def linear(a: Array, b: Array) -> Array:
    """Return k = a . b / p."""
    return a @ b.T / a.shape[1]


def quadratic(a: Array, b: Array) -> Array:
    """Return k + k^2."""
    inner = linear(a, b)
    return inner + inner**2


def gaussian(a: Array, b: Array) -> Array:
    """Return exp(-|a - b|^2 / 4p)."""
    squares = np.vecdot(a, a)[:, None] + np.vecdot(b, b) - 2 * (a @ b.T)
    return np.exp(squares / (-4 * a.shape[1]))
