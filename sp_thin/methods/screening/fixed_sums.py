"""Simplexes and zero sums, which Stan checks to 1e-8 but prints to only 6 or 8 digits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.types import Array

# A sum is exact if it errs by less than this share of its terms' sizes: six printed digits.
ROUNDING = 1e-5
PROBE = 64


class FixedSums(NamedTuple):
    """Each row of `columns` names columns that add up to `total`, which is 1 or 0."""

    columns: Array
    total: float

    def restore(self, values: Array, low: Array, high: Array) -> None:
        """Make the sums of (point, column) values exact, in place and within the ranges."""
        terms = values[:, self.columns]
        lacking = self.total - terms.sum(axis=2, keepdims=True)
        room = np.where(lacking > 0, high[self.columns] - terms, terms - low[self.columns]).clip(0)
        all_room = room.sum(axis=2, keepdims=True)
        values[:, self.columns] = terms + lacking * room / np.where(all_room > 0, all_room, 1)


@np.errstate(over="ignore", invalid="ignore")
def fixed_sums(sample: Sample, variables: Sequence[Variable]) -> list[FixedSums]:
    """Return the axes of variables along which the draws sum to 1, or to 0."""
    probe, fixed = sample.draws[:: max(len(sample) // PROBE, 1)], []
    for variable in variables:
        numbers = np.arange(variable.columns.start, variable.columns.stop).reshape(variable.shape)
        for axis, size in enumerate(variable.shape if numbers.size else ()):
            columns = np.moveaxis(numbers, axis, -1).reshape(-1, size)
            terms = probe[:, columns].astype(np.float64)
            slack = ROUNDING * np.abs(terms).sum(axis=2)
            varies = (sample.scaling.sd[columns].max(axis=1) > 10 * slack.mean(axis=0)) & (size > 1)
            for total in (1.0, 0.0):
                exact = (np.abs(terms.sum(axis=2) - total) <= slack).all(axis=0) & varies
                if exact.any():
                    fixed.append(FixedSums(columns[exact], total))
    return fixed
