"""Lower the energy distance that calibration has raised, by descent between its rounds."""

import numpy as np

from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.methods.support.stages import FADE, Targets
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# If the energy distance has risen by this share, there are this many steps of descent.
RISE, STEPS = 0.14, 30
# The margins' first pull during the descent, and Nesterov's momentum.
PULL, MOMENTUM = 0.1, 0.9
# Support points' energy distance is near this times their mean spacing, over n (1 + 1/p).
ENERGY_PER_SPACING = 0.44


def refined(columns: Array, plain: Array, targets: Targets, solver_draws: SolverDraws) -> Array:
    """Return calibrated (column, point) values, if need be nearer the `plain` points' energy."""
    before = solver_draws.objective(columns.T)
    if before - solver_draws.objective(plain) < RISE * _energy(plain, solver_draws):
        return columns
    gentle = FADE._replace(pulls=[pull for pull in FADE.pulls if pull < PULL])
    lower, holds = targets.run(_descended(columns, targets, solver_draws), [gentle])
    return lower if holds and solver_draws.objective(lower.T) < before else columns


def _descended(columns: Array, targets: Targets, solver_draws: SolverDraws) -> Array:
    velocity = np.zeros_like(columns)
    for index in track(range(STEPS), "refining"):
        ahead, rate = columns + MOMENTUM * velocity, 1 - index / STEPS
        ahead += rate * solver_draws.descent(ahead.T, index).T
        previous, columns = columns, targets.round(ahead, FADE, rate * PULL)
        velocity = columns - previous
    return columns


def _energy(points: Array, solver_draws: SolverDraws) -> float:
    """Estimate support points' energy distance from their spacing, which takes no N^2 term."""
    first_points, norms = points[:128], np.einsum("ij,ij->i", points, points)
    squares = norms[:128, None] + norms - 2 * matmul(first_points, points.T)
    np.fill_diagonal(squares, np.inf)
    spacing = np.sqrt(np.maximum(squares.min(axis=1), 1e-24)).mean()
    return float(ENERGY_PER_SPACING * spacing / len(points) / (1 + 1 / solver_draws.draws.shape[1]))
