"""Piecewise linear functions of many columns, each in one pass."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def piecewise_linear(values: Array, knots: Array, slopes: Array, out: Array) -> None:
    """Fill (row, column) with the integral of (piece, column) slopes from the first knot.

    The first and the last piece go on beyond the (knot, column) knots.
    """
    for row in range(len(values)):
        x, total = values[row], out[row]
        for column in range(len(x)):
            total[column] = 0
        for piece in range(len(slopes)):
            is_first, is_last = piece == 0, piece == len(slopes) - 1
            low, high, slope = knots[piece], knots[piece + 1], slopes[piece]
            for column in range(len(x)):
                within = x[column] if is_first else max(x[column], low[column])
                within = within if is_last else min(within, high[column])
                total[column] += (within - low[column]) * slope[column]


@kernel
def weighted_slices(values: Array, order: Array, weights: Array, levels: Array, out: Array) -> None:
    """Fill (3, column, level) for ascending (column, draw) values, and their ascending levels.

    `weights[order]` are the values' weights, which sum to 1. The three are the first value at
    which the weight reaches the level, the integral of the quantile function up to the level, and
    the Hazen quantile, for which each value stands at the middle of its weight.
    """
    size = values.shape[1]
    for column in range(len(values)):
        x, rows, place, mass, integral = values[column], order[column], 0, 0.0, 0.0
        for k in range(levels.shape[1]):
            level, weight = levels[column, k], weights[rows[place]]
            while place < size - 1 and mass + weight < level:
                mass, integral, place = mass + weight, integral + weight * x[place], place + 1
                weight = weights[rows[place]]
            past = level - mass - weight / 2
            other = min(place + 1, size - 1) if past > 0 else max(place - 1, 0)
            share = 2 * np.abs(past) / (weight + weights[rows[other]] + 1e-300)
            out[0, column, k] = x[place]
            out[1, column, k] = integral + (level - mass) * x[place]
            out[2, column, k] = x[place] + share * (x[other] - x[place])
