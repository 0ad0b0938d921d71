"""Narrow axes: directions in which the draws vary far less than in any single column.

The energy distance hardly sees them, and a move that is small for every column is huge there. Yet
a point that is off along one is as improbable as a point that is off along any other.
"""

import numpy as np

from sp_thin.numerics.matrix.axes import Axes
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# An axis is narrow if its sd is below this share of a column's.
NARROW = 0.1


def spare_narrow_axes(before: Array, after: Array, axes: Axes) -> Array:
    """Shorten the move between two sets of (column, point) values, along the narrow axes.

    An axis keeps the share (sd / `NARROW`)^2 of it, so the move follows the draws' covariance.
    """
    if not (narrow := axes.spread < NARROW).any():
        return after
    directions, undone = axes.directions[:, narrow], 1 - np.square(axes.spread[narrow] / NARROW)
    return after - matmul(directions * undone, matmul(directions.T, after - before))
