"""The third step of `compact`: make support points or take real draws, and order them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.compaction.choice import Choice
from sp_thin.compaction.model.recomputation import Computed
from sp_thin.compaction.model.reproduction import NotComputedError
from sp_thin.compaction.model.through_model import ThroughModel
from sp_thin.compaction.preparation import Opened
from sp_thin.diagnostics.accuracy import Accuracy, losses_to_thinning, measure_accuracy
from sp_thin.methods.draws.balance import balanced_rows
from sp_thin.methods.draws.exchange import choose_rows
from sp_thin.methods.draws.heavy import with_heavy_draws
from sp_thin.methods.draws.ordering import nested_order
from sp_thin.methods.screening.rules import Rule, stated, whole_columns
from sp_thin.methods.support import hull
from sp_thin.methods.support.calibration import MIN_POINTS
from sp_thin.methods.support.solve import find_support
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.thinning import resampled_rows
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# Exact deterministics this close to the points, in standard deviations, lie in the same span.
NEGLIGIBLE = 1e-4
ACCEPTED, IMPROBABLE = (
    ", and the model accepts them all",
    "Support points may be improbable values here",
)


class Reduction(NamedTuple):
    """The points in the draws' units, with the method that made them and its reason."""

    points: Array
    rows: Array | None  # for real draws, their flat row numbers
    reason: str
    calibration: str
    caution: str | None = None  # why support points that were asked for may mislead
    basis: Array | None = None  # as in `Support`
    exact: Sequence[str] = ()  # the deterministics that the model has computed
    computed: Computed = Computed({}, {})  # the tied groups, at the final support points
    accuracy: Accuracy | None = None
    is_thinned: bool = False

    @property
    def method(self) -> str:
        """The method that ran."""
        return "support" if self.rows is None else "draws"


def reduce(opened: Opened, n: int, choice: Choice) -> Reduction:
    """Return n points in random order, with their accuracy if that is wanted.

    Under "auto", real draws replace support points that are worse than thinning, and thinned
    draws replace real draws that are.
    """
    make = real_draws
    if choice.method == "support":
        make = _through_model if opened.is_through_model(n) else _support_points
    reduced = _measured(opened, make(opened, n, choice.reason))
    if opened.request.method != "auto":
        return reduced
    score = reduced.accuracy.unseen if reduced.accuracy else opened.unseen.score(reduced.points)
    if not (losses := losses_to_thinning(score, reduced.accuracy)):
        return reduced
    if reduced.rows is None:
        return reduce(
            opened, n, Choice("draws", f"support points were worse than thinning on {losses}")
        )
    sample, rng = opened.target, opened.request.rng
    rows = rng.permutation(resampled_rows(len(sample), n, sample.weights, rng))
    reason = f"{reduced.reason}; chosen draws were worse than thinning on {losses}"
    thinned = Reduction(sample.draws[rows], opened.source.rows[rows], reason, "off")
    return _measured(opened, thinned._replace(is_thinned=True))


def _measured(opened: Opened, reduced: Reduction) -> Reduction:
    if not opened.is_measured:
        return reduced
    revised = opened.earlier.baseline if opened.earlier else None
    accuracy = measure_accuracy(
        opened.source, reduced.points, opened.markov, opened.unseen, reduced.basis, revised
    )
    return reduced._replace(accuracy=accuracy)


def _through_model(opened: Opened, n: int, reason: str) -> Reduction:
    """Return support points that the model accepts. Under "auto", real draws if they fit better."""
    maker, is_auto = ThroughModel(opened, n), opened.request.method == "auto"
    if isinstance(support := maker.support(), str):
        return real_draws(opened, n, support) if is_auto else _support_points(opened, n, reason)
    exact, misfit = opened.recomputation.deterministics, maker.calibration.misfit
    reduced = Reduction(support.points, None, reason, support.calibration, exact=exact)
    if not is_auto:
        cause = opened.unconstrained_screening.modes()
        return reduced._replace(caution=cause and f"{IMPROBABLE}: {cause}")
    if maker.may_lose_to_real_draws(support.points):
        real = real_draws(opened, n, "real draws matched the margins better than support points")
        if misfit(real.points) < misfit(support.points):
            return real
    return reduced._replace(reason=reason + ACCEPTED)


