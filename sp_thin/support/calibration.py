"""Move support points until their margins, radii and covariance are the draws'.

The steps alternate. The pull of the margins fades to nothing, leaving only the range and the
5% and 95% quantiles, which can hold together with the rest. See `docs/method.md`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import matmul
from sp_thin.sample.axes import Axes
from sp_thin.support.covariance import match_covariance, restricted, whitened, with_covariance
from sp_thin.support.joint import JointShape
from sp_thin.support.margins import Margins
from sp_thin.support.narrow import NarrowAxes
from sp_thin.support.solver_draws import SolverDraws
from sp_thin.support.tail_fit import fit_tails
from sp_thin.types import Array

# With fewer points, no point lies beyond the 5% quantile.
MIN_POINTS = 20
# The margins' pull: full for some rounds, then halved each round.
STRENGTH, FULL_ROUNDS, FADING_ROUNDS = 8.0, 3, 8
# Where the radii rule out the exact covariance, it is still restored after any stronger pull.
FIRM = 0.3
# Below this pull the radii and the ends are left alone, so that the bounds can settle.
FADED = 0.003
# After any stronger pull, the points are spread out afresh along the narrow axes.
GENTLE = 0.005
RIGID = 1e12  # a pull that puts every rank on its target
# Rounds allowed for the bounds to settle, and the miss, in gaps between ranks, that ends them.
MAX_ROUNDS, SETTLED = 100, 0.05
# A miss above this means that the columns cannot all be served.
FAILED = 1.0
# After a failure with this many columns to an axis, the quantiles are fitted by least squares.
CROWDED = 3
# So they are at once, if they outnumber this share of the points' degrees of freedom.
HOPELESS = 0.5
# After another failure, columns whose slice means hold less than this share of their sd keep only
# their margins: n points in range cannot carry the variance of such a tail.
CARRIED = 0.75
# While calibration has raised the energy distance by this share, descend for this many steps.
REFINEMENT = ((0.14, 14), (0.2, 60), (0.3, 300))
REFINING_STRENGTH, REFINING_MOMENTUM = 0.1, 0.9
# Support points' energy distance is near this times their mean spacing, over n (1 + 1/p).
ENERGY_PER_SPACING = 0.44


class Calibrated(NamedTuple):
    """Calibrated standardized points, and in words what they match."""

    points: Array
    note: str
    again: Callable[[Array], Array]  # restores the match after a few points have been moved


class _Steps(NamedTuple):
    margins: Margins
    axes: Axes  # of the `matched` columns
    matched: Array  # the columns that take part in the covariance step
    narrow: NarrowAxes | None
    joint: JointShape  # of the `matched` columns
    exact: bool  # whether the points can have the exact covariance

    @classmethod
    def of(
        cls,
        margins: Margins,
        axes: Axes,
        matched: Array,
        narrow: NarrowAxes | None,
        solver_draws: SolverDraws,
    ) -> "_Steps":
        n, among_all = margins.target.shape[1], axes
        if matched.any() and not matched.all():
            axes = restricted(axes, matched)
            directions = np.zeros((len(matched), len(axes.spread)))
            directions[matched] = axes.directions
            among_all = among_all._replace(directions=directions, spread=axes.spread)
        joint, rank = JointShape.of(solver_draws, among_all, n), len(axes.spread)
        # With few axes, only a heavy tail lies out of reach, and the covariance counts for more.
        exact = rank < n and (2 * rank <= n or joint.radii.fit_within(n))
        return cls(margins, axes, matched, narrow, joint, exact)

    def round(self, columns: Array, strength: float) -> Array:
        """Pull (column, point) values towards their margins, then give them the joint shape."""
        columns = self.margins.pull(columns, strength, not self.exact, scatter=strength > FADED)
        if self.narrow and strength > GENTLE and self.matched.all():
            columns = self.narrow.spread_out(columns.T).T
        if self.matched.all():
            return self._jointly(columns, strength)
        free = ~self.matched
        columns[free] = Margins(*(part[free] for part in self.margins)).pull(columns[free], RIGID)
        if self.matched.any():
            columns[self.matched] = self._jointly(columns[self.matched], strength)
        return columns

    def _jointly(self, columns: Array, strength: float) -> Array:
        white = whitened(columns, self.axes)
        if strength >= STRENGTH / 4:
            white = self.joint.with_skewness(white)
        if strength > FADED:
            white = self.joint.with_radii(white, strength, self.exact)
        nearly = strength >= FIRM and white.shape[1] < len(white)
        return with_covariance(white, self.axes, self.exact or nearly)

    def again(self, points: Array) -> Array:
        return self.round(points.T, 0.0).T

    def run(self, points: Array) -> tuple[Array, float]:
        """Return (column, point) values after all the rounds, and their worst miss of a bound."""
        return self.settle(self.round(points.T, 0.0), -FULL_ROUNDS)

    def settle(self, columns: Array, first: int) -> tuple[Array, float]:
        """Run the rounds from `first` on, until the bounds hold or stop coming closer."""
        miss = np.inf
        for index in track(range(first, MAX_ROUNDS), "calibration"):
            columns = self.round(columns, STRENGTH * 0.5 ** max(index, 0))
            if index >= FADING_ROUNDS and index % 4 == 0:
                previous, miss = miss, float(self.margins.miss(columns).max())
                if miss < SETTLED or miss > 0.97 * previous:
                    break
        return columns, miss


def calibrate(
    points: Array,
    margins: Margins,
    axes: Axes,
    narrow: NarrowAxes | None,
    solver_draws: SolverDraws,
) -> Calibrated:
    """Calibrate (n, p) standardized support points."""
    n, (p, rank) = len(points), axes.directions.shape
    crowded = rank < n and p >= CROWDED * rank
    if crowded and 2 * p > HOPELESS * n * rank:
        return _least_squares(points, margins, axes, solver_draws)
    steps = _Steps.of(margins, axes, np.ones(p, bool), narrow, solver_draws)
    columns, miss = steps.run(points)
    if miss >= FAILED and crowded:
        return _least_squares(points, margins, axes, solver_draws)
    light = margins.target.std(axis=1) >= CARRIED
    if miss >= FAILED and not light.all():
        steps = _Steps.of(margins, axes, light, narrow, solver_draws)
        columns, miss = steps.run(points)
    if miss < FAILED:
        columns = _lower_energy(columns, points, steps, solver_draws)

    note = "margins, radii and covariance"
    if not steps.exact:
        note = (
            f"margins, radii, and the spread along each axis ({n} points cannot carry the "
            f"covariance of {rank} axes as well)"
        )
    if miss >= FAILED:
        note += "; the quantiles are approximate"
    if heavy := np.count_nonzero(~steps.matched):
        note += f"; {heavy} of {p} columns are too heavy-tailed to be given their variance"
    return Calibrated(columns.T, note, steps.again)


def _least_squares(
    plain: Array, margins: Margins, axes: Axes, solver_draws: SolverDraws
) -> Calibrated:
    """Give (n, p) points the exact covariance, and fit their quantiles by least squares."""
    fitted = fit_tails(plain, margins, axes, solver_draws)
    p, rank = axes.directions.shape
    note = f"radii and covariance, and quantiles by least squares ({p} columns share {rank} axes)"
    return Calibrated(fitted, note, lambda moved: match_covariance(moved.T, axes).T)


def _lower_energy(columns: Array, plain: Array, steps: _Steps, solver_draws: SolverDraws) -> Array:
    """Win back energy distance with ever longer descents, while it is up by too much."""
    least, unit = solver_draws.objective(plain), _energy(plain, solver_draws)
    rise = (solver_draws.objective(columns.T) - least) / unit
    # Without the exact covariance it settles sooner, and each step is dear.
    for level, count in REFINEMENT[: None if steps.exact else 2]:
        if rise < level:
            break
        refined, miss = steps.settle(
            _descend(columns, count, steps, solver_draws), FADING_ROUNDS - 1
        )
        before, lower = rise, (solver_draws.objective(refined.T) - least) / unit
        if miss < FAILED and lower < rise:
            columns, rise = refined, lower
        if rise > 0.9 * before:
            break
    return columns


def _descend(columns: Array, count: int, steps: _Steps, solver_draws: SolverDraws) -> Array:
    """Take Nesterov steps on the energy distance, with a round of calibration after each."""
    velocity = np.zeros_like(columns)
    for index in track(range(count), "refining"):
        ahead, rate = columns + REFINING_MOMENTUM * velocity, 1 - index / count
        ahead += rate * solver_draws.descent(ahead.T, index).T
        previous, columns = columns, steps.round(ahead, rate * REFINING_STRENGTH)
        velocity = columns - previous
    return columns


def _energy(points: Array, solver_draws: SolverDraws) -> float:
    """Gauge the energy distance of support points without its N^2 term."""
    first_points, norms = points[:128], np.einsum("ij,ij->i", points, points)
    squares = norms[:128, None] + norms - 2 * matmul(first_points, points.T)
    np.fill_diagonal(squares, np.inf)
    spacing = np.sqrt(np.maximum(squares.min(axis=1), 1e-24)).mean()
    return float(ENERGY_PER_SPACING * spacing / len(points) / (1 + 1 / solver_draws.draws.shape[1]))
