"""Uncorrelated linear combinations of the columns, among which are the narrow axes.

A combination a'z of standardized columns z has the *spread* sd(a'z) / |a|. A single column's is 1.
A total of parameters that trade off against each other has a far smaller one, and is *narrow*. An
error that is small in every column is then large in the total.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.axes import RESOLUTION
from sp_thin.numerics.matrix.sample import Sample, as_slice
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS, Scaling
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The draws that the combinations are found from.
PILOT_ROWS = 4096
# An axis is real if its sd is this many times what rounding the stored values would give it.
# So it is in any case from the second spread on, however coarsely they were stored.
ABOVE_ROUNDING, WIDE = 10.0, 0.1


class Combinations(NamedTuple):
    """Combinations of unit variance, the narrowest first."""

    scaling: Scaling
    columns: Array
    loadings: Array  # (column, combination), on the standardized columns
    spread: Array

    def __call__(self, draws: Array) -> Array:
        """Return (row, combination) scores, for rows in the draws' units."""
        if not len(self.spread):
            return np.empty((len(draws), 0))
        columns = as_slice(self.columns)

        def scores(rows: slice) -> Array:
            return self.scaling.standardize(draws[rows, columns], columns) @ self.loadings

        blocks = slices(len(draws), max(BLOCK_ELEMENTS // len(self.columns), 64))
        return np.concatenate(spread(scores, blocks))

    def narrower_than(self, limit: float, most: int | None = None) -> "Combinations":
        """Return those whose spread is below `limit`, or at `most` the narrowest so many."""
        kept = np.flatnonzero(self.spread < limit)[:most]
        return self._replace(loadings=self.loadings[:, kept], spread=self.spread[kept])


def axes_within(sample: Sample, columns: Array, basis: Array | None = None) -> Combinations:
    """Return the principal axes of some columns, or of the span of an orthonormal `basis` on them.

    Exact linear relations are left out, and so are those that hold but for rounding.
    """
    pilot = sample.spaced_rows(PILOT_ROWS)

    def sums(rows: slice) -> Array:
        z = sample.block(pilot[rows], columns)
        z = z if basis is None else z @ basis
        return np.vstack([z.sum(axis=0), z.T @ z])

    blocks = slices(len(pilot), max(BLOCK_ELEMENTS // len(columns), 256))
    mean, second = np.split(np.sum(spread(sums, blocks), axis=0) / len(pilot), [1])
    variances, axes = np.linalg.eigh(second - mean.T * mean)
    axes = axes if basis is None else basis @ axes
    rounding = np.square(sample.rounding_sds(columns))
    least = (ABOVE_ROUNDING**2 * rounding @ np.square(axes)).clip(
        RESOLUTION * second.trace(), WIDE**2
    )
    sds = np.sqrt(variances[variances > least])
    return Combinations(sample.scaling, columns, axes[:, variances > least] / sds, sds)
