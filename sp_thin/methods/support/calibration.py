"""Move support points until their margins, radii and covariance are the draws'.

`stages` does that. This module chooses what to give up where n points cannot have it all, and
`docs/method.md` gives the reasons.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.methods.support.covariance import match_covariance
from sp_thin.methods.support.hull import Calibrate, Hulls
from sp_thin.methods.support.margins import Margins
from sp_thin.methods.support.refinement import refined
from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.methods.support.stages import SETTLED, Targets
from sp_thin.methods.support.tail_fit import fit_tails
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.types import Array

# With fewer points, no point lies beyond the 5% quantile.
MIN_POINTS = 20
# If the bounds fail with this many columns to an axis, the quantiles are fitted by least squares.
CROWDED = 3
# So they are at once, to save time, if they outnumber this share of the points' degrees of freedom.
HOPELESS = 0.5
# If they fail otherwise, columns whose slice means hold less than this share of their sd keep only
# their margins: n points in range cannot carry the variance of such a tail.
CARRIED = 0.75


class Calibrated(NamedTuple):
    """Calibrated standardized points, and in words what they match."""

    points: Array
    note: str
    again: Calibrate  # restores the match after a few points have been moved


def calibrate(
    points: Array,
    margins: Margins,
    axes: Axes,
    solver_draws: SolverDraws,
    hull: Hulls | None = None,
    tolerance: float = SETTLED,
) -> Calibrated:
    """Calibrate (n, p) standardized support points. A least-squares fit keeps to a `hull`.

    The tail quantiles are matched to within `tolerance` times the gap between neighbouring points.
    """
    n, (p, rank) = len(points), axes.directions.shape
    crowded = rank < n and p >= CROWDED * rank
    if crowded and 2 * p > HOPELESS * n * rank:
        return _least_squares(points, margins, axes, solver_draws, hull)
    targets = Targets.of(margins, axes, np.ones(p, bool), solver_draws, tolerance)
    columns, holds = targets.run(points.T)
    if not holds and crowded:
        return _least_squares(points, margins, axes, solver_draws, hull)
    if not holds and not (light := margins.target.std(axis=1) >= CARRIED).all():
        targets = Targets.of(margins, axes, light, solver_draws, tolerance)
        columns, holds = targets.run(points.T)
    if holds:
        columns = refined(columns, points, targets, solver_draws)

    note = "margins, radii and covariance"
    if not targets.exact:
        note = (
            f"margins, radii, and the spread along each axis ({n} points cannot carry the "
            f"covariance of {rank} axes as well)"
        )
    if not holds:
        note += "; the quantiles are approximate"
    if heavy := np.count_nonzero(~targets.matched):
        note += f"; {heavy} of {p} columns are too heavy-tailed to be given their variance"
    return Calibrated(columns.T, note, targets.again)


def _least_squares(
    plain: Array, margins: Margins, axes: Axes, solver_draws: SolverDraws, hull: Hulls | None
) -> Calibrated:
    """Give (n, p) points the exact covariance, and fit their quantiles by least squares."""
    fitted = fit_tails(plain, margins, axes, solver_draws, hull)
    p, rank = axes.directions.shape
    note = f"radii and covariance, and quantiles by least squares ({p} columns share {rank} axes)"
    return Calibrated(fitted, note, lambda moved, *_: match_covariance(moved.T, axes).T)
