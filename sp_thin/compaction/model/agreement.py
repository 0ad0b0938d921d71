"""Whether stored values are the model's own, but for rounding.

All arrays are (draw, cell), where a cell is one element of a variable.
"""

import numpy as np

from sp_thin.numerics.matrix.rounding import precision_of
from sp_thin.types import Array

# The relative errors of double and of single precision, after a model's arithmetic.
DOUBLE, SINGLE = 1e-10, 1e-5


@np.errstate(all="ignore")
def is_equal(stored: Array, computed: Array, slack: float) -> Array:
    """Tell which values are equal, but for rounding and `slack` times their cell's sd."""
    finite = np.where(np.isfinite(computed), computed, 0)
    digits = np.clip(precision_of(stored), DOUBLE, SINGLE)
    allowed = slack * finite.std(axis=0) + digits * (np.abs(finite).max(axis=0) + DOUBLE**0.5)
    same = (stored == computed) | (np.isnan(stored) & np.isnan(computed))
    return same | (np.abs(stored - finite) <= allowed) & np.isfinite(computed)
