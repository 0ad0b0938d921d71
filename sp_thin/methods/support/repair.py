"""Bring support points back within the ranges and rules that all the draws obey."""

from collections.abc import Sequence

import numpy as np

from sp_thin.methods.screening.fixed_sums import FixedSums
from sp_thin.methods.screening.inequalities import Limits
from sp_thin.methods.screening.rules import Rule
from sp_thin.methods.support.hull import Calibrate, Hulls
from sp_thin.methods.support.stages import SETTLE, CalibrationStage
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# Steps along the covariance back into range and order, before a point is pulled to the mean.
RANGE_STEPS = 12
# A step goes this far past the boundary: a density is often singular on it.
OVERSHOOT = 1.5
# Shares of its distance from the mean that a point keeps, tried in turn until the rules hold.
KEPT_SHARES = (0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.7, 0.6, 0.4, 0.2)
# Repairs alternate with calibration at most this often, or until they move the points this little.
ROUNDS, NEGLIGIBLE = 10, 1e-4
# A matrix whose rows and columns both have fixed sums needs them restored in turn.
SUM_ROUNDS = 12


class Repair:
    """Moves points back within the draws' ranges and rules.

    Every step stays within the draws' affine hull, so linear relations are kept.
    """

    def __init__(self, sample: Sample, axes: Axes, rules: Sequence[Rule]) -> None:
        self.sample, self.axes = sample, axes
        self.rules = [rule.holds for rule in rules if rule.holds is not None]
        self.limits = Limits.joined([rule.limits for rule in rules if rule.limits is not None])
        self.totals = [rule.total for rule in rules if rule.total is not None]
        self.low, self.high = sample.bounds()

    def __call__(self, points: Array, again: Calibrate | None, hull: Hulls | None = None) -> Array:
        """Return repaired standardized points.

        `again` recalibrates between repairs, which leaves the last one less to do. The points end
        within any `hull`.
        """
        for remaining in reversed(range(ROUNDS)):
            points = self.axes.project(points)
            repaired = self.pulled_in(self._placed(points))
            moved = np.sqrt(np.mean(np.square(repaired - points)))
            if again is None or moved < NEGLIGIBLE or not remaining:
                break
            points = again(repaired, SETTLE, 0)
        if hull is None:
            return repaired

        def calibrated(moved: Array, stage: CalibrationStage, pull: float) -> Array:
            return self._placed(self.axes.project(again(moved, stage, pull) if again else moved))

        # The mean is inside the hull, so a pull towards it keeps a point there.
        return self.pulled_in(hull.confined(repaired, calibrated if again else None))

    def pulled_in(self, points: Array) -> Array:
        """Return the points, each as near the mean as the ranges and rules need."""
        return self.axes.mean + self._kept_shares(points)[:, None] * (points - self.axes.mean)

    def _placed(self, points: Array) -> Array:
        """Move points along the covariance into the ranges and limits."""
        points = points.copy()
        directions, spread = self.axes.directions, self.axes.spread
        for _ in range(RANGE_STEPS):
            lacking, squares = self._shortfalls(points)
            rows = np.flatnonzero(squares > 1e-24)
            if not len(rows):
                break
            # The shortest step, in the draws' own metric, that makes up the summed shortfall.
            white = matmul(lacking[rows], directions) * spread
            length = OVERSHOOT * squares[rows] / (np.square(white).sum(axis=1) + 1e-300)
            points[rows] += matmul(length[:, None] * white * spread, directions.T)
        return points

    def _shortfalls(self, points: Array) -> tuple[Array, Array]:
        """Return each point's summed moves onto the ranges and limits, and their summed squares."""
        lacking = np.clip(points, self.low, self.high) - points
        squares = np.vecdot(lacking, lacking)
        if len(self.limits.bounds):
            values, (columns, signs, _) = self.sample.restore(points), self.limits
            slopes = signs * self.sample.scaling.sd[columns]
            norm = np.hypot.reduce(slopes)
            excess = np.maximum(self.limits.excess(values), 0) / norm
            moves, crossed = np.zeros_like(values), excess.any(axis=0)
            for column, slope in zip(columns[:, crossed], (slopes / norm)[:, crossed], strict=True):
                np.subtract.at(moves.T, column, (excess[:, crossed] * slope).T)
            lacking += moves[:, self.sample.varying]
            squares += np.vecdot(excess, excess)
        for summed, low, high in self.totals:
            places = np.searchsorted(self.sample.varying, summed)
            mean, sd = (of_all[summed] for of_all in self.sample.scaling[2:])
            totals, norm = points[:, places] @ sd + mean.sum(), np.hypot.reduce(sd)
            short = (totals.clip(low, high) - totals) / norm
            lacking[:, places] += np.outer(short, sd / norm)
            squares += np.square(short)
        return lacking, squares

    def _kept_shares(self, points: Array) -> Array:
        """Return the share of its distance from the mean that each point can keep.

        The ranges and rules are convex and the mean obeys them, so some share always does.
        """
        offsets = points - self.axes.mean
        room = np.clip(points, self.low, self.high) - self.axes.mean
        outside = np.abs(offsets - room) > 1e-12
        kept = (
            np.divide(room, offsets, out=np.ones_like(room), where=outside).min(axis=1).clip(0, 1)
        )
        rows, in_range = np.arange(len(points)), kept.copy()
        for share in KEPT_SHARES if self.rules else ():
            values = self.sample.restore(self.axes.mean + kept[rows, None] * offsets[rows])
            values = values.astype(self.sample.draws.dtype)
            rows = rows[~np.all([holds(values) for holds in self.rules], axis=0)]
            if not len(rows):
                break
            kept[rows] = in_range[rows] * share
        return kept


def finish(sample: Sample, points: Array, clip: bool, sums: Sequence[FixedSums]) -> Array:
    """Return standardized points in the draws' units, with ranges and fixed sums made exact."""
    values = sample.restore(points)
    if clip:
        np.clip(values, sample.scaling.low, sample.scaling.high, out=values)
    for _ in range(SUM_ROUNDS if len(sums) > 1 else 1):
        for fixed in sums if clip else ():
            fixed.restore(values, sample.scaling.low, sample.scaling.high)
    # Columns that are copies, as in a symmetric matrix, stay copies to the last bit.
    keys = np.stack([sample.scaling.low, sample.scaling.high, sample.draws[0]])[:, sample.varying]
    order = np.lexsort(keys)
    for index in np.flatnonzero((keys[:, order[1:]] == keys[:, order[:-1]]).all(axis=0)):
        original, copy = sample.varying[order[index : index + 2]]
        if np.array_equal(sample.draws[:, original], sample.draws[:, copy]):
            values[:, copy] = values[:, original]
    return values
