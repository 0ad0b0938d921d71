"""Checks of the arguments that the array functions and `compact` share."""

import numbers
from collections.abc import Collection
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.types import Array, Seed

# The time grows with n squared, and passes an hour not far beyond this.
MAX_POINTS = 100_000


def whole_number(value: object, name: str) -> int:
    """Return `value` as an int of at least 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{option(name)} must be an integer, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{option(name)} must be at least 1, not {value}.")
    return int(value)


def point_count(n: object, size: int | None = None) -> int:
    """Return the number of points, given the number of draws."""
    count = whole_number(n, "n")
    if size is not None and count > size:
        raise ValueError(
            f"{option('n', count)} is more than the {size} draws; ask for at most {size}."
        )
    if count > MAX_POINTS and count != size:
        raise ValueError(
            f"{option('n', count)} is past the limit of {MAX_POINTS} points; ask for fewer."
        )
    return count


def one_of(value: object, name: str, choices: Collection[str | None]) -> None:
    """Refuse a value that is not among the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {listed(choices)}, not {value!r}.")


def require_package(package: str, extra: str, subject: str) -> None:
    """Refuse what needs an optional package that is missing."""
    if not find_spec(package):
        raise ImportError(
            f"{subject}, which needs the package {package} (the extra {extra!r}): pip install "
            f"{package}"
        )


def thread_count(threads: object) -> int | None:
    """Return the number of threads, or None for the default."""
    return None if threads is None else whole_number(threads, "threads")


def generator(seed: Seed) -> np.random.Generator:
    """Return the random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{option('random_seed')} must be a non-negative int or a numpy.random.Generator, "
            f"not {seed!r}."
        ) from None


def matrix(values: ArrayLike, name: str) -> Array:
    """Return `values` as an (N, p) float array; one dimension is one column."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; drop those rows or columns first.")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{name} must be a non-empty (N, p) array, not of shape {array.shape}; "
            "reshape it to one row a draw."
        )
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(np.float64)
    return array.reshape(len(array), -1)


def finite(array: Array, name: str) -> None:
    """Refuse a matrix with NaN or inf."""
    if np.isfinite(array.min()) and np.isfinite(array.max()):
        return
    columns = np.flatnonzero(~np.isfinite(array).all(axis=0))
    raise ValueError(
        f"{name} has NaN or inf in column {listed(columns)}; drop those rows or columns first."
    )


def draw_weights(weights: ArrayLike | None, size: int) -> Array | None:
    """Return one non-negative weight a draw, with mean 1, or None if they are all alike."""
    if weights is None:
        return None
    values = np.asarray(weights)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"weights must be real numbers, not {values.dtype}.")
    if values.shape != (size,):
        raise ValueError(f"weights must have one value a draw ({size}), not shape {values.shape}.")
    values = values.astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("weights hold NaN or inf; give finite importance weights.")
    if values.min() < 0:
        raise ValueError(f"weights must not be negative; give logs as {option('log_weights')}.")
    if values.max() == 0:
        raise ValueError("weights are all zero; at least one must be positive.")
    if values.min() == values.max():
        return None
    with np.errstate(under="ignore"):
        values /= values.max()
        return values / values.mean()
