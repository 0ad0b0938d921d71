"""Which draws a balanced subset may take."""

import numpy as np

from sp_thin.numerics.matrix.repeats import fingerprints
from sp_thin.types import Array

# The lightest draws that together weigh this share of one point are never taken. They would be
# handy counterweights, and are no plausible values.
NEGLIGIBLE = 0.1
# A repeated row may be taken this many times as often as its share calls for, rounded up.
REPEATS = 1.5


class Candidates:
    """Rows of standardized draws `z`, without negligible ones and needless repeats."""

    def __init__(self, z: Array, weights: Array | None, n: int) -> None:
        size = len(z)
        shares = np.full(size, 1 / size) if weights is None else weights / weights.sum()
        _, value = np.unique(fingerprints(z), return_inverse=True)
        mass = np.bincount(value, shares)[value]

        by_value = np.argsort(value, kind="stable")
        repeat = np.empty(size, np.intp)
        repeat[by_value] = np.arange(size) - np.searchsorted(value[by_value], value[by_value])
        wanted = repeat < REPEATS * n * mass
        if weights is not None:
            lightest = np.argsort(shares, kind="stable")
            light = lightest[np.cumsum(shares[lightest]) < NEGLIGIBLE / n]
            wanted[light[mass[light] < NEGLIGIBLE / n]] = False
        if (lacking := n - wanted.sum()) > 0:
            others = np.flatnonzero(~wanted)
            wanted[others[np.argsort(-shares[others], kind="stable")[:lacking]]] = True
        self.rows = np.flatnonzero(wanted)
        copies = np.bincount(value[wanted], minlength=size)[value[wanted]]
        self.log_weights = np.log(np.maximum(mass[wanted] / copies, 1e-300))

    def __len__(self) -> int:
        return len(self.rows)

    def draw(self, count: int, taken: Array, rng: np.random.Generator) -> Array:
        """Return up to `count` rows that are not `taken`, at random, the heavier ones sooner."""
        free = ~np.isin(self.rows, taken)
        keys = self.log_weights[free] + rng.gumbel(size=free.sum())
        return self.rows[free][np.argsort(-keys)[:count]]
