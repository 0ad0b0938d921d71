"""Support points of a sample: solve, calibrate, repair."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sp_thin.methods.aimed import Aimed
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.fixed_sums import FixedSums
from sp_thin.methods.screening.rules import Rule
from sp_thin.methods.support import calibration, ensemble
from sp_thin.methods.support.aim import Aim
from sp_thin.methods.support.calibration import MIN_POINTS
from sp_thin.methods.support.ccp import solve_ccp
from sp_thin.methods.support.donors import along_leading_axes, donor_rows
from sp_thin.methods.support.fast import solve_fast
from sp_thin.methods.support.hull import Calibrate, Hull, Hulls
from sp_thin.methods.support.margins import margins_of
from sp_thin.methods.support.repair import Repair, finish
from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.methods.support.stages import (
    FADE,
    HOLD,
    SETTLE,
    SETTLED,
    SHAPE,
    CalibrationStage,
    rounds_of,
)
from sp_thin.numerics.matrix.axes import (
    MAX_ORDER,
    Axes,
    all_axes,
    few_axes,
    is_large,
    principal_axes,
)
from sp_thin.numerics.matrix.quantiles import SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.totals import totals_of
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

SOLVERS = {"fast": solve_fast, "ccp": solve_ccp}
# The rounds of calibration that alternate with the steps towards the outputs.
AIMING = (SHAPE, HOLD, FADE, SETTLE)


class Known(NamedTuple):
    """The axes and tail quantiles of a long run, of which the sample is a subsample."""

    axes: Axes | None = None
    tails: Array | None = None  # standardized 5% and 95% quantiles


class Support(NamedTuple):
    """Support points in the draws' units, and how they were made."""

    points: Array
    calibration: str | None  # in words, what was matched
    basis: Array | None = None  # (column, axis), if few axes span the draws and the points


def too_wide(size: int, columns: int) -> Reason | None:
    """Return why support points cannot be had at this size, if they cannot."""
    fits = min(size, columns) <= MAX_ORDER
    return None if fits else Reason(Why.TOO_WIDE, MAX_ORDER, size, columns)


def require_narrow(size: int, columns: int) -> None:
    """Refuse support points for too many draws of too many varying columns."""
    if cause := too_wide(size, columns):
        raise ValueError(
            f"Too large: {cause}. Use {option('method', 'draws')}, or name fewer variables in "
            f"{option('var_names')}."
        )


def find_support(
    sample: Sample,
    n: int,
    rng: np.random.Generator,
    *,
    solver: str,
    calibrate: bool,
    repair: bool,
    standardize: bool = True,
    variables: Sequence[Variable] = (),
    rules: Sequence[Rule] = (),
    sums: Sequence[FixedSums] = (),
    known: Known | None = None,
    solved: Array | None = None,
    confined: Sequence[Array] = (),
    tolerance: float = SETTLED,
    aimed: Aimed | None = None,
) -> Support:
    """Return n support points in random order. `solved` ones are only calibrated and repaired.

    In each `confined` set of columns they lie within the draws' hull. `tolerance` is that of
    `calibration.calibrate`. Calibrated points are `aimed` at any outputs too.
    """
    if n == len(sample) and sample.weights is None:
        return Support(rng.permutation(sample.draws).astype(np.float64), "none needed")
    known = known or Known()
    hull = Hulls([Hull(sample, columns, n) for columns in confined]) if confined else None
    axes, aim = (
        known.axes,
        Aim(sample, aimed, n) if aimed and calibrate and n >= MIN_POINTS else None,
    )
    if axes is None and is_large(sample, n):
        with stage("principal axes"):
            axes = few_axes(sample, n)
        if axes is None and calibrate and standardize and solver == "fast" and n >= MIN_POINTS:
            p = len(sample.varying)
            within = Repair(sample, Axes(np.zeros(p), np.empty((p, 0)), np.empty(0)), rules)
            points = within.pulled_in(_wide_points(sample, variables, n, rng, aim))
            points = within.pulled_in(hull.confined(points, None)) if hull else points
            return Support(finish(sample, points, True, sums), ensemble.NOTE)
        axes = axes or all_axes(sample)
    with stage("principal axes"):
        axes = axes or principal_axes(sample)
    solver_draws = SolverDraws.of(sample, axes, rng)
    if solved is not None:
        points = sample.standardize(solved)
    elif len(axes.spread) == 1 and solver == "fast":
        points = _on_a_line(sample, axes, n)
    elif standardize:
        points = solver_draws.outward(
            SOLVERS[solver](solver_draws.draws, n, solver_draws.weights, rng)
        )
    else:
        rows, units = rng.permutation(len(sample)), np.maximum(sample.raw_units(), 1e-30)
        draws = sample.coordinates(rows, units)
        points = SOLVERS[solver](draws, n, sample.weights_of(rows), rng) / units
    points = axes.project(points)

    basis = solver_draws.basis
    note, again = None, None
    if calibrate and n < MIN_POINTS:
        note = f"none: it needs {MIN_POINTS} points"
    elif calibrate:
        margins = margins_of(sample, n, known.tails)
        points, note, again = calibration.calibrate(
            points, margins, axes, solver_draws, hull, tolerance
        )
    if aim and again:
        again = partial(_after_aiming, aim, again)
        for stage_of_round, pull in rounds_of(AIMING):
            points = again(axes.project(points), stage_of_round, pull)
    del solver_draws  # as large as the draws, and repair needs room
    if repair:
        points = Repair(sample, axes, rules)(points, again, hull)
    return Support(finish(sample, rng.permutation(points), repair, sums), note, basis)


def _after_aiming(
    aim: Aim, again: Calibrate, points: Array, stage: CalibrationStage, pull: float
) -> Array:
    return again(points + aim.move(points, pull), stage, pull)


def _wide_points(
    sample: Sample, variables: Sequence[Variable], n: int, rng: np.random.Generator, aim: Aim | None
) -> Array:
    """Return standardized points for many columns of high rank, without an eigendecomposition."""
    variables = variables or [Variable("draws", 0, sample.draws.shape[1:])]
    totals = totals_of(sample, variables)
    start = along_leading_axes(sample, donor_rows(sample, variables, totals, None, n, rng), rng)
    return ensemble.Calibration(sample, sample, totals, sample.restore, n)(start, aim)


def _on_a_line(sample: Sample, axes: Axes, n: int) -> Array:
    """Return the support points of one dimension, which are the (2i - 1) / 2n quantiles."""
    column = SortedColumns(sample.columns(slice(0, 1)), sample.weights)
    quantiles = column.quantiles((np.arange(n) + 0.5) / n)[0]
    direction = axes.directions[:, 0]
    return axes.mean + np.outer(quantiles - axes.mean[0], direction / direction[0])
