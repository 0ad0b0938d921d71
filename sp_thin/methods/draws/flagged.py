"""Give a subset its share of the draws that carry a flag, such as the divergent ones."""

from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# About so many draws are tried for an exchange. More would be a little nearer.
OFFERS = 1000


class Flagged(NamedTuple):
    """Which rows of a sample are flagged, and the flagged share of the whole run."""

    flags: Array
    share: float

    @classmethod
    def of(cls, flags: Array, weights: Array | None, rows: Array) -> "Flagged":
        """Take a whole run's flags and weights, of which the sample holds some `rows`."""
        return cls(flags[rows], float(np.average(flags, weights=weights)))

    def among(self, n: int) -> int:
        """Return how many of n draws should be flagged."""
        return int(n * self.share + 0.5)

    def in_proportion(self, sample: Sample, rows: Array) -> Array:
        """Return `rows` with that many flagged, by exchanges between the nearest draws."""
        rows, lacking = rows.copy(), self.among(len(rows)) - int(self.flags[rows].sum())
        is_wanted = self.flags == (lacking > 0)
        offers = np.setdiff1d(np.flatnonzero(is_wanted), rows)
        places = np.flatnonzero(~is_wanted[rows])
        if not (count := min(abs(lacking), len(offers))):
            return rows
        offers = offers[:: -(-len(offers) // (OFFERS + 2 * count))]
        held, offered = sample.coordinates(rows[places]), sample.coordinates(offers)
        squares = (
            np.vecdot(held, held)[:, None] + np.vecdot(offered, offered) - 2 * held @ offered.T
        )
        for _ in range(count):
            place, offer = np.unravel_index(squares.argmin(), squares.shape)
            rows[places[place]] = offers[offer]
            squares[place], squares[:, offer] = np.inf, np.inf
        return rows
