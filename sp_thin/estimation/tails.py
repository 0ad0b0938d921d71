"""The tail term: what the outermost values of a series add to the error of its average.

Balance does not reach the few outermost points, and what lies beyond the last one is never seen.
So that stretch of a distribution errs as it would in a random sample.
"""

import numpy as np

from sp_thin.sample.tails import Tail
from sp_thin.types import Array

# The points at each end that count as unbalanced, over the root of them all.
OUTER_POINTS = 0.3
# The fitted tail is followed out to the value that this many of n points would exceed.
LAST_COUNT = 0.15
# In a heavy tail, the next values lie below the largest by at least these shares of its excess.
THINNING_OUT = np.array([0.02, 0.08, 0.16])


def upper_tail(ordered: Array) -> Tail:
    """Fit the min(n / 5, 3 sqrt(n)) largest of ascending rows, as Vehtari et al. (2024) do."""
    n = ordered.shape[1]
    return Tail.of(ordered, min(max(int(min(n / 5, 3 * n**0.5)), 5), n - 1))


def outer_squares(tail: Tail, n: int) -> Array:
    """Return (series, 2): the expected sum of the outer points' squared excesses over the next.

    The first column is for the values, and the second for their squares.
    """
    edges = np.geomspace(OUTER_POINTS * n**0.5, LAST_COUNT, 13)
    values = tail.exceeded_by(np.append(np.sqrt(edges[:-1] * edges[1:]), edges[0]))
    both = np.stack([values, np.square(values)], axis=1)
    return np.square(both[..., :-1] - both[..., -1:]) @ -np.diff(edges)


def is_heavy(tail: Tail, ordered: Array) -> Array:
    """Tell where k is clearly above 1/4, from which on the error of an sd has no variance.

    A far cluster gives a large k too. But it ends abruptly, and in a heavy tail the `ordered`
    values that it was fitted to thin out.
    """
    below_largest = ordered[:, -1:] - ordered[:, -2 : -len(THINNING_OUT) - 2 : -1]
    excess = ordered[:, -1] - tail.threshold
    thins_out = (below_largest > THINNING_OUT * excess[:, None]).all(axis=1)
    return thins_out & (tail.shape > 0.25 + tail.shape_error)
