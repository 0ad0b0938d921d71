"""Exchange with noise on a table of dissimilarities, and the filling of that table."""

from typing import Any

import numpy as np

from sp_thin.numerics.kernels.jit import kernel, subroutine
from sp_thin.numerics.kernels.simd import (
    add,
    fma,
    lane_count,
    least_lane,
    load,
    minimum,
    splat,
    store,
)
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
def mirror(block: Array, table: Array, row: int, column: int) -> None:
    """Write a block's transpose into `table` at (row, column), in strips that stay in cache."""
    height, width = block.shape
    for first in range(0, height, 8):
        for j in range(width):
            for i in range(first, min(first + 8, height)):
                table[row + j, column + i] = block[i, j]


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
    scores, cooling = np.empty(RUN, np.float32), np.empty(1, np.float32)
    # The chosen ones' costs are kept aside, and inf in their places bars them.
    chosen_cost = np.empty(len(chosen), np.float32)
    for slot in range(len(chosen)):
        chosen_cost[slot], cost[chosen[slot]] = cost[chosen[slot]], np.inf
    for sweep in range(len(temperatures)):
        cooling[0] = -temperatures[sweep]
        scale = splat(cooling, 0)
        for slot in range(len(chosen)):
            old, start = chosen[slot], starts[sweep, slot]
            leaving, cost[old] = table[old], chosen_cost[slot]
            best_score, best_run = np.float32(np.inf), 0
            for run in range(0, size, RUN):
                least = _scores(cost, leaving, noise, scale, run, start)
                for m in range(run + lanes, run + RUN, lanes):
                    least = minimum(least, _scores(cost, leaving, noise, scale, m, start))
                lowest = least_lane(least)
                if lowest < best_score:
                    best_score, best_run = lowest, run
            for first in range(0, RUN, lanes):
                register = _scores(cost, leaving, noise, scale, best_run + first, start)
                store(scores, first, register)
            new = old
            for m in range(RUN):
                if scores[m] == best_score:
                    new = best_run + m
            chosen_cost[slot], cost[new], chosen[slot] = cost[new], np.inf, new
            if new != old:
                entering = table[new]
                for m in range(size):
                    cost[m] += leaving[m] - entering[m]
                for other in range(len(chosen)):
                    chosen_cost[other] += leaving[chosen[other]] - entering[chosen[other]]
    for slot in range(len(chosen)):
        cost[chosen[slot]] = chosen_cost[slot]


@subroutine
def _scores(cost: Array, leaving: Array, noise: Array, scale: Any, first: int, start: int) -> Any:
    """Return a register of candidates' scores, from number `first` on."""
    return fma(scale, load(noise, start + first), add(load(cost, first), load(leaving, first)))
