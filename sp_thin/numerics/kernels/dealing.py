"""Deal ranked points into strata, as `methods/noise/hypercube.py` describes."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def deal(groups: Array, k: int, u: Array, hands: Array, spare: Array) -> None:
    """Split each row of `groups` into k `hands`, each of which takes one point of every block.

    The `spare` points are evenly spaced ranks from a random start, so that any point is as likely
    to be the j-th. `u` has a uniform for that start, and k - 1 for each block.
    """
    size, blocks, spares = groups.shape[1], hands.shape[2], spare.shape[1]
    shuffled, is_spare = np.zeros(k, np.intp), np.zeros(size, np.bool_)
    for group in range(len(groups)):
        for j in range(spares):
            rank = (int(u[group, -1] * size) + j * (size // spares)) % size
            spare[group, j], is_spare[rank] = groups[group, rank], True
        rank = 0
        for block in range(blocks):
            shuffled[0] = 0
            for j in range(1, k):  # Fisher and Yates's shuffle, inside out
                other = int(u[group, block * (k - 1) + j - 1] * (j + 1))
                shuffled[j] = shuffled[other]
                shuffled[other] = j
            for j in range(k):
                while is_spare[rank]:
                    is_spare[rank], rank = False, rank + 1
                hands[group, shuffled[j], block] = groups[group, rank]
                rank += 1
        for last in range(rank, size):
            is_spare[last] = False
