"""Uniforms in the shape of the expected values that a user gives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.foreign import is_instance
from sp_thin.types import Array


def shaped_like(expected: Any, uniforms_for: Callable[[Array], Array]) -> Any:
    """Apply `uniforms_for` to the (point, ...) values, and give its result their labels."""
    if not is_instance(expected, "xarray", "DataArray"):
        values = _numbers(expected)
        if len(values) == 1 and values.ndim > 2:
            raise ValueError(
                f"expected has the shape {values.shape}, which would be one point, with nothing to "
                "spread. If its first axis is the chain, give expected[0], or a DataArray."
            )
        return uniforms_for(values)
    if "draw" not in expected.dims:
        raise ValueError(
            f"expected needs a dim 'draw' that runs along the points; its dims are "
            f"{listed(expected.dims)}. Rename that dim, or give an array with a row for each point."
        )
    points = [dim for dim in ("chain", "draw") if dim in expected.dims]
    ordered = expected.transpose(*points, ...)
    n, cells = int(np.prod(ordered.shape[: len(points)])), ordered.shape[len(points) :]
    uniforms = uniforms_for(_numbers(ordered).reshape(n, *cells)).reshape(ordered.shape)
    return type(expected)(uniforms, ordered.coords, ordered.dims).transpose(*expected.dims)


def _numbers(expected: Any) -> Array:
    values = np.asarray(expected)
    if values.dtype.kind not in "biuf":
        raise TypeError(f"expected must be an array of real numbers, not of {values.dtype}.")
    if not values.ndim:
        raise ValueError(
            "expected is one number, and must have a row for each point. If the points share "
            "their expected value, give numpy.zeros((points, cells))."
        )
    return values
