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
# A clip of more than this root mean square, in the axes' own sds, calls for calibrating again.
BLURRED = 0.03


class NarrowAxes(NamedTuple):
    """The last `len(quantiles)` of the axes, and how the draws lie along them."""

    axes: Axes
    quantiles: Array  # (axis, n): where n evenly spread points would lie, in the axis's sds
    extremes: Array  # (2, axis), likewise
    farthest: float  # the draws' largest squared Mahalanobis distance

    @classmethod
    def of(cls, sample: Sample, axes: Axes, n: int) -> "NarrowAxes | None":
        """Return the narrow axes for n points, if there are any."""
        few = len(axes.spread) < n
        if not (count := int(np.count_nonzero(axes.spread < (NARROW if few else TIGHT)))):
            return None
        whitening = (axes.directions / axes.spread)[:, None if few else -count :]
        scores = sample.coordinates(sample.spaced_rows(ROWS), whitening) - axes.mean @ whitening
        columns = SortedColumns(scores[:, -count:].T, None)
        extremes = np.stack([columns.values[:, 0].clip(max=0), columns.values[:, -1].clip(0)])
        farthest = np.vecdot(scores, scores).max() if few else np.inf
        return cls(axes, columns.quantiles((np.arange(n) + 0.5) / n), extremes, float(farthest))

    def _scores(self, points: Array) -> Array:
        count, axes = len(self.quantiles), self.axes
        return matmul(points - axes.mean, axes.directions[:, -count:]) / axes.spread[-count:]

    def _moved(self, points: Array, change: Array) -> Array:
        count, axes = len(self.quantiles), self.axes
        return points + matmul(change * axes.spread[-count:], axes.directions[:, -count:].T)

    def spread_out(self, points: Array) -> Array:
        """Return standardized points whose scores are the draws' quantiles, rank for rank."""
        scores = self._scores(points)
        targets = np.empty_like(scores)
        np.put_along_axis(targets, np.argsort(scores, axis=0), self.quantiles.T, axis=0)
        return self._moved(points, targets - scores)

    def clipped(self, points: Array) -> tuple[Array, bool]:
        """Return points that lie no further out than the draws, and whether that changed much."""
        scores = self._scores(points)
        kept = np.clip(scores, *self.extremes)
        if np.isfinite(self.farthest):
            every = matmul(points - self.axes.mean, self.axes.directions) / self.axes.spread
            room = self.farthest - np.square(every[:, : -scores.shape[1]]).sum(axis=1)
            kept *= np.sqrt(np.clip(room / (np.vecdot(kept, kept) + 1e-300), 0, 1))[:, None]
        return self._moved(points, kept - scores), np.sqrt(np.mean((kept - scores) ** 2)) > BLURRED
