"""Sort standardized columns by buckets, several times as fast as a general argsort."""

import numpy as np

from sp_thin.kernels.jit import kernel
from sp_thin.types import Array

BUCKETS_PER_DRAW = 2
# The sum of the buckets' squared counts, over the draws, past which insertion would be too slow.
MAX_CROWDING = 8


@kernel
def bucket_sort(columns: Array, values: Array, order: Array, done: Array) -> None:
    """Fill `values` and `order` with each sorted row of `columns`, and its argsort.

    A row whose values crowd together, as tied ones do, is skipped and not marked as `done`.
    """
    count, size = columns.shape
    half = BUCKETS_PER_DRAW * size // 2
    buckets, starts = np.empty(size, np.uint32), np.empty(2 * half + 2, np.uint32)
    for column in range(count):
        z, ordered, rows = columns[column], values[column], order[column]
        for row in range(size):
            bounded = min(max(z[row], -1e9), 1e9)
            buckets[row] = np.int32(half + half * (bounded / (abs(bounded) + 1.0)))
        for bucket in range(len(starts)):
            starts[bucket] = 0
        for row in range(size):
            starts[buckets[row]] += 1
        crowding = total = np.intp(0)
        for bucket in range(len(starts)):
            held = np.intp(starts[bucket])
            starts[bucket] = total
            crowding, total = crowding + held * held, total + held
        done[column] = crowding <= MAX_CROWDING * size
        if not done[column]:
            continue
        for row in range(size):
            place = starts[buckets[row]]
            ordered[place], rows[place], starts[buckets[row]] = z[row], row, place + 1
        for last in range(1, size):
            value, origin, hole = ordered[last], rows[last], last
            while hole > 0 and ordered[hole - 1] > value:
                ordered[hole], rows[hole] = ordered[hole - 1], rows[hole - 1]
                hole -= 1
            ordered[hole], rows[hole] = value, origin
