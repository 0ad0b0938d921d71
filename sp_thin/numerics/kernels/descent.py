"""The fast solver's steps.

A step on a narrow posterior takes less time than waking a thread, so the threads stay inside
`run_steps` and take groups of tiles from a shared counter.
"""

import numpy as np

from sp_thin.numerics.kernels.atomics import claim, increment, read
from sp_thin.numerics.kernels.jit import kernel
from sp_thin.numerics.kernels.pairs import tile_sums
from sp_thin.types import Array

# Reads of the counter before a waiting thread gives its core up, in case cores are scarce.
PATIENCE = 400_000
TAKEN, DONE = 0, 8  # a cache line apart


@kernel
def _advance(
    old: Array,
    new: Array,
    velocity: Array,
    outer: Array,
    inner: Array,
    ratio: float,
    rate: float,
    momentum: float,
) -> None:
    """Move the points `old` into `new` by one Nesterov step on the paper's map M.

    With g = M(x) - x: v <- momentum v + g, then x <- x + rate (g + momentum v). `outer` and
    `inner` are the sums of `tile_sums` over a batch and over the points; `ratio` is their sizes'.
    """
    n, p = old.shape
    width = outer.shape[2]
    for i in range(n):
        tile, lane = i // width, i % width
        q, q_inner = outer[tile, p, lane], inner[tile, p, lane]
        scale = 1.0 / q if q > 0 else 0.0
        for k in range(p):
            x = np.float64(old[i, k])
            attraction = outer[tile, k, lane] - q * x
            repulsion = q_inner * x - inner[tile, k, lane]
            g = (attraction + ratio * repulsion) * scale
            v = momentum * velocity[i, k] + g
            velocity[i, k] = v
            new[i, k] = x + rate * (g + momentum * v)


@kernel
def run_steps(
    points: Array,
    velocity: Array,
    draws: Array,
    ones: Array,
    batches: Array,
    rates: Array,
    momentum: float,
    tiles: Array,
    counters: Array,
    stop: int,
) -> bool:
    """Run this thread's part of the descent up to task `stop`; tell whether all are taken.

    Step s reads `points[s % 2]` and rows `batches[s]` of the draws, and writes the other half of
    `points`. A task is as many points as fit in `tiles`, this thread's scratch space. It is taken
    only once the step before is done, so any number of threads gives the same result.
    """
    _, n, p = points.shape
    count, _, width = tiles.shape
    size = count * width
    tasks = (n + size - 1) // size
    outer, inner = np.empty((count, p + 2, width)), np.empty((count, p + 2, width))
    waited = 0
    while waited < PATIENCE:
        task = read(counters, TAKEN)
        step = task // tasks
        if task >= stop:
            return True
        if read(counters, DONE) < step * tasks or not claim(counters, TAKEN, task):
            waited += 1
            continue
        waited = 0
        first = task % tasks * size
        last = min(first + size, n)
        old = points[step % 2]
        for i in range(last - first):
            for k in range(p):
                tiles[i // width, k, i % width] = old[first + i, k]
        used = tiles[: (last - first + width - 1) // width]
        batch = draws[batches[step, 0] : batches[step, 1]]
        for tile in range(count):
            for k in range(p + 2):
                for lane in range(width):
                    outer[tile, k, lane] = inner[tile, k, lane] = 0.0
        for side in range(2):  # one call, so that the compiler inlines one copy
            tile_sums(used, old if side else batch, ones, inner if side else outer, np.bool_(True))
        new, ratio = points[1 - step % 2, first:last], len(batch) / n
        _advance(
            old[first:last], new, velocity[first:last], outer, inner, ratio, rates[step], momentum
        )
        increment(counters, DONE)
    return False
