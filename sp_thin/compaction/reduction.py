"""The ways to make n points, and what is added to them once they are made."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.compaction.job import Job
from sp_thin.compaction.model.checked_model import Space
from sp_thin.compaction.model.recomputation import Computed
from sp_thin.compaction.model.reproduction import NotComputedError
from sp_thin.compaction.model.through_model import ThroughModel
from sp_thin.diagnostics.accuracy import Accuracy, measure_accuracy
from sp_thin.methods.draws.balance import balanced_rows
from sp_thin.methods.draws.exchange import choose_rows
from sp_thin.methods.draws.heavy import with_heavy_draws
from sp_thin.methods.draws.ordering import nested_order
from sp_thin.methods.draws.output_features import OutputValues
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.rules import whole_columns
from sp_thin.methods.support.calibration import MIN_POINTS
from sp_thin.methods.support.confinement import Confinement
from sp_thin.methods.support.solve import find_support
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.thinning import resampled_rows
from sp_thin.types import Array

# Exact deterministics this close to the points, in standard deviations, lie in the same span.
NEGLIGIBLE = 1e-4


class Reduction(NamedTuple):
    """The points in the draws' units, and how they were made."""

    points: Array
    rows: Array | None  # for real draws, their flat row numbers
    calibration: str | None  # in words, what was matched
    basis: Array | None = None  # as in `Support`
    misfit: Callable[[Array], float] | None = None  # of margins, if real draws may match better
    is_thinned: bool = False
    are_all_the_draws: bool = False  # as support points are, if as many are asked for
    exact: Sequence[str] = ()  # the deterministics that the model has computed
    failure: Reason | None = None  # why it could not
    computed: Computed = Computed({}, {})  # the tied groups, at support points
    outputs: Array | None = None  # of `funcs`
    accuracy: Accuracy | None = None
    reasons: Sequence[Reason] = ()  # for this kind of points
    caution: Reason | None = None  # why support points that were asked for may mislead

    @property
    def method(self) -> str:
        """The method that ran."""
        return "support" if self.rows is None else "draws"


class Trial:
    """A job, at one number of points."""

    def __init__(self, job: Job, n: int) -> None:
        self.job, self.n = job, n
        self.is_calibrated = job.request.calibrate and n >= MIN_POINTS
        self._real_draws: Reduction | None = None
        self._confinement: Confinement | None = None

    def has_unconstrained_space(self) -> bool:
        """Tell whether support points can be made in the model's unconstrained space."""
        model, are_fewer = self.job.model, self.n < len(self.job.target.sample)
        return bool(model and model.space and self.is_calibrated and are_fewer)

    def space(self) -> Space:
        """Return that space."""
        assert self.job.model
        assert self.job.model.space
        return self.job.model.space

    def confinement(self) -> Confinement:
        """Return where support points must stay: anywhere, if asked for or checked by a model."""
        if self.job.model or self.job.request.is_forced:
            return Confinement()
        self._confinement = self._confinement or Confinement.of(self.job.target.screening)
        return self._confinement

    def real_draws(self) -> Reduction:
        """Return n of the draws, which are chosen once."""
        self._real_draws = self._real_draws or _chosen_draws(self.job, self.n)
        return self._real_draws


def through_model(trial: Trial) -> Reduction | Reason:
    """Return support points that the model accepts, or else its objection."""
    request, target, model = trial.job.request, trial.job.target, trial.job.model
    space = trial.space()
    assert model
    _require_repeatable_funcs(trial.job)
    maker = ThroughModel(model.evaluation, space, target, trial.n)
    if isinstance(support := maker.support(request.solver, request.rng), Reason):
        return support
    misfit = maker.calibration.misfit if maker.may_lose_to_real_draws(support.points) else None
    return Reduction(support.points, None, support.calibration, misfit=misfit, exact=space.exact)


def support_points(trial: Trial) -> Reduction:
    """Return support points of the stored columns, with whole numbers rounded."""
    request, (sample, screening, variables, *_) = trial.job.request, trial.job.target
    _require_repeatable_funcs(trial.job)
    points, calibration, basis = find_support(
        sample,
        trial.n,
        request.rng,
        solver=request.solver,
        calibrate=request.calibrate,
        repair=not request.as_in_the_paper,
        variables=variables,
        rules=[*screening.rules, *trial.confinement().totals],
        sums=screening.sums,
        known=trial.job.draws.source.known(),
        confined=trial.confinement().hulls,
        aimed=trial.job.target.aimed,
    )
    if trial.n == len(sample) and sample.weights is None:
        return Reduction(points, None, calibration, are_all_the_draws=True)
    whole = whole_columns(sample)
    low, high = sample.scaling.low[whole], sample.scaling.high[whole]
    points[:, whole] = np.rint(points[:, whole].clip(low, high))
    return Reduction(points, None, calibration, None if len(whole) else basis)