def _support_points(opened: Opened, n: int, reason: str) -> Reduction:
    """Return support points of the stored columns. Under "auto", real draws replace faulty ones."""
    request, sample, screening = opened.request, opened.target, opened.screening
    # A model checks each point itself.
    is_unchecked = request.method == "auto" and not opened.gradients.model
    points, calibration, basis = find_support(
        sample,
        n,
        request.rng,
        solver=request.solver,
        calibrate=request.calibrate,
        repair=not request.as_in_the_paper,
        variables=opened.variables,
        rules=screening.rules,
        sums=screening.sums,
        known=opened.source.known(),
        confined=screening.first_columns(hull.COLUMNS) if is_unchecked else None,
    )
    if n == len(sample) and sample.weights is None:  # the points are the draws themselves
        return Reduction(points, None, reason, calibration)
    whole = whole_columns(sample)
    low, high = sample.scaling.low[whole], sample.scaling.high[whole]
    points[:, whole] = np.rint(points[:, whole].clip(low, high))
    broken, objection = _broken_rules(opened, points), _objection(opened, points)
    reduced = Reduction(points, None, reason, calibration, None, None if len(whole) else basis)
    try:
        reduced = _with_exact_deterministics(opened, reduced)
    except NotComputedError as error:
        objection = objection or str(error)

    if request.method != "auto":
        return reduced._replace(caution=_caution(opened, points, objection, broken, len(whole) > 0))
    if broken:
        return real_draws(opened, n, f"{stated(broken)}, which new points did not keep")
    if fault := objection or screening.outliers(points):
        return real_draws(opened, n, fault)
    return reduced._replace(reason=reason + ACCEPTED * bool(opened.gradients.model))


def real_draws(opened: Opened, n: int, reason: str) -> Reduction:
    """Return n of the draws, in random order."""
    request, run, rng = opened.request, opened.source.run, opened.request.rng
    sample, note = opened.target, "off"
    if request.calibrate:
        stored = ", and the stored log density or log-likelihood" * (opened.auxiliary is not None)
        sample = run.matched if run else sample
        note = f"unaltered draws, balanced on moments and quantiles{stored}"

    def choose(among: Sample, count: int) -> Array:
        if not request.calibrate:
            return choose_rows(among, count, rng)
        reweighted = bool(opened.gradients.reweighting)
        return balanced_rows(
            among, opened.variables, count, rng, opened.narrow, opened.auxiliary, None, reweighted
        )

    is_weighted = opened.source.weights is not None  # by the user, and not by gradients
    rows = with_heavy_draws(sample, n, rng, choose) if is_weighted else choose(sample, n)
    return Reduction(sample.draws[rows], opened.source.rows[rows], reason, note)


def _broken_rules(opened: Opened, points: Array) -> list[Rule]:
    scaling, stored = opened.target.scaling, points.astype(opened.target.draws.dtype)
    broken = [r for r in opened.screening.rules if r.holds is None or not r.holds(stored).all()]
    outside = (points.min(axis=0) < scaling.low) | (points.max(axis=0) > scaling.high)
    return broken + [
        Rule(name, "stays between a lowest and a highest value")
        for name in opened.layout.holding(outside)
    ]


def _objection(opened: Opened, points: Array) -> str | None:
    """Return why the model, or else the stored log density, rejects the points, or None."""
    is_calibrated = opened.request.calibrate and len(points) >= MIN_POINTS
    if model := opened.gradients.model:
        return model.objection(points, opened.target.weights, is_calibrated)
    if not is_calibrated:
        return None
    fault = opened.screening.off_density(points, opened.density)
    return fault or (
        opened.screening.off_radii(points) if opened.request.method == "auto" else None
    )


def _caution(
    opened: Opened, points: Array, objection: str | None, broken: list[Rule], is_rounded: bool
) -> str | None:
    """Return why support points that the user insisted on may mislead, or None."""
    if objection:
        return f"Support points may be impossible or improbable values here: {objection}"
    if broken:
        rounded = " (whole numbers were rounded)" * is_rounded
        return f"The draws show that {stated(broken)}, which support points did not keep{rounded}"
    cause = opened.screening.objection_to(len(points))
    if cause := cause or (opened.screening.outliers(points) if opened.request.calibrate else None):
        return f"{IMPROBABLE}: {cause}"
    return None


def _with_exact_deterministics(opened: Opened, reduced: Reduction) -> Reduction:
    if not (names := opened.recomputation.deterministics):
        return reduced
    exact = opened.recomputation.with_exact_deterministics(reduced.points)
    moved = (np.abs(exact - reduced.points) > NEGLIGIBLE * opened.target.scaling.sd).any()
    return reduced._replace(points=exact, basis=None if moved else reduced.basis, exact=names)


def finish(opened: Opened, reduced: Reduction) -> Reduction:
    """Warn of what is doubtful in the final points, order them, and compute their groups."""
    request, n = opened.request, len(reduced.points)
    if reduced.caution:
        warn(
            f"{reduced.caution}, so quantities recomputed from them may be worse than the "
            f"ratios say. Use {option('method', 'draws')} or {option('method', 'auto')}."
        )
    if not request.as_in_the_paper:
        order = nested_order(reduced.points, opened.variables, opened.narrow, request.rng)
        rows = None if reduced.rows is None else reduced.rows[order]
        reduced = reduced._replace(points=reduced.points[order], rows=rows)
    if reduced.rows is not None:
        return reduced
    computed = opened.recomputation.computed_at(reduced.points, request.rng)
    if request.method == "auto" and (loss := opened.recomputation.loss(computed.failures)):
        return finish(opened, reduce(opened, n, Choice("draws", loss)))
    return reduced._replace(computed=computed)
