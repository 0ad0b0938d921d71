"""The steps of calibration that look at all of a point's coordinates at once."""

from typing import NamedTuple

import numpy as np

from sp_thin.methods.support.radius import Radii, band_squares, band_starts
from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.methods.support.spared_axes import NARROW
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Up to this many axes the third moments are matched. Their number is cubic in it.
SKEW_AXES = 24
# Axes of this sd or more are all as costly to move along.
WIDE = 0.5
# Draws that are whitened at once.
BLOCK = 2048


class JointShape(NamedTuple):
    """The radii and the third moments of the whitened draws."""

    starts: Array  # of the bands
    radii: Radii
    skewness: Array | None  # (axis x axis, axis)
    ease: Array  # 1 / variance: a whitened move along a narrow axis costs little energy distance

    @classmethod
    def of(cls, solver_draws: SolverDraws, axes: Axes, n: int) -> "JointShape":
        """Measure the draws along `axes`, for n points."""
        starts = band_starts(axes.spread)
        rank = starts[-1]
        whitening = axes.directions[:, :rank] / axes.spread[:rank]
        center = (axes.mean @ whitening).astype(np.float32)
        whitening = solver_draws.inward(whitening.T).T
        first, second = np.triu_indices(rank if rank <= SKEW_AXES else 0)

        def measure(rows: slice) -> tuple[Array, Array]:
            white = whitening.T @ solver_draws.draws[rows].T - center[:, None]
            weighted = (
                white
                if solver_draws.weights is None
                else white * solver_draws.weights[rows].astype("f4")
            )
            return band_squares(white.T, starts), (white[first] * white[second]) @ weighted.T

        squares, sums = zip(*spread(measure, slices(len(solver_draws.draws), BLOCK)), strict=True)
        ease = axes.spread[:rank].clip(NARROW, WIDE) ** -2
        radii = Radii.of(np.hstack(squares), solver_draws.weights, ease[starts[:-1]], n)
        if not len(first):
            return cls(starts, radii, None, ease)
        third = np.empty((rank, rank, rank))
        third[first, second] = third[second, first] = np.sum(sums, axis=0) / len(solver_draws.draws)
        return cls(starts, radii, third.reshape(-1, rank), ease)

    def with_radii(self, white: Array, strength: float, exact: bool) -> Array:
        """Rescale (point, axis) whitened points in place. See `Radii.factors`."""
        factors = self.radii.factors(band_squares(white, self.starts), strength, exact)
        white[:, : self.starts[-1]] *= np.repeat(factors.T, np.diff(self.starts), axis=1)
        return white

    def with_skewness(self, white: Array) -> Array:
        """Take one step of steepest descent, in place, on the third moments' squared error.

        Moving the outer points outward unbalances the odd moments that the solver had balanced.
        """
        if self.skewness is None:
            return white
        x = white[:, : self.starts[-1]]
        n, rank = x.shape
        products = (x[:, :, None] * x[:, None] - np.eye(rank)).reshape(n, -1)
        excess = products.T @ x / n - self.skewness
        gradient = products @ excess * self.ease
        effect = (products.T @ gradient / n).reshape(rank, rank, rank)
        effect = effect + effect.transpose(0, 2, 1) + effect.transpose(2, 1, 0)
        x -= gradient * (np.vdot(effect, excess) / (np.vdot(effect, effect) + 1e-300))
        return white
