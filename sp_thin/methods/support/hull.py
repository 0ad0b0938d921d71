"""Keep support points within the convex hull of the draws, in each of some sets of few parameters.

Every draw obeys the model's constraints, so a point within their hull obeys each convex one, even
if it cuts off too little to be seen. Projections onto the hull alternate with calibration, which
makes up for them with the other points. The draws reach far in only a few directions, so an
outermost point first turns towards one of those, and takes that draw's other parameters with it.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from sp_thin.methods.support.stages import FADE, HOLD, SETTLE, SHAPE, CalibrationStage, rounds_of
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.numerics.matrix.combinations import axes_within
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The hull is that of at most so many draws. Each of so many parts of them offers one as a corner.
DRAWS, PARTS = 2**13, 24
# A point is inside if a convex combination of draws misses it by less than this many sds.
INSIDE = 1e-9
# A point that no projection moves by this many sds is inside every hull.
STILL = 1e-8
# The weight of "the shares sum to 1" in the least squares.
UNITY = 100.0
# Searches for better corners in the first projection, and in each later one.
FIRST_SEARCHES, SEARCHES = 8, 2
# A point turns if its projection is nearer the mean by this share of its distance.
SHORTFALL = 0.03
# Calibration goes through its stages once more, in these rounds.
STAGES = (
    SHAPE._replace(pulls=[8, 8, 8, 8, 4, 4, 2, 2]),
    HOLD,
    FADE._replace(pulls=FADE.pulls[:-1]),
)
# The tail quantiles then settle, until a projection moves no point by this many sds, within limits
# on the rounds.
SETTLED, SETTLING = 0.003, (3, 30)
# A point that the hulls pass back and forth keeps these shares of its radius, in turn.
KEPT_SHARES = (1, 1, 0.999, 0.997, *[0.99] * 6, *[0.95] * 6, *[0.7] * 8, 0)

Calibrate = Callable[[Array, CalibrationStage, float], Array]  # one round, with such a pull


class Hull:
    """The hull of a sample's draws in some ascending columns. *Scores* are those, whitened.

    It follows one set of n points: `corners` holds the draws of each one's last convex combination,
    padded with -1.
    """

    def __init__(self, sample: Sample, columns: Array, n: int) -> None:
        axes, rows = axes_within(sample, columns), np.unique(sample.spaced_rows(DRAWS))
        self.places, self.loadings = np.searchsorted(sample.varying, columns), axes.loadings
        self.origin: Array = np.zeros(self.loadings.shape[1])
        self.as_points = lambda chosen: sample.standardize(sample.draws[rows[chosen]])
        self.draws = draws = sample.block(rows, columns) @ axes.loadings
        self.lifted, self.corners = _lifted(draws), np.full((n, draws.shape[1] + 1), -1)

        def products(part: slice) -> Array:
            return draws[part].T @ self.as_points(part)

        blocks = slices(len(rows), max(BLOCK_ELEMENTS // len(sample.varying), 64))
        # The regression of all the columns on these, along which a move keeps linear relations.
        self.slopes = np.linalg.solve(draws.T @ draws, np.sum(spread(products, blocks), axis=0))

    def along(self, axes: Axes) -> "Hull":
        """Return the same hull for points that are given in sds along `axes`, and not by column."""
        hull = copy(self)
        hull.origin, hull.places = self._scores(axes.mean[None])[0], np.arange(len(axes.spread))
        hull.loadings = (axes.directions[self.places] * axes.spread).T @ self.loadings
        whitening = axes.directions / axes.spread
        hull.slopes = self.slopes @ whitening
        hull.as_points = lambda chosen: (self.as_points(chosen) - axes.mean) @ whitening
        return hull

    def with_moments_of(self, start: Array, points: Array) -> Array:
        """Return the points with the means and covariance of `start` in these columns."""
        return self._moved(points, _with_moments_of(self._scores(start), self._scores(points)))

    def entered(self, points: Array, is_calibrated_next: bool = True) -> Array:
        """Return standardized points inside, at about their own radii.

        A turn may end in a place such as a funnel's neck, where the other columns are not what
        their regression says. So the point starts from the draw that it turns to, provided that
        calibration then restores the margins of those columns.
        """
        scores = self._scores(points)
        inside = self._nearest(scores, FIRST_SEARCHES)
        turning, draws = self._turns(scores, inside)
        radii, reach = (np.linalg.norm(x, axis=1) for x in (scores[turning], self.draws[draws]))
        inside[turning] = self.draws[draws] * (radii / reach)[:, None]
        self.corners[turning], self.corners[turning, 0] = -1, draws
        if is_calibrated_next:
            points = points.copy()
            points[turning] = self.as_points(draws)
        return self._moved(points, inside)

    def projected(self, points: Array) -> Array:
        """Return standardized points inside, which have moved little since they last were."""
        return self._moved(points, self._nearest(self._scores(points), SEARCHES))

    def _scores(self, points: Array) -> Array:
        return self.origin + points[:, self.places] @ self.loadings

    def _moved(self, points: Array, scores: Array) -> Array:
        return points + (scores - self._scores(points)) @ self.slopes

    def _nearest(self, scores: Array, searches: int) -> Array:
        """Return the nearest convex combinations of draws that are found.

        A search adds to a point's corners the draws that reach furthest towards what it misses, and
        solves for their shares by non-negative least squares.
        """
        lifted, found, corners = _lifted(scores), np.zeros_like(scores), self.corners
        full = np.flatnonzero(corners.min(axis=1) >= 0)
        shares = np.linalg.solve(self.lifted[corners[full]].mT, lifted[full, :, None])
        kept = full[(shares >= 0).all(axis=(1, 2))]
        waiting, found[kept] = np.setdiff1d(np.arange(len(scores)), kept), scores[kept]
        for _ in range(searches):
            offers = self._furthest(scores[waiting] - found[waiting])
            tried = np.c_[corners[waiting], offers]
            lifts = np.where(tried[..., None] < 0, 0, self.lifted[tried])
            shares = np.zeros(tried.shape)
            for row, point in enumerate(lifted[waiting]):
                shares[row] = nnls(lifts[row].T, point, maxiter=100 * tried.shape[1])[0]
            combined = (shares[:, None] @ lifts)[:, 0]
            found[waiting] = UNITY * combined[:, :-1] / combined[:, -1:]
            used = np.argsort(shares <= 0, axis=1, kind="stable")[:, : corners.shape[1]]
            corners[waiting] = np.take_along_axis(np.where(shares > 0, tried, -1), used, axis=1)
            waiting = waiting[np.abs(found - scores)[waiting].max(axis=1) > INSIDE]
        return found

    def _furthest(self, directions: Array) -> Array:
        """Return (direction, part): the draw in each part that lies furthest that way."""
        parts = np.resize(np.arange(len(self.draws)), (PARTS, -(-len(self.draws) // PARTS)))
        draws = self.draws[parts.ravel()].T.astype(np.float32)
        best = np.empty((len(directions), PARTS), np.intp)
        for rows in slices(len(directions), 64):
            reach = directions[rows].astype(np.float32) @ draws
            best[rows] = reach.reshape(len(reach), PARTS, -1).argmax(axis=2)
        return parts[np.arange(PARTS), best]

    def _turns(self, scores: Array, inside: Array) -> tuple[Array, Array]:
        """Return the points whose projection falls short, and a draw as far out for each."""
        radii, reach = (np.linalg.norm(x, axis=1) for x in (scores, self.draws))
        short = np.linalg.norm(inside, axis=1) < (1 - SHORTFALL) * radii
        draws, free = np.full(len(scores), -1), reach > 0
        for point in np.flatnonzero(short)[np.argsort(-radii[short])]:
            if len(far := np.flatnonzero(free & (reach >= radii[point]))):
                draws[point] = far[np.argmax(self.draws[far] @ scores[point] / reach[far])]
                free[draws[point]] = False
        return np.flatnonzero(draws >= 0), draws[draws >= 0]


class Hulls(NamedTuple):
    """Several hulls, which a point enters in turn. All of them hold the draws' mean, which is 0."""

    parts: Sequence[Hull]

    def along(self, axes: Axes) -> "Hulls":
        """Return the same hulls for points that are given in sds along `axes`."""
        return Hulls([hull.along(axes) for hull in self.parts])

    def entered(self, points: Array, is_calibrated_next: bool = True) -> Array:
        """Return standardized points that have entered each hull, at about their own radii."""
        for hull in self.parts:
            points = hull.entered(points, is_calibrated_next)
        return points

    def projected(self, points: Array) -> Array:
        """Return standardized points that were projected onto each hull in turn."""
        for hull in self.parts:
            points = hull.projected(points)
        return points

    def confined(self, points: Array, calibrate: Calibrate | None) -> Array:
        """Return standardized points that all lie inside every hull.

        Without `calibrate` they keep only their own means and covariance in each one's columns.
        """
        start, points = points, self.entered(points, calibrate is not None)
        if np.abs(points - start).max() < INSIDE:
            return points

        def recalibrated(moved: Array, stage: CalibrationStage, pull: float) -> Array:
            if calibrate:
                return calibrate(moved, stage, pull)
            for hull in self.parts:
                moved = hull.with_moments_of(start, moved)
            return moved

        for stage, pull in rounds_of(STAGES):
            points = self.projected(recalibrated(points, stage, pull))
        for count in range(1, SETTLING[1] + 1):
            points = self.projected(matched := recalibrated(points, SETTLE, 0))
            if count >= SETTLING[0] and np.abs(points - matched).max() < SETTLED:
                break
        return self._inside_all(points) if len(self.parts) > 1 else points

    def _inside_all(self, points: Array) -> Array:
        """Draw towards the mean each point that one projection takes out of another hull."""
        for share in KEPT_SHARES:
            is_moving = np.zeros(len(points), bool)
            for hull in self.parts:
                before, points = points, hull.projected(points)
                is_moving |= np.abs(points - before).max(axis=1) > STILL
            if not is_moving.any():
                break
            points[is_moving] *= share
        return points


def _lifted(scores: Array) -> Array:
    return np.c_[scores, np.full(len(scores), UNITY)]


def _with_moments_of(target: Array, scores: Array) -> Array:
    """Return the nearest linear image of the scores that has the target's means and covariance."""
    centered, wanted = scores - scores.mean(axis=0), target - target.mean(axis=0)
    root = np.linalg.qr(wanted, mode="r")
    left, _, right = np.linalg.svd(centered @ root.T, full_matrices=False)
    return target.mean(axis=0) + left @ right @ root
