"""How finely each column is stored, which bounds how narrow an axis of the draws can be real."""

import numpy as np

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# Rows that are examined, and the numbers of significant digits that a text file may have kept.
ROWS, DIGITS = 16, np.arange(2, 11)


def rounding_sds(sample: Sample, columns: Array) -> Array:
    """Return the sd of some varying columns' rounding errors, over each column's own sd.

    A column is stored in double or single precision, or as text with some significant digits.
    Whole numbers are exact.
    """
    values = np.abs(sample.draws[sample.spaced_rows(ROWS)][:, columns], dtype=np.float64)
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all(axis=0)
    epsilon = np.where(is_single, np.finfo(np.float32).eps, np.finfo(np.float64).eps)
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
    return steps / np.sqrt(12) / sample.scaling.sd[columns]
