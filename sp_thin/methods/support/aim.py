"""Move support points so that some outputs have the draws' margins, and their tails' parameters.

A step has two parts. Within each stratum of an output's ranks, all the points are shifted alike,
towards the draws' mean there. Then each point takes a Gauss-Newton step towards the outputs that
its ranks ask for. Both moves are combinations of centered draws, so they keep linear relations.
"""

import numpy as np

from sp_thin.methods.aimed import Aimed
from sp_thin.methods.draws.term import FARTHEST
from sp_thin.methods.support.margins import Margins, margins_of
from sp_thin.numerics.matrix.association import associated_columns, spaced
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# The outputs whose margins are matched.
OUTPUTS = 64
# The levels between the strata. An output has them if there are so many points for each that has.
STRATA, POINTS_PER_STRATIFIED = np.array([0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.95]), 64
# In sds of the draws: the step of the finite differences, and the longest move of a point.
DIFFERENCE, LONGEST = 0.02, 0.5
# The slopes are found anew after so many steps. An output whose squared slope is below the second
# number, as a share of its variance, is left alone.
FRESH, RIDGE = 8, 0.02
# A shift goes this share of the way. It disturbs the radii, and so ends below the second pull.
SHIFT, LEAST_PULL = 0.8, 1 / 64


class Aim:
    """The steps for n points, in the standardized columns of `coordinates`.

    `aimed.at` takes rows in the units of their draws.
    """

    def __init__(self, coordinates: Sample, aimed: Aimed, n: int) -> None:
        self.coordinates, self.at = coordinates, aimed.at
        self.outputs, self.bounds = aimed.some(OUTPUTS), coordinates.bounds()
        self.margins: Margins = margins_of(self.outputs, n)
        y = self.outputs.standardize(aimed.values).T
        self.stratified = spaced(len(y), max(n // POINTS_PER_STRATIFIED, 1))
        self.edges = np.unique(np.rint(np.r_[0, STRATA, 1] * n).astype(np.intp))
        self._slopes: Array = np.empty(0)
        self._steps, size = 0, len(coordinates)
        self.weights = (
            np.ones(size) if coordinates.weights is None else coordinates.weights
        ) / size

        columns = associated_columns(coordinates, y := y[self.stratified].T)
        self.places = np.searchsorted(coordinates.varying, columns)
        z = coordinates.block(np.arange(size), columns)
        self.means = [self._stratum_shares(output) @ z for output in y.T]
        self.directions = of_columns = self._regressions(z)
        # From a shift of the associated columns to that of them all.
        self.following = np.linalg.pinv(of_columns[:, self.places]) @ of_columns
        if len(columns) < len(coordinates.varying):
            self.directions = self._regressions(np.c_[z, y])

    def _regressions(self, x: Array) -> Array:
        """Return the slopes of all the columns on (draw, k) regressors, once these are whitened.

        So a unit move along any row is at most one sd.
        """
        sample, roots = self.coordinates, np.sqrt(self.weights)[:, None]
        axes, sizes, _ = np.linalg.svd(x * roots, full_matrices=False)
        shares = (axes[:, sizes > 1e-4] * roots).T
        return np.hstack(
            spread(lambda part: shares @ sample.columns(part).T, sample.column_blocks())
        )

    def _stratum_shares(self, y: Array) -> Array:
        """Return (stratum, draw) shares. Tied draws share the strata that their value spans."""
        _, places = np.unique(y, return_inverse=True)
        ends = np.cumsum(masses := np.bincount(places, self.weights))
        within = _overlaps(ends - masses, ends, self.edges / self.edges[-1])[:, places]
        return within * self.weights / (within @ self.weights)[:, None]

    def _outputs_at(self, points: Array) -> Array:
        """Return standardized outputs. Where a point has none, it counts as at their mean."""
        values = self.at(self.coordinates.restore(points.clip(*self.bounds)))
        return np.nan_to_num(self.outputs.standardize(values)).clip(-FARTHEST, FARTHEST)

    def move(self, points: Array, pull: float) -> Array:
        """Return the (point, column) move of one step, in which the margins have this `pull`."""
        y = self._outputs_at(points)
        if not self._steps % FRESH:
            nudged = (self._outputs_at(points + DIFFERENCE * step) for step in self.directions)
            self._slopes = np.stack([(other - y) / DIFFERENCE for other in nudged], axis=2)
        self._steps += 1
        # The ranks are those before the shift, so that each point keeps its stratum.
        wanted = self.margins.pull(y.T, pull, stretch=True)
        wanted = self.margins.pull(wanted - wanted.mean(axis=1, keepdims=True), 0).T
        moved = points
        if pull >= LEAST_PULL:
            y = self._outputs_at(moved := self._shifted(points, y))
        return moved - points + self._gauss_newton(wanted - y) @ self.directions

    def _shifted(self, points: Array, y: Array) -> Array:
        for output, means in zip(self.stratified, self.means, strict=True):
            _, places, counts = np.unique(y[:, output], return_inverse=True, return_counts=True)
            within = _overlaps(np.cumsum(counts) - counts, np.cumsum(counts), self.edges)[:, places]
            lacking = means - within @ points[:, self.places] / np.diff(self.edges)[:, None]
            points = points + SHIFT * within.T @ (lacking @ self.following)
        return points

    def _gauss_newton(self, lacking: Array) -> Array:
        """Return each point's short move along the directions, towards what its outputs lack."""
        slopes = self._slopes
        ridge = RIDGE + 1e-9 * np.square(slopes).sum(axis=(1, 2), keepdims=True)
        normal = slopes.mT @ slopes + ridge * np.eye(slopes.shape[2])
        steps = np.linalg.solve(normal, slopes.mT @ lacking[:, :, None]).reshape(len(slopes), -1)
        return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / LONGEST, 1)


def _overlaps(starts: Array, ends: Array, edges: Array) -> Array:
    """Return (stratum, run): the share of each run of tied values that lies between two edges."""
    covered = (edges[:, None] - starts) / np.maximum(ends - starts, 1e-300)
    return np.diff(covered.clip(0, 1), axis=0)
