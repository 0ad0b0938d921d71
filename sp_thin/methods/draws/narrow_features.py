"""The combinations of columns whose means need more weight than the columns give them.

Balance on the columns weighs a combination by its spread, so it leaves a narrow one to chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.methods.draws.margin_features import MOMENT_WEIGHT, CentralQuantiles, Ramps
from sp_thin.methods.draws.term import FARTHEST, PRODUCT_WEIGHT, Term, pairs_of
from sp_thin.numerics.matrix.combinations import Combinations, axes_within
from sp_thin.numerics.matrix.quantiles import SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.numerics.matrix.totals import NARROW, further_columns
from sp_thin.numerics.matrix.variable import Variable, some_columns
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The columns among which every narrow axis is sought, in cubic time.
AXIS_COLUMNS = 400
# A column's squared error grows with their number, so a total weighs as one column in so many.
# Fewer columns than the second number leave balance to spare, and count as that many.
COLUMNS_PER_TOTAL, FEW_COLUMNS = 50, 30
# So does any other narrow axis, until together they weigh as this share of the columns.
AXIS_SHARE = 0.45
# The narrowest totals' sds and quantiles get this share of their weight, taken up to this limit.
FURTHER_SHARE, FURTHER_LIMIT = 0.5, 3.0


class Narrow(NamedTuple):
    """The narrow combinations that are balanced beside the columns, and their weights."""

    totals: Combinations
    axes: Combinations
    weights: Array  # of the totals and then the axes, as a column's is 1

    @classmethod
    def of(cls, sample: Sample, variables: Sequence[Variable], totals: Combinations) -> "Narrow":
        """Find the narrow axes, and give each the weight that balance on the columns does not."""
        p, columns = len(sample.varying), some_columns(variables, sample.varying, AXIS_COLUMNS)
        is_complete = len(totals.spread) == p
        axes = totals.narrower_than(0) if is_complete else axes_within(sample, columns)
        axes, of_totals = axes.narrower_than(NARROW), max(p, FEW_COLUMNS) / COLUMNS_PER_TOTAL
        of_axes = min(of_totals, AXIS_SHARE * len(columns) / max(len(axes.spread), 1))
        totals = totals.narrower_than(max(of_totals**0.5, NARROW))
        lacking = np.r_[of_totals - totals.spread**2, of_axes - axes.spread**2]
        return cls(totals, axes, np.sqrt(lacking.clip(0)))

    def __call__(self, draws: Array) -> Array:
        """Return (row, combination) scores, for rows in the draws' units."""
        return np.hstack([self.totals(draws), self.axes(draws)])


class NarrowTerms:
    """The features of the narrow combinations on a sample.

    Each has its mean, and the narrowest totals have all the features of a column. Without a `body`
    no quantiles are balanced.
    """

    def __init__(
        self, narrow: Narrow, sample: Sample, n: int, body: CentralQuantiles | None
    ) -> None:
        self.mean_weights, self.body = narrow.weights, body
        center = narrow(sample.scaling.mean[None])

        def scores(rows: slice) -> Array:
            centered = narrow(sample.draws[rows]) - center
            return centered.clip(-FARTHEST, FARTHEST).astype(np.float32)

        blocks = slices(len(sample), max(BLOCK_ELEMENTS // len(sample.varying), 64))
        self.scores = np.concatenate(spread(scores, blocks))
        k = len(further_columns(narrow.totals).spread)
        self.weights = FURTHER_SHARE * narrow.weights[:k].clip(max=FURTHER_LIMIT)
        if body and k:
            self.ramps = Ramps.of(SortedColumns(self.scores[:, :k].T, sample.weights), n, body)

    def __call__(self, rows: Array, core: Array, core_weights: Array) -> list[Term]:
        """Return the terms of some rows, the means last. `core` are columns to multiply with."""
        scores = self.scores[rows]
        terms, k = [], len(self.weights)
        if k:
            terms.append(Term(np.square(scores[:, :k]), MOMENT_WEIGHT * self.weights))
            first, second = pairs_of(k + core.shape[1], 1)
            first, second = first[first < k], second[first < k]
            both = np.minimum(self.weights[first], np.append(self.weights, core_weights)[second])
            terms.append(Term(np.c_[scores[:, :k], core], PRODUCT_WEIGHT * both, (first, second)))
        if k and self.body:
            terms.append(Term(self.ramps(scores[:, :k]), Ramps.weights(self.weights, self.body)))
        return [*terms, Term(scores, MOMENT_WEIGHT * self.mean_weights)]
