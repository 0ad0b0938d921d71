"""Look for a jump in the log density, which its gradient cannot see.

Along a segment the integral of the gradient is the change in the log density. Under bisection the
mismatch of Simpson's rule fades where the density is smooth or has a kink, and stays at a jump.
"""

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from sp_thin.backends.density import LogDensity, Position
from sp_thin.types import Array

# Segments between two random draws.
SEGMENTS = 12
# Bisections, of two evaluations each: in all, and further ones for each coordinate.
BISECTIONS, PER_COORDINATE = 400, 2
# A mismatch below this is not followed up, nor one below so many rounding errors of the density.
NEGLIGIBLE, ROUNDING = 1e-4, 8
# A mismatch within this share of a segment is a jump.
SHORTEST = 2.0**-20

# A place along a segment, with the log density and its derivative there.
Node = tuple[float, float, float]


def largest_jump(at: LogDensity, position: Position, coordinates: Array, epsilon: float) -> float:
    """Return the size of the first jump found between the draws, largest first, or 0.

    Each of the `coordinates` is followed from its lowest draw to its highest, in two halves, since
    a jump at each end would cancel. `epsilon` is the relative precision of the log density.
    """
    rng, where = np.random.default_rng(0), position.where
    ends = [*zip(where.argmin(0)[coordinates], where.argmax(0)[coordinates], strict=True)]
    ends += [*rng.integers(len(where), size=(SEGMENTS, 2))]
    waiting: list[tuple] = []
    turn = count()

    def add(along: Callable[[float], Node], first: Node, last: Node) -> None:
        middle, length = along((first[0] + last[0]) / 2), last[0] - first[0]
        mismatch = abs(last[1] - first[1] - length * (first[2] + 4 * middle[2] + last[2]) / 6)
        if max(NEGLIGIBLE, ROUNDING * epsilon * abs(middle[1])) < mismatch < np.inf:
            # Short stretches come first, so that a jump is soon cornered.
            entry = -mismatch / length**0.5, next(turn), mismatch, along, first, middle, last
            heapq.heappush(waiting, entry)

    with np.errstate(all="ignore"):
        for start, end in ends:
            along = _along(at, where[start], where[end] - where[start], position.given[start])
            middle = along(0.5)
            add(along, along(0.0), middle)
            add(along, middle, along(1.0))
        for _ in range(BISECTIONS + PER_COORDINATE * len(coordinates)):
            if not waiting:
                break
            *_, mismatch, along, first, middle, last = heapq.heappop(waiting)
            if last[0] - first[0] > SHORTEST:
                add(along, first, middle)
                add(along, middle, last)
            elif max(abs(first[2]), abs(last[2])) * SHORTEST < mismatch / 10:  # else it is a spike
                return float(mismatch)
    return 0.0


def _along(at: LogDensity, start: Array, step: Array, given: Array) -> Callable[[float], Node]:
    def node(share: float) -> Node:
        density, slope = at(Position((start + share * step)[None], given[None]))
        return share, float(density[0]), np.nan if slope is None else float(slope[0] @ step)

    return node
