"""Move support points so that some outputs have the draws' margins, and their tails' parameters.

A step has two parts. Within each stratum of an output's ranks, all the points are shifted alike, to
the draws' mean there. Then each point takes a Gauss-Newton step towards the outputs that its ranks
ask for. Both moves are combinations of centered draws, so they keep every linear relation.
"""

from dataclasses import replace

import numpy as np

from sp_thin.methods.aimed import Aimed
from sp_thin.methods.support.margins import Margins, margins_of
from sp_thin.numerics.matrix.association import associated_columns, spaced
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# The outputs whose margins are matched.
OUTPUTS = 64
# The levels between the strata. An output has them if there are so many points for each that has.
STRATA, POINTS_PER_STRATIFIED = np.array([0.05, 0.1, 0.2, 0.5, 0.8, 0.9, 0.95]), 32
# In sds of the draws: the step of the finite differences, and the longest move of a point.
DIFFERENCE, LONGEST = 0.02, 0.5
# The slopes are found anew after so many steps. An output whose squared slope is below the second
# number, as a share of its variance, is left alone.
FRESH, RIDGE = 8, 0.02
# The pull of the outputs' margins.
PULL = 3.0


class Aim:
    """The steps for n points, in the standardized columns of `coordinates`.

    `aimed.at` takes rows in the units of their draws.
    """

    def __init__(self, coordinates: Sample, aimed: Aimed, n: int) -> None:
        self.coordinates, self.at = coordinates, aimed.at
        outputs = aimed.whole
        varying = outputs.varying[spaced(len(outputs.varying), OUTPUTS)]
        self.outputs = replace(outputs, varying=varying)
        self.margins: Margins = margins_of(self.outputs, n)
        y = self.outputs.standardize(aimed.values).T
        self.stratified = spaced(len(y), max(n // POINTS_PER_STRATIFIED, 1))
        self.edges = np.unique(np.rint(np.r_[0, STRATA, 1] * n).astype(np.intp))
        self.directions = self._directions(y[self.stratified].T)
        self.means = [self._stratum_means(y[output]) for output in self.stratified]
        self._slopes: Array = np.empty(0)
        self._steps = 0

    def _averaged(self, shares: Array) -> Array:
        """Return (k, column): the draws' standardized columns, summed with (k, draw) shares."""
        sample = self.coordinates
        return np.hstack(
            spread(lambda part: shares @ sample.columns(part).T, sample.column_blocks())
        )

    def _weights(self) -> Array:
        weights = self.coordinates.weights
        return (np.ones(len(self.coordinates)) if weights is None else weights) / len(
            self.coordinates
        )

    def _directions(self, y: Array) -> Array:
        """Return the regressions of all columns on the outputs and on their closest columns.

        Those regressors are whitened, so a unit move along a direction is at most one sd.
        """
        sample, roots = self.coordinates, np.sqrt(self._weights())[:, None]
        z = sample.block(np.arange(len(sample)), associated_columns(sample, y))
        x = z if z.shape[1] == len(sample.varying) else np.c_[z, y]
        axes, sizes, _ = np.linalg.svd(x * roots, full_matrices=False)
        return self._averaged((axes[:, sizes > 1e-4] * roots).T)

    def _stratum_means(self, y: Array) -> Array:
        """Return (stratum, column). Tied draws share the strata that their value spans."""
        _, places = np.unique(y, return_inverse=True)
        ends = np.cumsum(masses := np.bincount(places, self._weights()))
        shares = (
            _overlaps(ends - masses, ends, self.edges / self.edges[-1])[:, places] * self._weights()
        )
        return self._averaged(shares / shares.sum(axis=1, keepdims=True))

    def _outputs_at(self, points: Array) -> Array:
        """Return standardized outputs. Where a point has none, it counts as at their mean."""
        values = self.at(self.coordinates.restore(points.clip(*self.coordinates.bounds())))
        return np.nan_to_num(self.outputs.standardize(values), posinf=0, neginf=0)

    def move(self, points: Array) -> Array:
        """Return the (point, column) move of one step."""
        y, n = self._outputs_at(points), len(points)
        if not self._steps % FRESH:
            nudged = (self._outputs_at(points + DIFFERENCE * step) for step in self.directions)
            self._slopes = np.stack([(other - y) / DIFFERENCE for other in nudged], axis=2)
        self._steps += 1
        moved = points.copy()
        for output, means in zip(self.stratified, self.means, strict=True):
            _, places, counts = np.unique(y[:, output], return_inverse=True, return_counts=True)
            within = _overlaps(np.cumsum(counts) - counts, np.cumsum(counts), self.edges)[:, places]
            moved += within.T @ (means - within @ moved / np.diff(self.edges)[:, None])

        y, slopes = self._outputs_at(moved), self._slopes
        lacking = self.margins.pull(y.T, PULL, stretch=True).T - y
        normal = slopes.mT @ slopes + RIDGE * np.eye(slopes.shape[2])
        steps = np.linalg.solve(normal, slopes.mT @ lacking[:, :, None]).reshape(n, -1)
        steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / LONGEST, 1)
        return moved + steps @ self.directions - points


def _overlaps(starts: Array, ends: Array, edges: Array) -> Array:
    """Return (stratum, run): the share of each run of tied values that lies between two edges."""
    covered = (edges[:, None] - starts) / np.maximum(ends - starts, 1e-300)
    return np.diff(covered.clip(0, 1), axis=0)
