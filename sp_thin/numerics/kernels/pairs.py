"""Sums over all pairs of a point and a draw.

Lanes run across points, so no sum ever crosses lanes: the result does not depend on the register
width, and draws are read as they lie, row by row.
"""

from typing import Any

import numpy as np

from sp_thin.numerics.kernels.jit import kernel, subroutine
from sp_thin.numerics.kernels.simd import (
    REGISTER_BITS,
    add,
    add_to,
    divide_or_zero,
    fma,
    keep_rolled,
    lane_count,
    load,
    maximum,
    splat,
    sqrt,
    store,
    subtract,
    zeros,
)
from sp_thin.types import Array

# A kernel passes np.bool_(True) to another: a literal True would compile it a second time.
Flag = bool | np.bool_

# Draws between carries into float64: more saves carries, fewer stays in L1 and rounds less.
BLOCK = 128


def tile_width(dtype: np.dtype[Any]) -> int:
    """Return how many points a kernel holds at once: two registers."""
    return REGISTER_BITS // 4 // dtype.itemsize


@kernel
def tile_sums(tiles: Array, draws: Array, weights: Array, sums: Array, pull: Flag) -> None:
    """Add, for each point x, the sums over draws y of w y / d, w / d and w d, d = |x - y|.

    `tiles` is (tile, p, width) and `sums` is (tile, p + 2, width) in float64, with the three sums
    in that order. A draw at distance zero adds nothing. Without `pull`, only w d is summed.
    """
    count, p, _ = tiles.shape
    lanes = lane_count(tiles)
    width = 2 * lanes
    inverses = np.empty(BLOCK * width, tiles.dtype)
    # The last few draws are filled up to four with draws of no weight, as a block of their own.
    whole = len(draws) - len(draws) % 4
    last, last_weights = np.empty((4, p), draws.dtype), np.empty(4, draws.dtype)
    for m in range(4):
        last_weights[m] = weights[whole + m] if whole + m < len(draws) else 0
        for k in range(p):
            last[m, k] = draws[whole + m, k] if whole + m < len(draws) else 0
    blocks = -(-whole // BLOCK)
    for block in range(blocks + (whole < len(draws))):
        first, size = block * BLOCK, min(BLOCK, whole - block * BLOCK)
        if block == blocks:
            draws, weights, first, size = last, last_weights, 0, 4
        for tile in range(count):
            x, out = tile * p * width, tile * (p + 2) * width
            q0 = q1 = s0 = s1 = zeros(tiles)

            # Distances, four draws at a time.
            for m in range(0, size, 4):
                y = (first + m) * p
                a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zeros(tiles)
                for k in range(p):
                    keep_rolled()
                    x0, x1 = load(tiles, x + k * width), load(tiles, x + k * width + lanes)
                    a0, a1 = _add_squares(x0, x1, splat(draws, y + k), a0, a1)
                    b0, b1 = _add_squares(x0, x1, splat(draws, y + p + k), b0, b1)
                    c0, c1 = _add_squares(x0, x1, splat(draws, y + 2 * p + k), c0, c1)
                    d0, d1 = _add_squares(x0, x1, splat(draws, y + 3 * p + k), d0, d1)
                wa, wb = splat(weights, first + m), splat(weights, first + m + 1)
                wc, wd = splat(weights, first + m + 2), splat(weights, first + m + 3)
                a0, a1, b0, b1 = sqrt(a0), sqrt(a1), sqrt(b0), sqrt(b1)
                c0, c1, d0, d1 = sqrt(c0), sqrt(c1), sqrt(d0), sqrt(d1)
                s0 = fma(wd, d0, fma(wc, c0, fma(wb, b0, fma(wa, a0, s0))))
                s1 = fma(wd, d1, fma(wc, c1, fma(wb, b1, fma(wa, a1, s1))))
                if pull:
                    a0, a1 = divide_or_zero(wa, a0), divide_or_zero(wa, a1)
                    b0, b1 = divide_or_zero(wb, b0), divide_or_zero(wb, b1)
                    c0, c1 = divide_or_zero(wc, c0), divide_or_zero(wc, c1)
                    d0, d1 = divide_or_zero(wd, d0), divide_or_zero(wd, d1)
                    q0 = add(q0, add(add(a0, b0), add(c0, d0)))
                    q1 = add(q1, add(add(a1, b1), add(c1, d1)))
                    for r, value in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
                        store(inverses, m * width + r * lanes, value)
            for r, value in enumerate((q0, q1, s0, s1)):
                add_to(sums, out + p * width + r * lanes, value)

            # The pull, four columns at a time. Past the end, the last column is repeated.
            for k in range(0, p if pull else 0, 4):
                kb, kc, kd = min(k + 1, p - 1), min(k + 2, p - 1), min(k + 3, p - 1)
                a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zeros(tiles)
                for m in range(size):
                    keep_rolled()
                    w0, w1 = load(inverses, m * width), load(inverses, m * width + lanes)
                    y = (first + m) * p
                    a0, a1 = _add_products(w0, w1, splat(draws, y + k), a0, a1)
                    b0, b1 = _add_products(w0, w1, splat(draws, y + kb), b0, b1)
                    c0, c1 = _add_products(w0, w1, splat(draws, y + kc), c0, c1)
                    d0, d1 = _add_products(w0, w1, splat(draws, y + kd), d0, d1)
                for r, value in enumerate((a0, a1, b0, b1, c0, c1, d0, d1)):
                    if k + r // 2 < p:
                        add_to(sums, out + k * width + r * lanes, value)


@subroutine
def _add_squares(x0: Any, x1: Any, y: Any, sum0: Any, sum1: Any) -> tuple[Any, Any]:
    gap0, gap1 = subtract(x0, y), subtract(x1, y)
    return fma(gap0, gap0, sum0), fma(gap1, gap1, sum1)


@subroutine
def _add_products(w0: Any, w1: Any, y: Any, sum0: Any, sum1: Any) -> tuple[Any, Any]:
    return fma(w0, y, sum0), fma(w1, y, sum1)


@kernel
def product_sums(
    products: Array, point_norms: Array, draw_norms: Array, weights: Array, sums: Array
) -> None:
    """Turn `products`, holding -2 y.x as (draw, point), into w / d in place.

    Rows 0 and 1 of `sums` gain the sums of w / d and w d. The norms are squared, and the points
    fill whole registers.
    """
    size, n = products.shape
    lanes = lane_count(products)
    partial = np.zeros((2, n), products.dtype)
    for m in range(size):
        w, norm = splat(weights, m), splat(draw_norms, m)
        for i in range(0, n, lanes):
            square = add(add(load(point_norms, i), norm), load(products, m * n + i))
            distance = sqrt(maximum(square, zeros(products)))
            inverse = divide_or_zero(w, distance)
            store(products, m * n + i, inverse)
            store(partial, i, add(load(partial, i), inverse))
            store(partial, n + i, fma(w, distance, load(partial, n + i)))
    for i in range(0, 2 * n, lanes):
        add_to(sums, i, load(partial, i))
