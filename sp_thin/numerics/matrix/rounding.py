"""The rounding of stored draws: how coarse it is, and undoing it where it breaks a constraint."""

import numpy as np

from sp_thin.types import Array

# A sum is fixed if every draw has it to this share of its terms' size: room for four digits.
CLOSE = 1e-3
# The numbers of significant digits that a text file may have kept.
DIGITS = np.arange(2, 14)
# The relative error that a model's arithmetic leaves, in units in the last place.
ARITHMETIC = 64


def epsilons_of(values: Array) -> Array:
    """Return for each column the epsilon of single precision if that holds it, or else double's."""
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all(axis=0)
    return np.where(is_single, np.finfo(np.float32).eps, np.finfo(np.float64).eps)


def steps_of(values: Array) -> Array:
    """Return the step to which each column's largest value was rounded, given a few rows.

    A column is stored in double or single precision, or as text with some significant digits.
    Whole numbers are exact.
    """
    values = np.abs(values, dtype=np.float64)
    epsilon = epsilons_of(values)
    steps = epsilon * values.max(axis=0)
    decades = 10 ** np.floor(np.log10(values.clip(1e-290)))
    for digits in DIGITS[::-1]:
        scaled = values / decades * 10.0 ** (digits - 1)
        blur = (epsilon * scaled).clip(1e-4, 0.1)  # of text that was read in single precision
        has_no_more = (np.abs(scaled - scaled.round()) < blur).all(axis=0)
        step = decades.max(axis=0) * 10.0 ** (1 - digits)
        # Values that all lie beside one round number were not rounded to it.
        steps = np.where(has_no_more & (np.ptp(values, axis=0) > step / 2), step, steps)
    steps[(values == values.round()).all(axis=0)] = 0
    return steps


def precision_of(values: Array) -> float:
    """Return the largest relative error of values of any shape, as they were computed and kept."""
    if values.dtype.kind != "f":
        return 0.0
    some = np.abs(values.flat[:: values.size // 50 + 1], dtype=np.float64)
    some = some[np.isfinite(some) & (some != some.round())][:, None]
    if not len(some):
        return 0.0
    relative = steps_of(some) / 10 ** np.floor(np.log10(some.max()))
    return float(np.maximum(relative, ARITHMETIC * epsilons_of(some))[0])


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
