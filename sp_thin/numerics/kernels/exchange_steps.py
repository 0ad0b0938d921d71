"""The exchange of chosen draws for better candidates."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel, subroutine
from sp_thin.numerics.kernels.simd import (
    add,
    fma,
    keep_rolled,
    lane_count,
    load,
    minimum,
    splat,
    sqrt,
    store,
    subtract,
    zeros,
)
from sp_thin.types import Array

# Candidates a tile: four of the widest registers.
TILE = 64


@subroutine
def _distances(tiles: Array, table: Array, index: int, out: Array) -> None:
    """Write candidate `index`'s distance to every candidate, from `table` if there is one."""
    if len(table):
        for m in range(len(out)):
            out[m] = table[index, m]
        return
    count, p, _ = tiles.shape
    lanes = lane_count(tiles)
    origin = index // TILE * p * TILE + index % TILE
    for first in range(0, count * TILE, 4 * lanes):
        start = first // TILE * p * TILE + first % TILE
        a = b = c = d = zeros(tiles)
        for k in range(p):
            keep_rolled()
            x, y = splat(tiles, origin + k * TILE), start + k * TILE
            ga, gb = subtract(load(tiles, y), x), subtract(load(tiles, y + lanes), x)
            gc, gd = (
                subtract(load(tiles, y + 2 * lanes), x),
                subtract(load(tiles, y + 3 * lanes), x),
            )
            a, b, c, d = fma(ga, ga, a), fma(gb, gb, b), fma(gc, gc, c), fma(gd, gd, d)
        for r, square in enumerate((a, b, c, d)):
            store(out, first + r * lanes, sqrt(square))


@kernel
def exchange(tiles: Array, table: Array, cost: Array, chosen: Array, first: int, last: int) -> int:
    """Replace each of `chosen[first:last]` by the best candidate, and count the changes.

    `tiles` is (tile, p, TILE). `cost` holds, for each candidate, n times its mean distance to all
    draws less its summed distance to the chosen ones. It is kept up to date.
    With c taken out, the best candidate has the least cost plus distance to c.
    """
    size, lanes = len(cost), lane_count(cost)
    leaving, entering = np.empty(size, np.float32), np.empty(size, np.float32)
    lowest = np.empty(lanes, np.float32)
    barred = np.zeros(size, np.float32)
    for index in chosen:
        barred[index] = np.inf
    changes = 0
    for slot in range(first, last):
        old = chosen[slot]
        _distances(tiles, table, old, leaving)
        best, best_score, best_tile = old, cost[old], -1
        for tile in range(0, size, 4 * TILE):
            least = load(cost, tile)
            least = add(add(least, load(leaving, tile)), load(barred, tile))
            for m in range(tile + lanes, min(tile + 4 * TILE, size), lanes):
                least = minimum(least, add(add(load(cost, m), load(leaving, m)), load(barred, m)))
            store(lowest, 0, least)
            for lane in range(lanes):
                if lowest[lane] < best_score:
                    best_score, best_tile = lowest[lane], tile
        if best_tile < 0:
            continue
        for m in range(best_tile, min(best_tile + 4 * TILE, size)):
            if cost[m] + leaving[m] + barred[m] == best_score:
                best = m
        _distances(tiles, table, best, entering)
        if entering[old] == 0:  # a repeated row
            continue
        for m in range(size):
            cost[m] += leaving[m] - entering[m]
        chosen[slot], barred[old], barred[best] = best, 0.0, np.inf
        changes += 1
    return changes
