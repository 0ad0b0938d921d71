"""The fast solver: the paper's map on cycled batches, with momentum and a falling step."""

import time

import numpy as np

from sp_thin.methods.support.ccp import ccp_step, start_points
from sp_thin.numerics.kernels.descent import DONE, run_steps
from sp_thin.numerics.kernels.pairs import tile_width
from sp_thin.numerics.matrix.distances import ROUND_WORK, aligned
from sp_thin.numerics.matrix.thinning import resampled_rows
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread, team_size
from sp_thin.types import Array

# Draws a batch, at least: smaller batches buy more steps, each with more noise.
BATCH = 1000
# Pairs of a point and a draw to visit, over N^0.6: a longer run rewards a closer fit.
EFFORT = 170_000
# Past this many columns the effort falls as 1 / sqrt(p): wide problems settle in fewer steps.
EFFORT_COLUMNS = 16
MIN_STEPS, MAX_STEPS = 40, 400
# Nesterov's: more goes further in as many steps, and takes longer to settle.
MOMENTUM = 0.9
# Full passes to finish, which remove the last batches' noise.
FINAL_PASSES = 2


def schedule(size: int, n: int, p: int) -> Array:
    """Return each step's (first, last) rows: whole cycles, so every draw counts equally."""
    count = min(max(size // max(BATCH, 2 * n), 1), MAX_STEPS)
    pairs = EFFORT * size**0.6 * np.sqrt(min(1.0, EFFORT_COLUMNS / p))
    steps = np.clip(pairs / (n * (min(size / count, max(BATCH, 2 * n)) + n)), MIN_STEPS, MAX_STEPS)
    edges = np.linspace(0, size, count + 1).astype(np.intp)
    return np.tile(np.column_stack([edges[:-1], edges[1:]]), (max(round(steps / count), 1), 1))


def solve_fast(draws: Array, n: int, weights: Array | None, rng: np.random.Generator) -> Array:
    """Return n support points of shuffled, centered float32 draws."""
    size, p = draws.shape
    cycled = draws
    if weights is not None:  # batches of uneven weight would jolt the points
        cycled = draws[rng.permutation(resampled_rows(size, size, weights, rng))]
    batches = schedule(size, n, p)
    rates = 1 - np.arange(len(batches)) / len(batches)

    pair = np.zeros((2, n, p), np.float32)
    pair[0] = start_points(draws, n, weights, rng)
    _descend(pair, cycled, batches, rates)

    points = pair[len(batches) % 2]
    del pair
    for _ in track(range(FINAL_PASSES), "full passes"):
        points, _q = ccp_step(points, draws, weights)
    return points


def _descend(pair: Array, draws: Array, batches: Array, rates: Array) -> None:
    _, n, p = pair.shape
    rows = int(np.diff(batches).max())
    velocity, ones = np.zeros_like(pair[0]), np.ones(max(rows, n), np.float32)
    counters = np.zeros(DONE + 1, np.int64)
    width = tile_width(draws.dtype)
    shape = (min(max(n // (width * 32), 1), 16), p, width)
    scratch = [aligned(shape, draws.dtype) for _ in range(min(team_size(), -(-n // (2 * width))))]
    size = shape[0] * width
    rounds = slices(
        len(batches) * -(-n // size), max(ROUND_WORK // (size * (rows + n) * (p + 8)), len(scratch))
    )
    for tasks in track(rounds, "support points"):

        def work(tiles: Array, stop: int = tasks.stop) -> None:
            shared = (pair, velocity, draws, ones, batches, rates, MOMENTUM)
            while not run_steps(*shared, tiles, counters, stop):
                time.sleep(1e-4)

        spread(work, scratch)
