"""Choose between support points and real draws, and make them."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sp_thin.compaction.gradients import Gradients
from sp_thin.compaction.request import Request
from sp_thin.diagnostics.unseen_errors import Unseen
from sp_thin.recomputation.recomputation import Computed, Recomputation
from sp_thin.recomputation.reproduction import NotComputedError
from sp_thin.runtime import checks
from sp_thin.runtime.exceptions import each_of, warn
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.streaming.source import Source
from sp_thin.subset.balance import balanced_rows
from sp_thin.subset.exchange import choose_rows
from sp_thin.subset.ordering import nested_order
from sp_thin.support.calibration import MIN_POINTS
from sp_thin.support.solve import find_support, too_wide
from sp_thin.types import Array
from sp_thin.validity.rules import Rule, whole_columns
from sp_thin.validity.screening import Screening

# If keeping the rules pulls the points further than this, in standard deviations, their spread
# is no longer to be trusted.
MAX_PULL = 0.03
# Exact deterministics this close to the points, in standard deviations, lie in the same span.
NEGLIGIBLE = 1e-4
ASKED = "asked for"
PASSED_SCREENING = "the draws show no funnel, gap or constraint that new points would break"


class Choice(NamedTuple):
    """The method to run, and why."""

    method: str
    reason: str


class Reduction(NamedTuple):
    """Points in the draws' units, and how they came about."""

    points: Array
    rows: Array | None  # for real draws, their flat row numbers
    reason: str
    calibration: str
    caution: str | None = None  # why support points that were asked for may mislead
    basis: Array | None = None  # as in `Support`
    exact: Sequence[str] = ()  # the deterministics that the model has computed
    computed: Computed | None = None  # the tied groups, at the final support points

    @property
    def method(self) -> str:
        """The method that ran."""
        return "support" if self.rows is None else "draws"


