"""A sign against new points: an axis too narrow to calibrate, which is no rounding error.

Raw powers of a predictor give such axes. The model is as sensitive along them as along any other.
"""

import numpy as np

from sp_thin.numerics.matrix.combinations import ABOVE_ROUNDING
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# Calibration takes an axis of a smaller sd than this for a linear relation that rounding blurred.
TIGHT = 1e-4
# A quantity that was computed in double precision can be off by this many sds.
ARITHMETIC = 1e-11
# The columns that are examined, and the rows for each.
COLUMNS, ROWS_PER_COLUMN = 100, 4


def columns_of_tight_axis(sample: Sample, rows: Array, columns: Array) -> Array:
    """Return the columns that make up the widest such axis, or none. `rows` are distinct draws."""
    columns = columns[: len(rows) // ROWS_PER_COLUMN]
    z = sample.block(rows[:: len(rows) // (ROWS_PER_COLUMN * len(columns))], columns)
    z = (z - z.mean(axis=0)) / np.sqrt(len(z))
    _, sds, axes = np.linalg.svd(z, full_matrices=False)  # which resolves more than eigh does
    rounding = np.square(sample.rounding_sds(columns))
    least = np.maximum(ABOVE_ROUNDING * np.sqrt(np.square(axes) @ rounding), ARITHMETIC)
    sizes = np.abs(axes[(least < sds) & (sds < TIGHT)][:1]).ravel()
    return columns[: len(sizes)][sizes > 0.1 * sizes.max(initial=0)]
