"""The tail term: what the outermost values of a series add to the error of its average.

Balance does not reach the few outermost points, and what lies beyond the last one is never seen.
So that stretch of a distribution errs as it would in a random sample.
"""

import numpy as np

from sp_thin.numerics.matrix.tails import Tail
from sp_thin.types import Array

# The points at each end that count as unbalanced, over the root of them all.
OUTER_POINTS = 0.3
# The fitted tail is followed out to the value that this many of n points would exceed.
LAST_COUNT = 0.15
# From this shape on a distribution has no variance.
HEAVY_SHAPE = 0.5
# In such a tail the largest of n distances from the median passes the median one by this times
# sqrt(n), and the distance at the middle of the fitted tail passes it by the second factor.
FAR, BROAD = 3.0, 4.0


def upper_tail(ordered: Array) -> Tail:
    """Fit the min(n / 5, 3 sqrt(n)) largest of ascending rows, as Vehtari et al. (2024) do."""
    return Tail.of(ordered, _tail_size(ordered.shape[1]))


def _tail_size(n: int) -> int:
    return min(max(int(min(n / 5, 3 * n**0.5)), 5), n - 1)


def outer_squares(tail: Tail, n: int) -> Array:
    """Return (series, 2): the expected sum of the outer points' squared excesses over the next.

    The first column is for the values, and the second for their squares.
    """
    edges = np.geomspace(OUTER_POINTS * n**0.5, LAST_COUNT, 13)
    values = tail.exceeded_by(np.append(np.sqrt(edges[:-1] * edges[1:]), edges[0]))
    both = np.stack([values, np.square(values)], axis=1)
    return np.square(both[..., :-1] - both[..., -1:]) @ -np.diff(edges)


def is_heavy(ordered: Array, shape: Array) -> Array:
    """Tell which ascending rows have no variance, given the larger `shape` of their two tails.

    A mixture of light tails can give a large shape too. But its outliers are not far, or are only
    a few, or end abruptly. The last shows in Hill's (1975) index of the outermost distances.
    """
    heavy, n = shape > HEAVY_SHAPE, ordered.shape[1]
    rows, size = ordered[heavy], _tail_size(n)
    distances = np.sort(np.abs(rows - np.median(rows, axis=1, keepdims=True)))[:, ::-1] + 1e-9
    distances, outer = distances / distances[:, [n // 2]], max(size // 5, 3)
    hill = np.log(distances[:, :outer] / distances[:, [outer]]).mean(axis=1)
    is_far, is_broad = distances[:, 0] > FAR * n**0.5, distances[:, size // 2] > BROAD
    heavy[heavy] = is_far & is_broad & (hill > HEAVY_SHAPE)
    return heavy
