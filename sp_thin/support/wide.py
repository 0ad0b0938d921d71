"""Calibrated points for thousands of columns of high rank, without an eigendecomposition.

Every point is kept as a linear combination of the centered draws, so it obeys every linear relation
that they do. Along the few leading axes the points are support points. The rest of each comes from
a real draw, which spreads it along every other axis as faithfully as thinning would. The margins
are then met by small moves, which a ridge regression on the draws turns into combinations too. The
radius is calibrated in two bands: along the leading axes, and off them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky

from sp_thin.runtime.progress import stage, track
from sp_thin.runtime.threads import matmul, slices, spread
from sp_thin.sample.axes import Axes
from sp_thin.sample.distances import upper_blocks
from sp_thin.sample.sample import Sample
from sp_thin.sample.thinning import resampled_rows
from sp_thin.support.covariance import WIDE_SHARE, match_covariance
from sp_thin.support.fast import solve_fast
from sp_thin.support.margins import margins_of
from sp_thin.support.radius import Radii
from sp_thin.types import Array

# Steps of subspace iteration.
POWER_STEPS = 3
# The margins' pull in each round.
STRENGTHS = (3.0, 3.0, 1.0, 0.3, 0.0, 0.0, 0.0, 0.0)
# Axes of less variance than this are spared the margins' moves, which would swamp them.
RIDGE = 0.12
# Regression shortens a move. It is lengthened again, by at most this factor.
MAX_STRETCH = 8.0


class _Leading(NamedTuple):
    """The leading axes: `directions` is `z.T @ combinations`, for the draws z."""

    axes: Axes
    combinations: Array  # (draw, axis)
    scores: Array  # (draw, axis)


def wide_points(sample: Sample, n: int, rng: np.random.Generator) -> Array:
    """Return (n, column) standardized points with the draws' margins and leading covariance."""
    size = len(sample)
    z = sample.coordinates(np.arange(size))
    shares = np.full(size, 1 / size) if sample.weights is None else sample.weights / size
    with stage("leading axes"):
        leading = _leading_axes(z, shares.astype(np.float32), max(int(WIDE_SHARE * n), 1), rng)
        ridge = _Ridge(z, shares.astype(np.float32))
        margins = margins_of(sample, n)
    directions = leading.axes.directions
    on_axes = Axes(np.zeros(directions.shape[1]), np.eye(directions.shape[1]), leading.axes.spread)
    radii = Radii.of(_two_bands(z, leading.scores), sample.weights, np.ones(2), n)

    shuffled = rng.permutation(size)
    scores = solve_fast(leading.scores[shuffled], n, sample.weights_of(shuffled), rng)
    donors = _nearest_distinct(scores, leading.scores, sample.weights, rng)
    mix = np.zeros((n, size), np.float32)
    mix[np.arange(n), donors] = 1
    x = z[donors]

    def restore(scores: Array) -> None:
        """Give the points the mean, the radii and the leading covariance."""
        nonlocal x, mix
        x -= x.mean(axis=0)
        mix -= mix.mean(axis=0)
        old = x @ directions
        squares = np.array([_two_bands(scores, scores)[0], _two_bands(x, old)[1]], np.float64)
        along, off = radii.factors(squares, STRENGTHS[0], False)[:, :, None].astype(np.float32)
        wanted = match_covariance((along * scores).T.astype(np.float64), on_axes).T
        shift = wanted.astype(np.float32) - off * old
        x = off * x + shift @ directions.T
        mix = off * mix + shift @ leading.combinations.T

    restore(scores)
    for strength in track(STRENGTHS, "calibration"):
        wanted = (margins.pull(x.T, strength, True, True).T - x).astype(np.float32, order="C")
        step = ridge.combinations(wanted)
        move = matmul(step, z)
        reached = float(np.vdot(move, wanted))
        stretch = np.float32(min(float(np.vdot(wanted, wanted)) / max(reached, 1e-30), MAX_STRETCH))
        x += stretch * move
        mix += stretch * step
        restore(x @ directions)
    del z, ridge
    return _combined(mix, sample)


def _two_bands(values: Array, scores: Array) -> Array:
    """Return (2, row) squared lengths: along the leading axes, and off them."""
    along = np.vecdot(scores, scores)
    return np.stack([along, (np.vecdot(values, values) - along).clip(0)])


def _leading_axes(z: Array, shares: Array, count: int, rng: np.random.Generator) -> _Leading:
    """Find the leading axes by subspace iteration."""
    scores = z @ rng.standard_normal((z.shape[1], count), np.float32)
    for _ in range(POWER_STEPS):
        combinations = np.linalg.qr(scores).Q * shares[:, None]
        directions = matmul(combinations.T, z).T
        # Making the directions orthonormal must act on the combinations alike.
        _, lengths, rotation = np.linalg.svd(directions.astype(np.float64), full_matrices=False)
        change = (rotation.T / lengths).astype(np.float32)
        combinations, directions = combinations @ change, directions @ change
        scores = matmul(directions.T, z.T).T
    variances, rotation = np.linalg.eigh((scores.T * shares) @ scores)
    variances, rotation = variances[::-1], rotation[:, ::-1]
    axes = Axes(np.zeros(z.shape[1]), directions @ rotation, np.sqrt(variances.astype(np.float64)))
    return _Leading(axes, combinations @ rotation, scores @ rotation)


class _Ridge:
    """Ridge regression of moves on the draws, solved on the smaller of their two sides."""

    def __init__(self, z: Array, shares: Array) -> None:
        self.z, self.roots, self.by_draw = z, np.sqrt(shares), len(z) < z.shape[1]
        side = z if self.by_draw else (z * self.roots[:, None]).T
        gram = np.zeros((len(side), len(side)), np.float32)

        def fill(block: tuple[slice, slice]) -> None:
            gram[block] = side[block[0]] @ side[block[1]].T

        spread(fill, upper_blocks(len(side)))
        if self.by_draw:
            gram *= self.roots
            gram *= self.roots[:, None]
        gram[np.diag_indices(len(gram))] += RIDGE
        self.factor = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)

    def _solved(self, rows: Array) -> Array:
        def solve(part: slice) -> Array:
            return cho_solve((self.factor, True), rows[part].T, check_finite=False).T

        return np.concatenate(spread(solve, slices(len(rows), min(-(-len(rows) // 2), 256))))

    def combinations(self, moves: Array) -> Array:
        """Return the (point, draw) combinations that come nearest to (point, column) moves."""
        if self.by_draw:
            return self._solved(matmul(moves, self.z.T) * self.roots) * self.roots
        return matmul(self._solved(moves), self.z.T) * np.square(self.roots)


def _nearest_distinct(
    points: Array, scores: Array, weights: Array | None, rng: np.random.Generator
) -> Array:
    """Return a draw near each point on the leading axes, none twice unless its weight allows."""
    pool = resampled_rows(len(scores), min(len(scores), 4 * len(points)), weights, rng)
    costs = np.vecdot(scores[pool], scores[pool]) - 2 * points @ scores[pool].T
    taken, places = np.zeros(len(pool), np.float32), []
    for cost in costs:
        places.append(np.argmin(cost + taken))
        taken[places[-1]] = np.inf
    return pool[places]


def _combined(mix: Array, sample: Sample) -> Array:
    """Return the combinations of the draws in float64, in which the relations hold to rounding."""
    mix = mix.astype(np.float64)
    mix -= mix.mean(axis=0)
    parts = spread(lambda part: sample.columns(part) @ mix.T, slices(len(sample.varying), 256))
    return np.concatenate(parts).T
