"""The sums and extremes behind R-hat and the Monte Carlo errors, each in one pass."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel, subroutine
from sp_thin.types import Array


@kernel
def score_sums(ordered: Array, order: Array, table: Array, batches: Array, sums: Array) -> None:
    """Add the normal scores of ranks, and their squares, to the draws' batches.

    Each row of `ordered` is a sorted column, and `order` its argsort. `sums` is (column, 4, batch):
    the first two are for the values' ranks, the others for their distances' from the median.
    Ties share their mean rank, and `table[i + j]` is the score of a tie that spans places i to j.
    """
    count, size = ordered.shape
    distance, origin = np.empty(size), np.empty(size, np.intp)
    for column in range(count):
        values, rows = ordered[column], order[column]
        _add_scores(values, rows, table, batches, sums[column, 0], sums[column, 1])
        median = (values[(size - 1) // 2] + values[size // 2]) / 2
        left, right = size // 2 - 1, size // 2
        for place in range(size):  # merge the two sides, outward and without branches
            below = median - values[max(left, 0)] if left >= 0 else np.inf
            above = values[min(right, size - 1)] - median if right < size else np.inf
            lower = np.intp(below < above)
            distance[place], origin[place] = min(below, above), rows[right + lower * (left - right)]
            left, right = left - lower, right + 1 - lower
        _add_scores(distance, origin, table, batches, sums[column, 2], sums[column, 3])


@subroutine
def _add_scores(
    values: Array, rows: Array, table: Array, batches: Array, sums: Array, squares: Array
) -> None:
    first = 0
    for last in range(len(values)):
        if last + 1 == len(values) or values[last + 1] != values[first]:
            score = table[first + last]
            for place in range(first, last + 1):
                batch = batches[rows[place]]
                sums[batch] += score
                squares[batch] += score * score
            first = last + 1


@kernel
def error_sums(z: Array, tails: Array, weights: Array, starts: Array, sums: Array) -> None:
    """Fill (column, 5, batch) with the sums of w z, w z^2, w below each of two tails, and w.

    `z` is (column, draw), and batch b starts at draw `starts[b]`.
    """
    count, size = z.shape
    for column in range(count):
        low, high = tails[column, 0], tails[column, 1]
        for batch in range(len(starts)):
            first = second = lower = upper = mass = 0.0
            for row in range(starts[batch], starts[batch + 1] if batch + 1 < len(starts) else size):
                value, weight = z[column, row], weights[row]
                first += weight * value
                second += weight * value * value
                lower += weight * (value <= low)
                upper += weight * (value <= high)
                mass += weight
            sums[column, 0, batch], sums[column, 1, batch] = first, second
            sums[column, 2, batch], sums[column, 3, batch] = lower, upper
            sums[column, 4, batch] = mass


@kernel
def farthest_distances(series: Array, means: Array, farthest: Array) -> None:
    """Fill each row of `farthest`, ascending, with a series' largest distances from its mean."""
    count = farthest.shape[1]
    for row in range(len(series)):
        kept = farthest[row]
        kept[:] = 0
        for value in series[row]:
            distance = abs(value - means[row])
            if distance > kept[0]:
                place = 1
                while place < count and kept[place] < distance:
                    kept[place - 1] = kept[place]
                    place += 1
                kept[place - 1] = distance