def _require_repeatable_funcs(job: Job) -> None:
    if job.outputs:
        job.outputs.require_repeatable(job.draws.source.sample.draws, job.draws.source.rows)


def _chosen_draws(job: Job, n: int) -> Reduction:
    request, source, target = job.request, job.draws.source, job.target
    sample, note, rng = target.sample, None, request.rng
    divergent = target.divergent if target.divergent and target.divergent.among(n) else None
    auxiliary = target.auxiliary() if request.calibrate else None
    if request.calibrate:
        stored = ", and the stored log density or log-likelihood" * (auxiliary is not None)
        if source.run:
            sample = (
                target.aimed.matched(source.run.matched) if target.aimed else source.run.matched
            )
        note = f"unaltered draws, balanced on moments and quantiles{stored}"

    def choose(among: Sample, count: int) -> Array:
        if not request.calibrate:
            return choose_rows(among, count, rng)
        reweighted = bool(job.gradients.reweighting)
        aimed, stored = target.aimed, job.predictions()
        outputs = OutputValues(
            aimed.values if aimed else None,
            stored.values[source.rows] if stored else None,
            divergent.flags if divergent else None,
        )
        return balanced_rows(
            among, target.variables, count, rng, target.narrow, auxiliary, None, reweighted, outputs
        )

    is_weighted = source.weights is not None  # by the user, and not by gradients
    rows = with_heavy_draws(sample, n, rng, choose) if is_weighted else choose(sample, n)
    if divergent:
        rows = divergent.in_proportion(sample, rows)
    return Reduction(sample.draws[rows], source.rows[rows], note)


def thinned_draws(trial: Trial) -> Reduction:
    """Return draws that are evenly spaced by weight."""
    sample, rng = trial.job.target.sample, trial.job.request.rng
    rows = rng.permutation(resampled_rows(len(sample), trial.n, sample.weights, rng))
    return Reduction(sample.draws[rows], trial.job.draws.source.rows[rows], None, is_thinned=True)


def completed(trial: Trial, made: Reduction) -> Reduction:
    """Add what the model computes at support points, and the accuracy if that is wanted."""
    job, (source, earlier) = trial.job, (trial.job.draws.source, trial.job.draws.earlier)
    if made.rows is None and job.recomputation:
        made = _with_exact_deterministics(job, made)
        made = made._replace(computed=job.recomputation.computed_at(made.points))
    if outputs := job.outputs:
        at = outputs.finite_at(made.points) if made.rows is None else outputs.values[made.rows]
        made = made._replace(outputs=at)
    # The source's own error is unknown if it is a result that was not measured.
    if not job.request.diagnostics or (earlier and not earlier.points.measured):
        return made
    revised = earlier.baseline if earlier else None
    accuracy = measure_accuracy(
        source, made.points, job.draws.markov, job.unseen(), made.basis, revised
    )
    return made._replace(accuracy=accuracy)


def _with_exact_deterministics(job: Job, made: Reduction) -> Reduction:
    assert job.recomputation
    if made.exact or made.are_all_the_draws or not (names := job.recomputation.deterministics):
        return made
    try:
        exact = job.recomputation.with_exact_deterministics(made.points)
    except NotComputedError as error:
        return made._replace(failure=Reason(Why.MODEL_FAILS, error))
    moved = (np.abs(exact - made.points) > NEGLIGIBLE * job.target.sample.scaling.sd).any()
    return made._replace(points=exact, basis=None if moved else made.basis, exact=names)


def ordered(job: Job, made: Reduction) -> Reduction:
    """Return the final points in their nested order, with any stored predictions drawn anew."""
    request, target = job.request, job.target
    if not request.as_in_the_paper:
        order = nested_order(made.points, target.variables, target.narrow, request.rng)
        rows = None if made.rows is None else made.rows[order]
        outputs = None if made.outputs is None else made.outputs[order]
        made = made._replace(
            points=made.points[order], rows=rows, outputs=outputs, computed=made.computed.at(order)
        )
    if made.rows is not None or not job.recomputation:
        return made
    computed = job.recomputation.with_predictions(made.computed, made.points, request.rng)
    return made._replace(computed=computed)