class Reducer:
    """Reduces one source to any number of points.

    `density` returns the stored log density, and `auxiliary` that and the like. `not_numeric` names
    the wanted variables that hold no number for each draw.
    """

    def __init__(
        self,
        plain: Source,
        gradients: Gradients,
        request: Request,
        density: Callable[[], Array | None],
        auxiliary: Callable[[], Array | None],
        not_numeric: Sequence[object],
        recomputation: Recomputation,
    ) -> None:
        self.plain, self.gradients, self.request = plain, gradients, request
        self.source, self.sample = gradients.source, gradients.source.sample
        self.recomputation = recomputation
        self.variables = list(plain.layout.variables.values())
        self.density, self.auxiliary, self.not_numeric = (
            cache(density),
            cache(auxiliary),
            not_numeric,
        )

    @cached_property
    def screening(self) -> Screening:
        """What the draws say of new points."""
        return Screening(self.plain.sample, self.variables)

    def choose(self, n: int) -> Choice:
        """Decide on the method before any expensive work."""
        method = self.request.method
        shape = len(self.sample), len(self.sample.varying)
        if method == "support":
            require_narrow(*shape)
        elif method == "auto" and (cause := too_wide(*shape)):
            return Choice("draws", cause)
        if method != "auto":
            return Choice(method, ASKED)
        if self.not_numeric:
            return Choice("draws", f"{each_of(self.not_numeric)} is not a number for each draw")
        if (model := self.gradients.model) and model.unchosen:
            return Choice("draws", model.unchosen)
        with stage("examining the draws"):
            if rigid := [rule for rule in self.screening.rules if rule.holds is None]:
                return Choice("draws", f"{_stated(rigid)}, which new points would not keep")
            cause = self.screening.objection_to(n)
        # This comes last, since its advice holds only if nothing else is against support points.
        could_add_model = self.request.model is None and self.plain.weights is None
        if (cause := cause or self.recomputation.objection(could_add_model)) is None:
            return Choice("support", PASSED_SCREENING)
        if n > len(self.sample):
            return Choice("support", f"only {len(self.sample)} draws have any weight")
        return Choice("draws", cause)

    def reduce(self, n: int, choice: Choice) -> Reduction:
        """Return n points in random order. Under "auto", real draws replace faulty points."""
        if choice.method == "draws":
            return self._real_draws(n, choice.reason)
        request, sample, screening = self.request, self.sample, self.screening
        points, calibration, pulled, basis = find_support(
            sample,
            n,
            request.rng,
            solver=request.solver,
            calibrate=request.calibrate,
            repair=not request.as_in_the_paper,
            rules=screening.rules,
            sums=screening.sums,
            known=self.source.known(),
        )
        if n == len(sample) and sample.weights is None:  # the points are the draws themselves
            return Reduction(points, None, choice.reason, calibration)
        whole = whole_columns(sample)
        low, high = sample.scaling.low[whole], sample.scaling.high[whole]
        points[:, whole] = np.rint(points[:, whole].clip(low, high))
        broken, model = self._broken_rules(points), self.gradients.model
        calibrated = request.calibrate and n >= MIN_POINTS
        if model:
            objection = model.objection(points, sample.weights, calibrated)
        else:
            objection = screening.off_density(points, self.density()) if calibrated else None
        reduced = Reduction(points, None, choice.reason, calibration, None, basis)
        try:
            reduced = self._with_exact_deterministics(reduced)
        except NotComputedError as error:
            objection = objection or str(error)

        if choice.reason == PASSED_SCREENING:
            if broken or (screening.rules and pulled > MAX_PULL):
                faults = _stated(broken or screening.rules)
                return self._real_draws(n, f"{faults}, which new points did not keep")
            if outlier := objection or screening.outliers(points):
                return self._real_draws(n, outlier)
            reason = choice.reason + ", and the model accepts them all" * bool(model)
            return reduced._replace(reason=reason)

        caution = None
        if objection:
            caution = f"Support points may be impossible or improbable values here: {objection}"
        elif broken:
            rounded = " (whole numbers were rounded)" if len(whole) else ""
            caution = (
                f"The draws show that {_stated(broken)}, which support points did not keep{rounded}"
            )
        elif cause := screening.objection_to(n) or (
            request.calibrate and screening.outliers(points)
        ):
            caution = f"Support points may be improbable values here: {cause}"
        return reduced._replace(caution=caution, basis=None if len(whole) else reduced.basis)

    def _with_exact_deterministics(self, reduced: Reduction) -> Reduction:
        if not (names := self.recomputation.deterministics):
            return reduced
        exact = self.recomputation.with_exact_deterministics(reduced.points)
        moved = (np.abs(exact - reduced.points) > NEGLIGIBLE * self.sample.scaling.sd).any()
        return reduced._replace(points=exact, basis=None if moved else reduced.basis, exact=names)

    def no_worse_than_thinning(self, reduced: Reduction, unseen: Callable[[], Unseen]) -> Reduction:
        """Replace the default's support points by real draws if they lose on unfitted functions.

        That can happen with more columns than draws. Balanced draws then equal thinning.
        """
        if len(self.sample.varying) <= len(self.sample) or not reduced.reason.startswith(
            PASSED_SCREENING
        ):
            return reduced
        if unseen().score(reduced.points).worse.any():
            reason = "with so many parameters, support points were worse than thinning"
            return self._real_draws(len(reduced.points), reason)
        return reduced

    def _real_draws(self, n: int, reason: str) -> Reduction:
        sample, rng = self.sample, self.request.rng
        checks.enough_rows(n, len(sample))
        if self.request.calibrate:
            auxiliary, run = self.auxiliary(), self.source.run
            rows = balanced_rows(
                run.matched if run else sample,
                self.variables,
                n,
                rng,
                auxiliary,
                subsampled=bool(run),
                reweighted=bool(self.gradients.reweighting),
            )
            stored = "" if auxiliary is None else ", and the stored log density or log-likelihood"
            note = f"unaltered draws, balanced on moments and quantiles{stored}"
        else:
            rows, note = choose_rows(sample, n, rng), "off"
        return Reduction(sample.draws[rows], self.source.rows[rows], reason, note)

    def _broken_rules(self, points: Array) -> list[Rule]:
        scaling, stored = self.sample.scaling, points.astype(self.sample.draws.dtype)
        broken = [r for r in self.screening.rules if r.holds is None or not r.holds(stored).all()]
        outside = (points.min(axis=0) < scaling.low) | (points.max(axis=0) > scaling.high)
        return broken + [
            Rule(name, "stays between a lowest and a highest value")
            for name in self.source.layout.holding(outside)
        ]

    def finish(self, reduced: Reduction) -> Reduction:
        """Warn of what is doubtful in the final points, order them, and compute their groups."""
        if reduced.caution:
            warn(
                f"{reduced.caution}, so quantities recomputed from them may be worse than the "
                f"ratios say. Use {option('method', 'draws')} or {option('method', 'auto')}."
            )
        if reduced.rows is not None:
            checks.even_enough(len(reduced.rows), self.plain.sample.weights)
        if not self.request.as_in_the_paper:
            order = nested_order(reduced.points, self.variables, self.request.rng)
            rows = None if reduced.rows is None else reduced.rows[order]
            reduced = reduced._replace(points=reduced.points[order], rows=rows)
        if reduced.rows is not None:
            return reduced
        computed = self.recomputation.tied_groups_at(reduced.points, self.request.rng)
        loss = self.recomputation.loss(computed.failures)
        if loss and reduced.reason.startswith(PASSED_SCREENING):
            return self.finish(self._real_draws(len(reduced.points), loss))
        return reduced._replace(computed=computed)


def require_narrow(size: int, columns: int) -> None:
    """Refuse support points for too many draws of too many varying columns."""
    if cause := too_wide(size, columns):
        raise ValueError(
            f"Too large: {cause}. Use {option('method', 'draws')}, or name fewer variables in "
            f"{option('var_names')}."
        )


def _stated(rules: Sequence[Rule]) -> str:
    names: dict[str, list[str]] = {}
    for rule in rules:
        names.setdefault(rule.statement, []).append(rule.variable)
    return "; ".join(f"{each_of(variables)} {statement}" for statement, variables in names.items())
