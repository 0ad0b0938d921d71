"""A Latin hypercube on an orthogonal array (Tang 1993), refined as a scrambled net is (Owen 1995).

A *cell* is one predicted value. Its n points are sorted by their expected values, and (0, 1) is cut
into n strata, of which each point takes one.

1. Each block of k neighbours is dealt at random to the k coarse parts of (0, 1).
2. Within each part, each pair of neighbours is dealt at random to its two halves, and so on, until
   so few are left that they are shuffled.
3. Whenever the points do not divide evenly, those left over are picked at random, and take the
   middle strata.

So a point is as likely to take one stratum as another, whatever the expected values. Cells are
randomized independently, so a point's row is independent uniforms.
"""

import numpy as np

from sp_thin.numerics.kernels.dealing import deal
from sp_thin.types import Array

# Values that are handled at once: few enough to stay in the processor's cache.
BLOCK = 2**16
# k. Fewer parts balance a cell better, but the rows of a block have the correlation -1 / (k - 1),
# which makes the spread of a row's total less accurate.
COARSE_PARTS = 10
# This few points are simply shuffled. To halve them further takes a third longer, and gains little.
SHUFFLED = 5
# The uniforms stay this far from 0 and 1, where quantile functions are infinite.
MARGIN = 2.0**-53


def spread_uniforms(order: Array, rng: np.random.Generator) -> Array:
    """Return (cell, point) uniforms, given each cell's points in order of expected value."""
    cells, n = order.shape
    by_stratum = _by_stratum(np.ascontiguousarray(order, np.int32), min(COARSE_PARTS, n), rng)
    uniforms = np.empty((cells, n))
    np.put_along_axis(uniforms, by_stratum, (np.arange(n) + rng.random((cells, n))) / n, axis=1)
    return uniforms.clip(MARGIN, 1 - MARGIN, out=uniforms)


def _by_stratum(groups: Array, k: int, rng: np.random.Generator) -> Array:
    """Return each row of ranked points in the order of the strata that they take."""
    count, size = groups.shape
    if size == 1:
        return groups
    blocks, spares = divmod(size, k)
    hands, spare = np.empty((count, k, blocks), np.int32), np.empty((count, spares), np.int32)
    deal(groups, k, rng.random((count, blocks * (k - 1) + bool(spares))), hands, spare)
    parts = blocks if blocks <= SHUFFLED else 2
    dealt = _by_stratum(hands.reshape(count * k, blocks), parts, rng).reshape(count, -1)
    middle = k // 2 * blocks
    return np.hstack([dealt[:, :middle], spare, dealt[:, middle:]]) if spares else dealt
