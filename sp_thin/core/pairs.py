"""Sums over pairs of a point and a draw, spread over threads, never holding an n x N matrix."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sp_thin.core.kernels.pairs import Array, product_sums, tile_sums, tile_width
from sp_thin.core.threads import slices, spread, team_size

# From this many columns, matrix products beat the register kernel.
WIDE = 80
# Multiply-adds in one round of tasks: more saves hand-overs, fewer answers Ctrl-C sooner.
ROUND_WORK = 2**33
# Below this many multiply-adds, waking a thread costs more than it saves.
SERIAL_WORK = 2**20
# The block of a matrix product, points by draws: large for BLAS, small for the L2 cache.
PRODUCT_POINTS, PRODUCT_DRAWS = 256, 512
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


class _Target(NamedTuple):
    draws: Array
    weights: Array


def _target(draws: Array, weights: Array | None = None) -> _Target:
    weights = np.ones(len(draws), draws.dtype) if weights is None else weights
    return _Target(np.ascontiguousarray(draws), np.ascontiguousarray(weights, draws.dtype))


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


def _sums(points: Array, targets: list[_Target], pull: bool) -> Array:
    """Return (target, point, sum), with the sum of w d last."""
    wide = points.shape[1] >= WIDE and targets[0].draws.dtype == np.float32
    return (_by_products if wide else _by_tiles)(points, targets, pull)


def _in_rounds(
    add: Callable[[int, _Target, slice], None],
    targets: list[_Target],
    tasks: list[slice],
    size: int,
) -> None:
    """Run `add` for each task on every target, at most `size` rows of each at a time."""
    for rows in slices(max(len(target.draws) for target in targets), size):

        def run(task: slice, rows: slice = rows) -> None:
            for index, (draws, weights) in enumerate(targets):
                add(index, _Target(draws[rows], weights[rows]), task)

        spread(run, tasks)


def _by_tiles(points: Array, targets: list[_Target], pull: bool) -> Array:
    draws = targets[0].draws
    (n, p), width = points.shape, tile_width(draws.dtype)
    count = -(-n // width)
    padded = np.zeros((count * width, p), draws.dtype)
    padded[:n] = points
    tiles = aligned((count, p, width), draws.dtype)
    tiles[:] = padded.reshape(count, width, p).transpose(0, 2, 1)
    sums = np.zeros((len(targets), count, p + 2, width))

    def add(index: int, target: _Target, part: slice) -> None:
        tile_sums(tiles[part], *target, sums[index, part], pull)

    # A tile's sums do not depend on which task holds it, so this cut may follow the threads.
    threads = team_size() if n * draws.size > SERIAL_WORK else 1
    tasks = slices(count, min(-(-count // threads), 64))
    _in_rounds(add, targets, tasks, max(ROUND_WORK // (n * (p + 8)), 256))
    kept = sums if pull else sums[:, :, -1:]
    return kept.transpose(0, 1, 3, 2).reshape(len(targets), count * width, -1)[:, :n]


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 64 // dtype.itemsize, dtype)
    start = -memory.ctypes.data % 64 // dtype.itemsize
    return memory[start : start + size].reshape(shape)


def _by_products(points: Array, targets: list[_Target], pull: bool) -> Array:
    n, p = points.shape
    sums = np.zeros((len(targets), n, p + 2 if pull else 2))

    def add(index: int, target: _Target, part: slice) -> None:
        _add_products(points[part], *target, sums[index, part], pull)

    count = 2 * -(-n // (2 * PRODUCT_POINTS))
    tasks = slices(n, 16 * -(-n // (16 * count)))
    _in_rounds(add, targets, tasks, max(ROUND_WORK // (n * p), PRODUCT_DRAWS))
    return sums


def _add_products(points: Array, draws: Array, weights: Array, sums: Array, pull: bool) -> None:
    n, p = points.shape
    doubled = np.zeros((16 * -(-n // 16), p), np.float32)
    np.multiply(points, -2, out=doubled[:n], casting="same_kind")
    padding = np.float32(1 + NORM_PADDING * pull)
    point_norms = np.vecdot(doubled, doubled) * (padding / 4)
    scalars = np.zeros((2, len(doubled)))
    pulled = np.zeros((n, p), np.float32)
    for rows in slices(len(draws), PRODUCT_DRAWS):
        block = draws[rows]
        products = block @ doubled.T
        draw_norms = np.vecdot(block, block) * padding
        product_sums(products, point_norms, draw_norms, weights[rows], scalars)
        if pull:
            pulled += products[:, :n].T @ block
    sums[:, -2:] += scalars[:, :n].T
    if pull:
        sums[:, :-2] += pulled
