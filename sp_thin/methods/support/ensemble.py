"""Give points the draws' margins by small moves that follow the draws' covariance.

The points are moved in some *coordinates* U, and judged by the *columns* Y = g(U). With a model, U
is its unconstrained space and Y is what was stored. Without one, both are the draws' columns. Each
round finds the values W that the margins ask for, and takes the ensemble Kalman step (Evensen 1994)

    U <- U + (T(W) - T(Y)) (C_TT + r I)^-1 C_TU

where T turns each column into normal scores, and C are covariances of the draws. A move is thus a
linear combination of the centered draws. It keeps every linear relation, and spares narrow axes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky
from scipy.special import ndtri

from sp_thin.methods.support.aim import Aim
from sp_thin.methods.support.calibration import CARRIED
from sp_thin.methods.support.margins import Margins, margins_of
from sp_thin.numerics.kernels.interpolation import piecewise_linear
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.distances import upper_blocks
from sp_thin.numerics.matrix.quantiles import TAILS, neighbours
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.progress import stage, track
from sp_thin.runtime.threads import matmul, slices, spread
from sp_thin.types import Array

# The margins' pull in each round. At 0 it leaves means, variances and the 5% and 95% quantiles.
PULLS = (3.0, 3.0, 3.0, 1.0, 0.3, 0.0)
# Up to so many more rounds follow at 0, while each lowers the misfit by the second number.
SETTLING, STALLED = 10, 0.04
# Points that are aimed at outputs get this many further rounds at first.
AIMING = 4
# In those, the fitted values ask for this share of their moves, so that the stored ones settle.
FITTED_SHARE = 0.5
# A misfit that rises by this much ends the rounds, as where g is far from linear.
ASTRAY = 4.0
# n times the variances of a normal sample's mean, sd, tail quantiles and other quantiles.
NORMAL_ERRORS = np.array([1, 0.5, 4.5, 2])
# Imbalances that are lost in the source's own error: of means and sds, for each coordinate, since
# gradients reduce that error less among many, and of quantiles.
LEAST_OF_MOMENTS, LEAST_OF_QUANTILES = np.array([1e-6, 1e-5]), 0.02
# With this share of a column's variance within its slices, its moments are corrected half way.
WITHIN = 0.025
# The r above. Combinations of less variance are spared the moves, which would swamp them.
RIDGE = 0.1
# The draws behind the covariances, at most. The time is up to cubic in them.
ROWS = 4096
# The levels of the quantiles between which T is linear.
KNOTS = np.array([0, 0.015, 0.06, 0.18, 0.5, 0.82, 0.94, 0.985, 1])
NOTE = "margins and totals, starting from balanced draws"


class Fitted(NamedTuple):
    """Further columns that were not stored: at the draws, and `at` any standardized coordinates."""

    sample: Sample
    at: Callable[[Array], Array]


class NormalScores(NamedTuple):
    """An increasing, piecewise linear map for each column, under which it is about normal."""

    knots: Array  # (knot, column)
    slopes: Array  # (piece, column). All are 0 for a column with ties, which then steers nothing.

    @classmethod
    def of(cls, targets: Array) -> "NormalScores":
        """Fit it to the (column, rank) means of slices."""
        n = targets.shape[1]
        ranks = np.unique(np.rint(KNOTS * (n - 1)).astype(int))
        knots = np.ascontiguousarray(targets[:, ranks].T, np.float32)
        widths = np.diff(knots, axis=0)
        slopes = np.diff(ndtri((ranks + 0.5) / n))[:, None] / widths.clip(1e-30)
        slopes = np.where((widths > 1e-7).all(axis=0), slopes, 0)
        return cls(knots, np.ascontiguousarray(slopes, np.float32))

    def __call__(self, values: Array) -> Array:
        """Return the float32 scores of (row, column) values, but for a constant in each column."""
        out = np.empty(values.shape, np.float32)

        def fill(rows: slice) -> None:
            block = np.ascontiguousarray(values[rows], np.float32)
            piecewise_linear(block, self.knots, self.slopes, out[rows])

        spread(fill, slices(len(values), BLOCK_ELEMENTS // 4 // values.shape[1]))
        return out


class Calibration:
    """The same draws as `coordinates` U and as `columns` Y, and `columns_at`, which is g.

    The `totals` are combinations of Y, and count as further columns. So do any `fitted` values.
    """

    def __init__(
        self,
        coordinates: Sample,
        columns: Sample,
        totals: Combinations,
        columns_at: Callable[[Array], Array],
        n: int,
        fitted: Fitted | None = None,
    ) -> None:
        self.coordinates, self.columns, self.columns_at = coordinates, columns, columns_at
        self.totals, self.further = totals, Sample.of(totals(columns.draws), columns.weights)
        self.rows = rows = np.unique(columns.spaced_rows(ROWS))
        self.fitted, samples = fitted, [columns, self.further, *([fitted.sample] if fitted else [])]
        with stage("regressing on the draws"):
            self.margins = [margins_of(sample, n) for sample in samples]
            self.scores = NormalScores.of(np.vstack([part.target for part in self.margins]))
            z = np.hstack([sample.coordinates(rows) for sample in samples])
            self.ridge = _KalmanGain(self.scores(z))

    def __call__(self, start: Array, aim: Aim | None = None) -> Array:
        """Return standardized (point, coordinate) values, from the round that fits best."""
        directions = self.ridge.directions(self.coordinates.coordinates(self.rows))
        start = start - start.mean(axis=0)
        points, mix = start.copy(), np.zeros((len(start), len(directions)))
        best, least, damping = (start, mix), np.inf, _Damping()
        pulls = [*PULLS[:1] * (AIMING if aim else 0), *PULLS]
        for index, pull in track(list(enumerate([*pulls, *[0.0] * SETTLING])), "calibration"):
            if aim:
                start, points = start + (step := aim.move(points, pull)), points + step
            stored = self.columns_at(points)
            progress = least - (misfit := self.misfit(stored))
            if progress > 0 or (aim and index == AIMING):  # before that they are not yet aimed
                best, least = (start, mix), misfit
            if not progress > (STALLED if index >= len(pulls) else -ASTRAY):
                break
            values = self._standardized(points, stored)
            if not index:
                margins = [self.margins[0].with_ends_near(values[0].T), *self.margins[1:]]
            wanted = [_wanted(*pair, pull) for pair in zip(margins, values, strict=True)]
            if self.fitted and index >= len(pulls):
                wanted[2] = values[2] + FITTED_SHARE * (wanted[2] - values[2])
            step = self.ridge.solved(
                damping(self.scores(np.hstack(values)), self.scores(np.hstack(wanted)))
            )
            points, mix = points + matmul(step, directions), mix + step
        del directions
        start, mix = best[0], self.ridge.by_draw(best[1])

        def move(part: slice) -> Array:  # in float64, in which the relations hold to rounding
            return mix @ self.coordinates.block(self.rows, self.coordinates.varying[part])

        return start + np.hstack(spread(move, slices(start.shape[1], 256)))

    def _standardized(self, points: Array, stored: Array) -> list[Array]:
        """Return the points' columns, their totals, and any fitted values."""
        values = [self.columns.standardize(stored), self.further.standardize(self.totals(stored))]
        if self.fitted:
            values.append(self.fitted.sample.standardize(self.fitted.at(points)))
        return values

    @np.errstate(all="ignore")
    def misfit(self, points: Array) -> float:
        """Return the mean log imbalance of Y's means, sds, tail quantiles and other quantiles.

        An imbalance is a squared error over that of as many independent normal draws.
        """
        n, margins = len(points), self.margins[0]
        z = np.sort(self.columns.standardize(points).T, axis=1)
        tails, body = np.concatenate(neighbours(TAILS, n)[:2]), slice(n // 10, -n // 10)
        errors = [
            z.mean(axis=1),
            z.std(axis=1) - 1,
            z[:, np.sort(tails)] - margins.levels[:, 1:5],
            z[:, body] - margins.target[:, body],
        ]
        imbalances = n * np.array([np.square(error).mean() for error in errors]) / NORMAL_ERRORS
        imbalances[:2] += LEAST_OF_MOMENTS * min(len(self.coordinates.varying), 1000)
        imbalances[2:] += LEAST_OF_QUANTILES
        return float(np.log(imbalances).mean())


def _wanted(margins: Margins, values: Array, pull: float) -> Array:
    """Return where the margins want standardized (point, column) values.

    A heavy tail's mean and variance rest on its last point. Where that is scattered or cannot
    carry them, forcing them would distort all the other points. The quantiles then count for more.
    """
    pulled = exact = margins.pull(values.T, pull, scatter=True)
    for _ in range(2):
        exact = margins.pull(exact - exact.mean(axis=1, keepdims=True), 0, stretch=True)
    carried = margins.target.var(axis=1, keepdims=True)
    share = 1 / (1 + ((1 - carried) / WITHIN) ** 2) if margins.ends.size else carried >= CARRIED**2
    return (pulled + share * (exact - pulled)).T


class _Damping:
    """Shortens the moves of each value that has gone further than it was asked to.

    The regression knows only the average slope of g, which a far point may have many times over.
    """

    def __init__(self) -> None:
        self.last: tuple[Array, Array] | None = None
        self.asked: Array | float = 0.0  # the sums of squared moves,
        self.reached: Array | float = 0.0  # and of each move times what came of it

    def __call__(self, scores: Array, wanted: Array) -> Array:
        """Return the (point, column) moves to ask for."""
        moves = wanted - scores
        if self.last:
            before, asked = self.last
            self.asked += np.square(asked)
            self.reached += asked * (scores - before)
            noise = np.mean(self.asked) + 1e-30
            moves /= np.maximum((self.reached + noise) / (self.asked + noise), 1)
        self.last = scores, moves
        return moves


class _KalmanGain:
    """Ridge regression on float32 (draw, column) scores, solved on the smaller of the two sides."""

    def __init__(self, scores: Array) -> None:
        scores -= scores.mean(axis=0)
        self.scores, self.is_wide = scores, len(scores) < scores.shape[1]
        side = scores if self.is_wide else scores.T
        gram = np.zeros((len(side), len(side)), np.float32)

        def fill(block: tuple[slice, slice]) -> None:
            gram[block] = side[block[0]] @ side[block[1]].T

        spread(fill, upper_blocks(len(side)))
        gram[np.diag_indices(len(gram))] += RIDGE * len(scores)
        self.factor = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)

    def solved(self, moves: Array) -> Array:
        """Return (point, direction): the steps that come nearest to (point, column) moves."""
        rows = matmul(moves, self.scores.T) if self.is_wide else moves

        def solve(part: slice) -> Array:
            return cho_solve((self.factor, True), rows[part].T, check_finite=False).T

        return np.concatenate(spread(solve, slices(len(rows), min(-(-len(rows) // 2), 256))))

    def directions(self, draws: Array) -> Array:
        """Return (direction, coordinate): the draws, or their sums with each column's scores."""
        return draws if self.is_wide else matmul(self.scores.T, draws)

    def by_draw(self, steps: Array) -> Array:
        """Return (point, direction) steps as (point, draw) combinations."""
        if self.is_wide:
            return steps
        return matmul(steps.astype(np.float32), self.scores.T).astype(np.float64)
