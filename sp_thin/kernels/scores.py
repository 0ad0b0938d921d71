"""Piecewise linear maps of columns, which balance applies to every draw."""

import numpy as np

from sp_thin.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def interpolate(values: Array, knots: Array, levels: Array, out: Array) -> None:
    """Fill `out` as `np.interp` would, with (column, 2^k) `knots` for (row, column) values."""
    count, places = knots.shape[1], np.empty(values.shape[1], np.uintp)
    for row in range(len(values)):
        own, step = values[row], np.uintp(count // 2)
        places[:] = 0
        while step:  # all the columns' searches advance together, without branches
            for column in range(len(own)):
                place = places[column]
                places[column] = place + step * np.uintp(knots[column, place + step] <= own[column])
            step >>= np.uintp(1)
        for column in range(len(own)):
            low = min(np.intp(places[column]), count - 2)
            width = max(knots[column, low + 1] - knots[column, low], 1e-30)
            share = min(max((own[column] - knots[column, low]) / width, 0.0), 1.0)
            share = 1.0 if own[column] >= knots[column, count - 1] else share
            out[row, column] = levels[low] + share * (levels[low + 1] - levels[low])


@kernel
def ramp(values: Array, starts: Array, slopes: Array, out: Array) -> None:
    """Fill (row, level, column) with (value - start) slope, held between 0 and 1."""
    zero, one = np.float32(0), np.float32(1)
    for row in range(len(values)):
        own = values[row]
        for level in range(len(starts)):
            start, slope, heights = starts[level], slopes[level], out[row, level]
            for column in range(len(own)):
                heights[column] = min(max((own[column] - start[column]) * slope[column], zero), one)
