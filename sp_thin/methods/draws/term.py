"""A group of features of one form, such as squares or products."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sp_thin.types import Array

# The weight of a product of two columns.
PRODUCT_WEIGHT = 0.8
# Draws of next to no weight can lie so far out that their squares would overflow.
FARTHEST = 1e4

pairs_of = cache(np.triu_indices)


class Term(NamedTuple):
    """Some features of some rows, before they are centered and scaled."""

    values: Array  # (row, feature), or (row, column) if the features are products
    weights: Array
    pairs: tuple[Array, ...] | None = None  # the two columns of each product

    def features(self) -> Array:
        """Return (row, feature)."""
        if self.pairs is None:
            return self.values
        return self.values.take(self.pairs[0], axis=1) * self.values.take(self.pairs[1], axis=1)

    def sums(self, shares: Array) -> Array:
        """Return the weighted sums of the features, then of their squares."""
        powers = self.values, np.square(self.values)
        if self.pairs is None:
            return np.stack([shares @ power for power in powers])
        return np.stack([((power.T * shares) @ power)[self.pairs] for power in powers])
