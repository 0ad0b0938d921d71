"""Undo the rounding of printed draws, where it has broken a constraint that all of them obey."""

import numpy as np

from sp_thin.types import Array

# A sum is fixed if every draw has it to this share of its terms' size: room for four digits.
CLOSE = 1e-3


@np.errstate(all="ignore")
def restored(values: Array, inward: float) -> Array:
    """Return (draw, ...) values with sums of 0 or 1 and unit lengths made exact.

    They first move the share `inward` of the way to their mean, off a bound they were rounded onto.
    """
    values = values + inward * (values.mean(axis=0) - values)
    for axis in range(max(values.ndim - 2, 1), values.ndim):
        total, size = (own.sum(axis, keepdims=True) for own in (values, np.abs(values)))
        length = np.sqrt(np.square(values).sum(axis, keepdims=True))
        if np.allclose(total, 1, 0, CLOSE) and values.min() >= 0:
            values = values / total
        elif (np.abs(total) <= CLOSE * size).all():
            values = values - total / values.shape[axis]
        elif np.allclose(length, 1, 0, CLOSE):
            values = values / length
    return values
