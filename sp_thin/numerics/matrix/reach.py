"""The chance that one more draw of a column lies far beyond all its draws so far.

Half of n draws lie further from their median than the distance m, and about one as far as the
largest distance M. The power law through those two points gives the chance of passing d > M:

    P(d) = (n / 2)^(-log(d / M) / log(M / m)) / n.

That is right for a Cauchy tail, and too large for any lighter one. Nothing in a column can show a
mode or a pole that its draws have not met, so this is evidence only together with another sign.
"""

import numpy as np

from sp_thin.numerics.matrix.autocorrelation import effective_size
from sp_thin.types import Array

# A value says nothing unless it is this many times as far from the median as any draw.
FAR = 2.0
# The least n, so that an absurd value shows even beside a chain that has hardly moved.
LEAST_COUNT = 30
# A column is skewed if it reaches this many times further above its median than below, or if it is
# positive and falls below this share of its median.
SKEWED, NEAR_ZERO = 3.0, 0.5


@np.errstate(all="ignore")
def chance_of_reaching(values: Array, draws: Array) -> Array:
    """Return P for each value, or 1 for one that is not far. The `draws` are in their order."""
    center, low, high = np.median(draws), draws.min(), draws.max()
    distances = np.abs(draws - center)
    distances = distances[distances > 0]  # a point mass says nothing of the tail
    offsets = np.abs(values - center)
    is_far = offsets > FAR * distances.max(initial=0)
    if low == high or not is_far.any():
        return np.ones(len(values))
    scales = np.stack(np.broadcast_arrays(np.median(distances), distances.max(), offsets))
    # An odds ratio or a scale is an exponential, whose upper tail is a power law only in its logs.
    if high - center > SKEWED * (center - low) or 0 < low < NEAR_ZERO * center:
        origin = max(center, center - low, np.median(distances))
        scales = np.where(values > center, np.log1p(scales / origin), scales)
    middle, largest, given = np.log(scales)
    # The extremes of a sticky chain are those of more draws than its effective size.
    n = max(np.sqrt(len(distances) * min(effective_size(draws), len(distances))), LEAST_COUNT)
    # No tail is taken to be lighter than about a normal one, as that of a few values would seem.
    chances = (n / 2) ** (-(given - largest) / np.maximum(largest - middle, 1)) / n
    return np.where(is_far, chances, 1)
