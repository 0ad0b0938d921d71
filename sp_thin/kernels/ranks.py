"""Normal scores of ranks, for R-hat and the bulk effective sample size."""

import numpy as np

from sp_thin.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def normal_scores(ordered: Array, order: Array, table: Array, bulk: Array, folded: Array) -> None:
    """Score each draw by its rank (`bulk`) and by the rank of its distance from the median.

    Each row of `ordered` is a sorted column, and `order` its argsort. Ties share their mean rank,
    and `table[i + j]` is the score of a tie that spans the places i to j.
    """
    count, size = ordered.shape
    distance, origin = np.empty(size), np.empty(size, np.intp)
    for column in range(count):
        values, rows = ordered[column], order[column]
        _score(values, rows, table, bulk[column])
        median = (values[(size - 1) // 2] + values[size // 2]) / 2
        left, right = size // 2 - 1, size // 2
        for place in range(size):  # merge the two sides, outward
            if right == size or (left >= 0 and median - values[left] < values[right] - median):
                distance[place], origin[place] = median - values[left], rows[left]
                left -= 1
            else:
                distance[place], origin[place] = values[right] - median, rows[right]
                right += 1
        _score(distance, origin, table, folded[column])


@kernel
def _score(values: Array, rows: Array, table: Array, out: Array) -> None:
    first = 0
    for last in range(len(values)):
        if last + 1 == len(values) or values[last + 1] != values[first]:
            for place in range(first, last + 1):
                out[rows[place]] = table[first + last]
            first = last + 1
