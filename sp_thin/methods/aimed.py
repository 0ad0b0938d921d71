"""The outputs that points are aimed at, beside the draws' own columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.association import spaced
from sp_thin.numerics.matrix.calibration_weights import matching_weights, moment_gaps
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# The outputs on which a long run's subsample is weighted to match all the draws.
MATCHED = 8
# Those that the record keeps for the error model.
LEADING = 4


class Aimed(NamedTuple):
    """Some outputs at the rows of a sample."""

    values: Array  # (row, k)
    whole: Sample  # the same at all the draws, of which a long run's sample holds only some
    at: Callable[[Array], Array]  # from any rows in the draws' units to their outputs

    def leading(self, at_points: Array) -> tuple[Array, Array]:
        """Return a few standardized outputs, at the rows of the sample and at some points."""
        some = self.some(LEADING)
        return some.standardize(self.values), some.standardize(at_points)

    def some(self, most: int) -> Sample:
        """Return at `most` so many of the outputs that vary, at all the draws."""
        return replace(
            self.whole, varying=self.whole.varying[spaced(len(self.whole.varying), most)]
        )

    def matched(self, subsample: Sample) -> Sample:
        """Weight a subsample so that its outputs have the moments and tails of all the draws'."""
        some = self.some(MATCHED)
        z, of_all = some.standardize(self.values), some.columns(slice(None))
        cuts = SortedColumns(of_all, some.weights).quantiles(TAILS).T
        below = [(z <= cut) - np.average(cut >= of_all.T, 0, some.weights) for cut in cuts]
        gaps = np.hstack([moment_gaps(z, None), *below], dtype=np.float32)
        return Sample.of(
            subsample.draws, matching_weights(gaps, subsample.weights), subsample.scaling
        )
