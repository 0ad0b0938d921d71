"""Choose real draws of least energy distance, by exchanging one at a time."""

import numpy as np

from sp_thin.numerics.kernels.exchange_steps import TILE, exchange
from sp_thin.numerics.matrix.distances import ROUND_WORK, WIDE, aligned, mean_distances
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import matmul, slices
from sp_thin.types import Array

# Candidates, of which the time is linear: more finds closer draws, by less and less.
POOL, POOL_PER_POINT = 12_288, 4
# Wide posteriors get fewer. Their distances are tabled once, by a matrix product, if the table is
# at most this many times the size of the draws.
TABLE_POOL, TABLE_SHARE = 4096, 9
MAX_SWEEPS = 16


def choose_rows(
    sample: Sample, n: int, rng: np.random.Generator, standardize: bool = True
) -> Array:
    """Return n distinct row numbers in random order."""
    size = len(sample)
    if n == size:
        return rng.permutation(size)
    # Heavier draws tend to come first, so that the pool lies where the weight is.
    keys = rng.exponential(size=size)
    with np.errstate(over="ignore"):  # a weight near underflow comes last
        rows = np.argsort(keys if sample.weights is None else keys / sample.weights)
    draws = sample.coordinates(rows, None if standardize else sample.raw_units())
    wide = draws.shape[1] >= WIDE
    pool = draws[: max(TABLE_POOL if wide else POOL, POOL_PER_POINT * n)]

    attraction = np.concatenate(
        [
            mean_distances(pool[part], draws, sample.weights_of(rows))
            for part in track(slices(len(pool), max(ROUND_WORK // draws.size, 512)), "distances")
        ]
    )
    chosen = np.arange(n)
    tabled = wide and len(pool) <= TABLE_POOL and len(pool) ** 2 <= TABLE_SHARE * draws.size
    tiles = _tiles(pool[:, :1] if tabled else pool)
    table = _table(pool, len(tiles) * TILE) if tabled else np.empty((0, 0), np.float32)
    cost = np.full(len(tiles) * TILE, np.inf, np.float32)
    for _ in track(range(MAX_SWEEPS), "exchange"):
        # Computed afresh each sweep, so that rounding does not build up.
        exact = n * (attraction - mean_distances(pool, pool[chosen]))
        cost[: len(pool)] = exact - exact[chosen].mean()
        parts = slices(n, ROUND_WORK // (8 * tiles.size))
        if not sum(exchange(tiles, table, cost, chosen, part.start, part.stop) for part in parts):
            break
    return rng.permutation(rows[chosen])


def _tiles(pool: Array) -> Array:
    tiles = aligned((-(-len(pool) // TILE), pool.shape[1], TILE), pool.dtype)
    for tile, rows in zip(tiles, slices(len(pool), TILE), strict=True):
        tile[:, : rows.stop - rows.start] = pool[rows].T
    return tiles


def _table(pool: Array, width: int) -> Array:
    table = np.zeros((len(pool), width), np.float32)
    norms = np.vecdot(pool, pool)
    for rows in slices(len(pool), 512):
        squares = norms[rows, None] + norms - 2 * matmul(pool[rows], pool.T)
        table[rows, : len(pool)] = np.sqrt(np.maximum(squares, 0))
    np.fill_diagonal(table, 0)
    return table
