"""Shuffled float32 draws in the coordinates that the solvers work in."""

from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.axes import Axes
from sp_thin.numerics.matrix.distances import mean_distances, pair_sums
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# Draws behind one estimate of the step, at least: fewer is quicker and noisier.
BATCH = 1000


class SolverDraws(NamedTuple):
    """Standardized draws, turned onto their principal axes where that saves many columns."""

    draws: Array
    weights: Array | None
    basis: Array | None

    @classmethod
    def of(cls, sample: Sample, axes: Axes, rng: np.random.Generator) -> "SolverDraws":
        """Shuffle a sample and bring it into the solvers' coordinates."""
        p, rank = axes.directions.shape
        basis = axes.directions if 2 * rank <= p else None
        rows = rng.permutation(len(sample))
        return cls(sample.coordinates(rows, basis), sample.weights_of(rows), basis)

    def inward(self, points: Array) -> Array:
        """Return standardized points in the solvers' coordinates."""
        turned = points if self.basis is None else matmul(points, self.basis)
        return turned.astype(np.float32, order="C")

    def outward(self, points: Array) -> Array:
        """Undo `inward`."""
        return points if self.basis is None else matmul(points, self.basis.T)

    def objective(self, points: Array) -> float:
        """Return the energy distance of standardized points, without its constant term."""
        x = self.inward(points)
        cross = mean_distances(x, self.draws, self.weights).mean()
        return float(2 * cross - mean_distances(x, x).mean())

    def descent(self, points: Array, step: int) -> Array:
        """Return the paper's step for standardized points, on the batch whose turn it is.

        All points get one step length, so that projecting the step projects the gradient.
        """
        count = max(len(self.draws) // max(BATCH, 2 * len(points)), 1)
        rows = slice(step % count, None, count)
        weights = np.ones(len(self.draws[rows])) if self.weights is None else self.weights[rows]
        x = self.inward(points)
        outer, inner = pair_sums(x, self.draws[rows], weights)
        attraction = outer.pull - outer.q[:, None] * x
        repulsion = (inner.q[:, None] * x - inner.pull) * (weights.sum() / len(x))
        return self.outward((attraction + repulsion) / np.median(outer.q))
