"""Narrow axes: directions in which the draws vary far less than in any single column.

The energy distance hardly sees them, and a move that is small for every column is huge there. Yet
a point that is off along one is as improbable as a point that is off along any other.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.runtime.threads import matmul
from sp_thin.sample.axes import Axes
from sp_thin.sample.quantiles import SortedColumns
from sp_thin.sample.sample import Sample
from sp_thin.types import Array

NARROW = 0.1
# With more axes than points, only those this tight count: linear relations blurred by rounding.
TIGHT = 1e-4
ROWS = 4096


class NarrowAxes(NamedTuple):
    """The narrow axes, and how the draws lie along them."""

    axes: Axes
    quantiles: Array  # (axis, n): where n evenly spread points would lie

    @classmethod
    def of(cls, sample: Sample, axes: Axes, n: int) -> "NarrowAxes | None":
        """Return the narrow axes for n points, if there are any."""
        narrow = axes.spread < (NARROW if len(axes.spread) < n else TIGHT)
        if not narrow.any():
            return None
        axes = Axes(axes.mean, axes.directions[:, narrow], axes.spread[narrow])
        scores = sample.coordinates(sample.spaced_rows(ROWS), axes.directions)
        columns = SortedColumns(
            (scores - axes.mean @ axes.directions).T / axes.spread[:, None], None
        )
        return cls(axes, columns.quantiles((np.arange(n) + 0.5) / n) * axes.spread[:, None])

    def spread_out(self, points: Array) -> Array:
        """Return standardized points whose scores are the draws' quantiles, rank for rank."""
        scores = matmul(points - self.axes.mean, self.axes.directions)
        targets = np.empty_like(scores)
        np.put_along_axis(targets, np.argsort(scores, axis=0), self.quantiles.T, axis=0)
        return points + matmul(targets - scores, self.axes.directions.T)
