"""Exchange with noise on a table of dissimilarities, and the filling of that table."""

import numpy as np

from sp_thin.kernels.jit import kernel
from sp_thin.kernels.simd import add, fma, lane_count, load, minimum, splat, store
from sp_thin.types import Array

# Candidates whose least score is found at once. A table's width is a multiple of this.
RUN = 256


@kernel
def dissimilarities(
    products: Array, feature_products: Array, norms: Array, other_norms: Array, share: np.float32
) -> None:
    """Turn a block of x.y into share |x - y| + |f - g|^2 / 2, in place.

    `feature_products` holds f.g. The two rows of each `norms` are |x|^2 and |f|^2 / 2, for the
    block's rows and for its columns.
    """
    two, zero = np.float32(2), np.float32(0)
    squares, halves = other_norms[0], other_norms[1]
    for i in range(len(products)):
        square, half, row, features = norms[0, i], norms[1, i], products[i], feature_products[i]
        for j in range(len(row)):
            distance = np.sqrt(max(square + squares[j] - two * row[j], zero))
            row[j] = share * distance + (half + halves[j] - features[j])


@kernel
def anneal(
    table: Array, cost: Array, chosen: Array, noise: Array, starts: Array, temperatures: Array
) -> None:
    """Sweep once for each temperature, replacing each of `chosen` by a Gibbs draw.

    `cost` is as for `exchange`, and is inf for the table's padding. The candidate of least score
    less temperature times Gumbel `noise` is drawn in proportion to exp(-score / temperature).
    Step (sweep, slot) reads the noise from `starts[sweep, slot]` on.
    """
    size, lanes = len(cost), lane_count(cost)
    lowest, scores = np.empty(lanes, np.float32), np.empty(size, np.float32)
    cooling = np.empty(1, np.float32)
    barred = np.zeros(size, np.float32)
    for index in chosen:
        barred[index] = np.inf
    for sweep in range(len(temperatures)):
        cooling[0] = -temperatures[sweep]
        scale = splat(cooling, 0)
        for slot in range(len(chosen)):
            old, start = chosen[slot], starts[sweep, slot]
            leaving = table[old]
            barred[old] = 0
            best_score, best_run = np.float32(np.inf), 0
            for run in range(0, size, RUN):
                least = scale
                for m in range(run, run + RUN, lanes):
                    score = add(add(load(cost, m), load(leaving, m)), load(barred, m))
                    score = fma(scale, load(noise, start + m), score)
                    store(scores, m, score)
                    least = score if m == run else minimum(least, score)
                store(lowest, 0, least)
                for lane in range(lanes):
                    if lowest[lane] < best_score:
                        best_score, best_run = lowest[lane], run
            new = old
            for m in range(best_run, best_run + RUN):
                if scores[m] == best_score:
                    new = m
            barred[new], chosen[slot] = np.inf, new
            if new != old:
                entering = table[new]
                for m in range(size):
                    cost[m] += leaving[m] - entering[m]
