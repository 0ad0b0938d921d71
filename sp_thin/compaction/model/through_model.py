"""Support points that are made in a model's unconstrained space, where every point is possible."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sp_thin.compaction.model.checked_model import Space
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.model.fitted_values import fitted_values
from sp_thin.compaction.model.reproduction import NotComputedError
from sp_thin.compaction.target import Target
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.support import ensemble
from sp_thin.methods.support.aim import Aim
from sp_thin.methods.support.donors import donor_rows
from sp_thin.methods.support.solve import Support, find_support
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import some_columns
from sp_thin.types import Array

# The stored columns that steer the points: so many for each coordinate, or else the second number.
COLUMNS_PER_COORDINATE, FEW_COLUMNS = 3, 512
# With up to so many coordinates for each point, the solver finds a better start than real draws.
SOLVED_SHARE = 0.5
# Such a start may miss its tail quantiles by so many ranks: the ensemble steps move them again.
START_TOLERANCE = 3.0
# A stored column is a further one for the solver if it is this nearly linear in the coordinates,
# as a share of its variance, and if no single coordinate explains the second share.
LINEAR, SINGLE = 0.8, 0.95
# Real draws seldom reach an imbalance below this for each coordinate, or below the second in all.
REAL_IMBALANCE, MOST_REAL_IMBALANCE = 5e-4, 0.15


class ThroughModel:
    """The maker of n support points in a model's unconstrained space."""

    def __init__(self, model: Evaluation, space: Space, target: Target, n: int) -> None:
        self.model, self.space, self.target, self.n, sample = model, space, target, n, target.sample
        self.coordinates = Sample.of(model.position.where, sample.weights)
        count = max(COLUMNS_PER_COORDINATE * len(self.coordinates.varying), FEW_COLUMNS)
        steering = replace(sample, varying=some_columns(target.variables, sample.varying, count))
        self.is_solved = len(self.coordinates.varying) <= SOLVED_SHARE * n
        fitted = None if self.is_solved else fitted_values(model.model, self.coordinates, steering)
        self.calibration = ensemble.Calibration(
            self.coordinates, steering, target.totals, self._columns_at, n, fitted
        )

    def _columns_at(self, points: Array) -> Array:
        return self.space.columns(self.coordinates.restore(points))

    def support(self, solver: str, rng: np.random.Generator) -> Support | Reason:
        """Return the first points that the model accepts, or else its last objection."""
        objections = []
        for start, note in self._starts(solver, rng):
            try:
                points = self._columns_at(self.calibration(start, self._aim()))
            except NotComputedError as error:
                objections.append(Reason(Why.MODEL_FAILS, error))
                continue
            if not (objection := self.model.objection(points, self.coordinates.weights, True)):
                return Support(points, note)
            objections.append(objection)
        return objections[-1]

    def _aim(self) -> Aim | None:
        if not (aimed := self.target.aimed):
            return None
        in_space = aimed._replace(at=lambda where: aimed.at(self.space.columns(where)))
        return Aim(self.coordinates, in_space, self.n)

    def may_lose_to_real_draws(self, points: Array) -> bool:
        """Tell whether the margins fit so poorly that real draws should be tried too."""
        reached = min(REAL_IMBALANCE * len(self.coordinates.varying), MOST_REAL_IMBALANCE)
        return bool(self.calibration.misfit(points) > np.log(reached))

    def _starts(self, solver: str, rng: np.random.Generator) -> Iterator[tuple[Array, str]]:
        """Yield standardized coordinates in random order, the more promising first."""
        target, coordinates, n = self.target, self.coordinates, self.n
        if self.is_solved:
            solved = find_support(
                self._with_linear_columns(),
                n,
                rng,
                solver=solver,
                calibrate=True,
                repair=False,
                tolerance=START_TOLERANCE,
            )
            points = coordinates.standardize(solved.points[:, : coordinates.draws.shape[1]])
            yield points, "margins and totals, starting from support points"
        rows = donor_rows(
            target.sample, target.variables, target.totals, self.model.density, n, rng
        )
        yield coordinates.standardize(coordinates.draws[rows]), ensemble.NOTE

    def _with_linear_columns(self) -> Sample:
        """Return the coordinates, and the linear part of each column that mixes several."""
        coordinates, rows = self.coordinates, self.calibration.rows
        u, y = (x.coordinates(rows).astype("f8") for x in (coordinates, self.calibration.columns))
        slopes = np.linalg.lstsq(u.T @ u, crossed := u.T @ y)[0]
        variances = np.vecdot(y.T, y.T)
        is_linear = np.vecdot(slopes.T, crossed.T) > LINEAR * variances
        is_mixed = np.square(crossed).max(axis=0) < SINGLE * len(rows) * variances
        linear = coordinates.standardize(coordinates.draws) @ slopes[:, is_linear & is_mixed]
        return Sample.of(np.hstack([coordinates.draws, linear]), coordinates.weights)
