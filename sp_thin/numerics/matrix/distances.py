"""Sums over pairs of a point and a draw, spread over threads, never holding an n x N matrix."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sp_thin.numerics.kernels.pairs import product_sums, tile_sums, tile_width
from sp_thin.runtime.threads import slices, spread, team_size
from sp_thin.types import Array

# From this many columns, matrix products beat the register kernel.
WIDE = 80
# Up to this many draws, it is quick to take the distances between all pairs of them.
ALL_PAIRS = 5000
# Multiply-adds in one round of tasks: more saves hand-overs, fewer answers Ctrl-C sooner.
ROUND_WORK = 2**33
# For fewer multiply-adds than this, waking a thread costs more than it saves.
SERIAL_WORK = 2**21
# The block of a matrix product, points by draws: large for BLAS, small for the L2 cache.
PRODUCT_POINTS, PRODUCT_DRAWS = 512, 768
# |x|^2 + |y|^2 - 2 x.y cancels in float32. Padding the norms by this share keeps it positive.
NORM_PADDING = 1e-6


class PairSums(NamedTuple):
    """For each point x, sums over the draws y with weights w, where d = |x - y|."""

    table: Array  # (point, p + 2)

    @property
    def pull(self) -> Array:
        """The sum of w y / d."""
        return self.table[:, :-2]

    @property
    def q(self) -> Array:
        """The sum of w / d."""
        return self.table[:, -2]


class _WeightedDraws(NamedTuple):
    draws: Array
    weights: Array


def _target(draws: Array, weights: Array | None = None) -> _WeightedDraws:
    weights = np.ones(len(draws), draws.dtype) if weights is None else weights
    return _WeightedDraws(np.ascontiguousarray(draws), np.ascontiguousarray(weights, draws.dtype))


def pair_sums(
    points: Array, draws: Array, weights: Array | None = None
) -> tuple[PairSums, PairSums]:
    """Return the sums over the draws and over the points themselves, in the dtype of `draws`."""
    points = points.astype(draws.dtype, copy=False)
    outer, inner = _sums(points, [_target(draws, weights), _target(points)], pull=True)
    return PairSums(outer), PairSums(inner)


def mean_distances(points: Array, draws: Array, weights: Array | None = None) -> Array:
    """Return each point's weighted mean distance to the draws."""
    targets = [_target(draws, weights)]
    parts = slices(len(points), 2**21 // draws.shape[1])
    sums = np.concatenate([_sums(points[part], targets, pull=False)[0, :, -1] for part in parts])
    return sums / targets[0].weights.sum(dtype=np.float64)


def mean_distances_within(draws: Array, weights: Array | None = None) -> Array:
    """Return `mean_distances(draws, draws)` for float32 draws. Wide ones use the symmetry."""
    if draws.shape[1] < WIDE:
        return mean_distances(draws, draws, weights)
    shares = np.ones(len(draws)) if weights is None else weights
    shares, norms = shares / shares.sum(), np.vecdot(draws, draws)

    def both_ways(block: tuple[slice, slice]) -> tuple[Array, Array]:
        rows, columns = block
        squares = (-2 * draws[rows]) @ draws[columns].T
        squares += norms[rows, None]
        squares += norms[columns]
        if rows == columns:
            np.fill_diagonal(squares, 0)
        distances = np.sqrt(np.maximum(squares, 0, out=squares), out=squares).astype(np.float64)
        return distances @ shares[columns], shares[rows] @ distances * (rows != columns)

    blocks, means = upper_blocks(len(draws)), np.zeros(len(draws))
    for (rows, columns), sums in zip(blocks, spread(both_ways, blocks), strict=True):
        means[rows] += sums[0]
        means[columns] += sums[1]
    return means


def upper_blocks(size: int) -> list[tuple[slice, slice]]:
    """Return the (rows, columns) of the blocks on and above a square matrix's diagonal."""
    parts = slices(size, PRODUCT_POINTS)
    return [(rows, columns) for k, rows in enumerate(parts) for columns in parts[k:]]


def _sums(points: Array, targets: list[_WeightedDraws], pull: bool) -> Array:
    """Return (target, point, sum), with the sum of w d last."""
    wide = points.shape[1] >= WIDE and targets[0].draws.dtype == np.float32
    return (_by_products if wide else _by_tiles)(points, targets, pull)


def _by_tiles(points: Array, targets: list[_WeightedDraws], pull: bool) -> Array:
    draws = targets[0].draws
    (n, p), width = points.shape, tile_width(draws.dtype)
    count = -(-n // width)
    padded = np.zeros((count * width, p), draws.dtype)
    padded[:n] = points
    tiles = aligned((count, p, width), draws.dtype)
    tiles[:] = padded.reshape(count, width, p).transpose(0, 2, 1)
    sums = np.zeros((len(targets), count, p + 2, width))

    # A tile's sums do not depend on which task holds it, so this cut may follow the threads.
    shares = min(max(n * draws.size // SERIAL_WORK, 1), team_size())
    if n * draws.size > 64 * SERIAL_WORK:  # finer tasks even out a core that is slowed
        shares *= 6
    tasks = slices(count, min(-(-count // shares), 64))
    longest = max(len(target.draws) for target in targets)
    for rows in slices(longest, max(ROUND_WORK // (n * (p + 8)), 256)):

        def add(part: slice, rows: slice = rows) -> None:
            for index, (draws, weights) in enumerate(targets):
                tile_sums(tiles[part], draws[rows], weights[rows], sums[index, part], pull)

        spread(add, tasks)
    kept = sums if pull else sums[:, :, -1:]
    return kept.transpose(0, 1, 3, 2).reshape(len(targets), count * width, -1)[:, :n]


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 64 // dtype.itemsize, dtype)
    start = -memory.ctypes.data % 64 // dtype.itemsize
    return memory[start : start + size].reshape(shape)


def _by_products(points: Array, targets: list[_WeightedDraws], pull: bool) -> Array:
    n, p = points.shape
    sums = np.zeros((len(targets), n, p + 2 if pull else 2))
    # Partial sums are added in task order, and the tasks depend on the sizes alone.
    for part in slices(n, -(-n // -(-n // PRODUCT_POINTS))):
        doubled = np.zeros((16 * -(-len(points[part]) // 16), p), np.float32)
        count = len(points[part])
        np.multiply(points[part], -2, out=doubled[:count], casting="same_kind")
        tasks = [
            (index, _WeightedDraws(draws[rows], weights[rows]))
            for index, (draws, weights) in enumerate(targets)
            for rows in slices(len(draws), min(-(-len(draws) // 2), 8 * PRODUCT_DRAWS))
        ]
        for batch in slices(len(tasks), max(2**22 // doubled.size, 2)):
            results = spread(partial(_product_task, doubled, pull), [t for _, t in tasks[batch]])
            for (index, _), (pulled, scalars) in zip(tasks[batch], results, strict=True):
                sums[index, part, :-2] += pulled[:count]
                sums[index, part, -2:] += scalars[:, :count].T
    return sums


def _product_task(doubled: Array, pull: bool, target: _WeightedDraws) -> tuple[Array, Array]:
    """Return one block's sums of w y / d, w / d and w d. `doubled` is -2 times the points."""
    padding = np.float32(1 + NORM_PADDING * pull)
    point_norms = np.vecdot(doubled, doubled) * (padding / 4)
    scalars = np.zeros((2, len(doubled)))
    pulled = np.zeros((len(doubled), doubled.shape[1] * pull), np.float32)
    for rows in slices(len(target.draws), PRODUCT_DRAWS):
        block = target.draws[rows]
        products = block @ doubled.T
        draw_norms = np.vecdot(block, block) * padding
        product_sums(products, point_norms, draw_norms, target.weights[rows], scalars)
        if pull:
            pulled += products.T @ block
    return pulled, scalars
