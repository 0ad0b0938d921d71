"""Whether new points can be trusted to be as probable under the model as the draws are.

The model is not at hand, so this rests on the draws alone, and any doubt counts against it.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening import narrow_axes
from sp_thin.methods.screening.boundaries import boundary
from sp_thin.methods.screening.density_check import OfRows, density_fault, fitted_density
from sp_thin.methods.screening.fixed_sums import FixedSums, fixed_sums
from sp_thin.methods.screening.funnels import Shape
from sp_thin.methods.screening.inequalities import Limits
from sp_thin.methods.screening.modes import Signs, signs_of
from sp_thin.methods.screening.ridges import curved_ridge
from sp_thin.methods.screening.rules import Rule, rules_of
from sp_thin.methods.screening.screened_draws import (
    COLUMNS,
    ROWS,
    ScreenedDraws,
    screened_draws,
    screened_rows,
)
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable, owners_of
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Fewer distinct draws than this cannot show a posterior's shape.
MIN_DRAWS = 100
# From this many columns on, gaps are sought in this many draws.
MANY = 1000
# A point whose squared Mahalanobis distance is this many times every draw's is an outlier.
OUTLIER = 1.5
# A fit that explains less of the stored log density than this cannot stand in for it.
EXPLAINED = 0.5
# Up to so many points cannot carry the joint shape of so many columns, if the variances of their
# axes differ by this factor.
FEW_POINTS, CORRELATED_COLUMNS, CORRELATED = 40, 10, 4.0
# The points' radii may be off by this many of thinning's standard errors. Calibration aims at them.
RADIUS_ERRORS = 1.0
# The points are compared with this many times the draws that are searched for signs.
COMPARED = 32


class Screening:
    """The constraints that the draws obey, and the evidence against new points.

    Nothing here depends on a seed.
    """

    def __init__(self, sample: Sample, variables: Sequence[Variable]) -> None:
        self.sample, self.variables = sample, variables

    @cached_property
    def rules(self) -> list[Rule]:
        """The properties that all the draws have."""
        return rules_of(self.sample, self.variables)

    @cached_property
    def sums(self) -> list[FixedSums]:
        """The sums that are the same in all the draws."""
        return fixed_sums(self.sample, self.variables)

    @cached_property
    def _rows(self) -> Array:
        return screened_rows(self.sample)

    @cached_property
    def _screened(self) -> ScreenedDraws:
        limits = Limits.joined([rule.limits for rule in self.rules if rule.limits is not None])
        return screened_draws(self.sample, self._rows, self.variables, limits, self.sums)

    @cached_property
    def _shape(self) -> Shape:
        return Shape(self._screened)

    def objection_to(self, n: int) -> Reason | None:
        """Return why n new points might be improbable ones, or None. Cheap signs come first."""
        return (
            self.modes()
            or self._shape.neck
            or self._shape.heavy_tails(n)
            or self._far_tail
            or self._boundary
            or self._ridge
            or self._tight_axis
            or self._too_few(n)
        )

    def modes(self) -> Reason | None:
        """Return a reason if the draws fall into separate parts, or are too few to tell."""
        if self._has_too_few_draws:
            return Reason(Why.FEW_DRAWS, len(self._rows))
        return self._gap

    @cached_property
    def _signs(self) -> Signs:
        sample = self.sample
        rows = self._rows[:: 1 if len(sample.varying) < MANY else -(-len(self._rows) // MANY)]

        def search(part: slice) -> Array:
            columns = sample.varying[part]
            return np.stack(signs_of(sample.block(rows, columns).T.astype("f4", order="C")))

        return Signs(*np.hstack(spread(search, slices(len(sample.varying), 64))))

    @property
    def _far_tail(self) -> Reason | None:
        columns = self.sample.varying[self._signs.far_tail]
        return Reason(Why.HEAVY_TAIL, names=self._names(columns)) if len(columns) else None

    @cached_property
    def _gap(self) -> Reason | None:
        sample, (gaps, atoms, _) = self.sample, self._signs
        if gaps.any():
            return Reason(Why.MODES, names=self._names(sample.varying[gaps]))
        if atoms.any():
            return Reason(Why.POINT_MASS, names=self._names(sample.varying[atoms]))
        # Modes can also lie apart along a combination of columns.
        z = self._screened.z
        widest = np.linalg.eigh(z.T @ z).eigenvectors[:, -3:]
        along = np.hstack([z @ widest, self._shape.residuals])
        gaps = signs_of((along / along.std(axis=0)).T.astype("f4", order="C")).gap
        if gaps.any():
            sizes = np.abs(along[:, gaps.argmax()] @ z)
            columns = self._screened.columns[sizes > 0.5 * sizes.max()]
            return Reason(Why.JOINT_MODES, names=self._names(columns))
        return None

    @cached_property
    def _boundary(self) -> Reason | None:
        return boundary(self._screened, self._shape.kurtosis)

    @cached_property
    def _ridge(self) -> Reason | None:
        return curved_ridge(self._screened)

    @cached_property
    def _tight_axis(self) -> Reason | None:
        among = self.first_columns(narrow_axes.COLUMNS)
        if not len(columns := narrow_axes.columns_of_tight_axis(self.sample, self._rows, among)):
            return None
        return Reason(Why.TIGHT_AXIS, names=self._names(columns))

    def _too_few(self, n: int) -> Reason | None:
        z = self._screened.z
        if n > FEW_POINTS or z.shape[1] < CORRELATED_COLUMNS:
            return None
        variances = np.linalg.eigvalsh(z.T @ z)
        is_correlated = variances[-1] > CORRELATED * variances[0]
        return Reason(Why.FEW_POINTS, n) if is_correlated else None

    def first_columns(self, count: int) -> Array:
        """Return so many varying columns of the smallest variables, in ascending order."""
        sizes = np.array([math.prod(variable.shape) for variable in self.variables])
        order = np.argsort(sizes[owners_of(self.variables, self.sample.varying)], kind="stable")
        return self.sample.varying[np.sort(order[:count])]

    @property
    def _has_too_few_draws(self) -> bool:
        return len(self._rows) < MIN_DRAWS or not len(self._screened.columns)

    @cached_property
    def _z(self) -> Array:
        """The standardized draws that were examined, with orders and simplexes as they are."""
        return self.sample.block(self._rows, self._screened.columns)

    @cached_property
    def _precision(self) -> Array:
        z = self._z
        return np.linalg.inv(z.T @ z / len(z) + 1e-10 * np.eye(z.shape[1]))

    def _at_points(self, function: OfRows, points: Array) -> Array:
        columns = self._screened.columns
        return function(self.sample.scaling.standardize(points[:, columns], columns))

    def _at_draws(self, function: OfRows) -> Array:
        """Evaluate a function at many draws, since the few that were examined may miss a tail."""
        rows, columns = self.sample.spaced_rows(COMPARED * len(self._rows)), self._screened.columns
        blocks = (self.sample.block(rows[part], columns) for part in slices(len(rows), ROWS))
        return np.concatenate([function(block) for block in blocks])

    def _noise(self, at_draws: Array) -> float:
        """Return the variance of a mean of such values, in their own variances."""
        is_whole = len(at_draws) == len(self.sample) and self.sample.weights is None
        return 0.0 if is_whole else 1 / len(at_draws)

    @cached_property
    def _draws_squared_radii(self) -> Array:
        return self._at_draws(self._squared_radii)

    def _squared_radii(self, z: Array) -> Array:
        return np.vecdot(z @ self._precision, z)

    def off_density(self, points: Array, stored: Array | None) -> Reason | None:
        """Return a reason if a regression on the `stored` log density is off at the points."""
        if stored is None or self._has_too_few_draws or not np.isfinite(stored).all():
            return None
        fit = fitted_density(self._z, stored[self._rows], self._precision)
        if fit(self._z).var() < EXPLAINED * stored[self._rows].var():
            return None
        at_draws = self._at_draws(fit)
        return density_fault(at_draws, None, self._at_points(fit, points), self._noise(at_draws))

    def off_radii(self, points: Array) -> Reason | None:
        """Return a reason if the points' radii are less like the draws' than thinning's are."""
        if self._has_too_few_draws or len(self.sample.varying) > COLUMNS:
            return None
        at_draws, at_points = (
            self._draws_squared_radii,
            self._at_points(self._squared_radii, points),
        )
        return density_fault(at_draws, None, at_points, 9 * self._noise(at_draws), RADIUS_ERRORS)

    def outliers(self, points: Array) -> Reason | None:
        """Return a reason if any point lies much further out than every draw."""
        if self._has_too_few_draws:
            return None
        farthest = self._at_points(self._squared_radii, points).max()
        if farthest <= OUTLIER * self._draws_squared_radii.max():
            return None
        return Reason(Why.OUTLIER)

    def _names(self, columns: Array) -> list[str]:
        owners = np.unique(owners_of(self.variables, columns))
        return [self.variables[owner].name for owner in owners]
