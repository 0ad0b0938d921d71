"""The rounding of stored draws: how coarse it is, and undoing it where it breaks a constraint."""

import numpy as np

from sp_thin.types import Array

# A sum is fixed if every draw has it to this share of its terms' size: room for four digits.
CLOSE = 1e-3


def precision_of(values: Array) -> float:
    """Return the relative error of values that were printed with few digits, or were float32."""
    if values.dtype.kind != "f":
        return 0.0
    sampled = values.flat[:: values.size // 50 + 1].astype(np.float64).tolist()
    sampled = [value for value in sampled if value % 1 > 0]  # whole numbers may well be exact
    digits = max(
        (len(f"{value:.14e}".partition("e")[0].strip("-0")) - 1 for value in sampled), default=15
    )
    single = bool(sampled) and all(float(np.float32(value)) == value for value in sampled)
    return max(10.0 ** (1 - digits), 1e-5 * single)


@np.errstate(all="ignore")
def restored(values: Array, inward: float = 0.0, close: float = CLOSE) -> Array:
    """Return (draw, ...) values with sums of 0 or 1 and unit lengths made exact.

    They first move the share `inward` of the way to their mean, off a bound they were rounded onto.
    A sum counts if every draw has it to the share `close`.
    """
    if inward:
        values = values + inward * (values.mean(axis=0) - values)
    for axis in range(max(values.ndim - 2, 1), values.ndim):
        total, size = (terms.sum(axis, keepdims=True) for terms in (values, np.abs(values)))
        if np.allclose(total, 1, 0, close) and values.min() >= 0:
            values = values / total
        elif (np.abs(total) <= close * size).all() and np.isfinite(size).all():
            values = values - total / values.shape[axis]
        if np.allclose(length := np.linalg.norm(values, axis=axis, keepdims=True), 1, 0, close):
            values = values / length
    return values
