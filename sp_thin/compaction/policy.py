"""Which points `compact` returns: the first candidate against which nothing objects.

`POLICY` lists the candidates of each `method` in order. `objections` has what may speak against
one, and `reduction` makes its points. `docs/choosing.md` says the same for users.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from sp_thin.compaction import objections as against
from sp_thin.compaction import reduction as make
from sp_thin.compaction.job import Job
from sp_thin.compaction.reduction import Reduction, Trial
from sp_thin.data.containers.funcs import FuncError
from sp_thin.methods.reasons import Reason, Why
from sp_thin.runtime.spelling import option

OfDraws = Callable[[Trial], Reason | None]
OfPoints = Callable[[Trial, Reduction], Reason | None]


class Candidate(NamedTuple):
    """A way to make the points, and its objections in the order in which they are tried."""

    make: Callable[[Trial], Reduction | Reason]
    merit: Why = Why.ASKED  # the reason that is given if nothing objected to an earlier one
    applies: Callable[[Trial], bool] = lambda _: True
    before: Sequence[OfDraws] = ()  # before any point is made
    after: Sequence[OfPoints] = ()  # to the points as they were made
    last: Sequence[OfPoints] = ()  # once the model has completed them, and they are measured
    cautions: Sequence[OfPoints] = ()  # which are warned of, since the user insisted


# Against new points of any kind. The cheapest come first.
UNFIT = (
    against.too_wide,
    against.not_numeric,
    against.unchosen_parameters,
    against.generated_quantities,
    against.few_weighted_draws,
    against.divergences,
)
# These come last, since their advice holds only if nothing else is against support points.
LOSSES = (against.lost_variables, against.lost_groups)
FINAL = (against.model_failure, against.worse_than_thinning, against.uncomputed_groups)

POLICY: dict[str, Sequence[Candidate]] = {
    "auto": (
        Candidate(
            make.through_model,
            Why.THROUGH_MODEL,
            applies=Trial.has_unconstrained_space,
            before=(*UNFIT, against.separate_modes, *LOSSES),
            after=(against.better_real_draws,),
            last=FINAL,
        ),
        Candidate(
            make.support_points,
            Why.PASSED_SCREENING,
            applies=lambda trial: not trial.has_unconstrained_space(),
            before=(
                *UNFIT,
                against.rigid_rules,
                against.doubtful_shape,
                against.many_hulls,
                *LOSSES,
            ),
            after=(against.broken_rules, against.improbable, against.off_radii, against.outliers),
            last=FINAL,
        ),
        Candidate(Trial.real_draws, last=(against.worse_than_thinning,)),
        Candidate(make.thinned_draws),
    ),
    "support": (
        Candidate(
            make.through_model,
            applies=Trial.has_unconstrained_space,
            before=(against.refuse_too_wide,),
            cautions=(lambda trial, _: against.separate_modes(trial),),
        ),
        Candidate(
            make.support_points,
            before=(against.refuse_too_wide,),
            cautions=(
                against.improbable,
                against.broken_rules,
                lambda trial, _: against.doubtful_shape(trial),
                against.outliers,
            ),
        ),
    ),
    "draws": (Candidate(Trial.real_draws),),
}


def reduce(job: Job, n: int) -> Reduction:
    """Return n points in random order, with the reasons for their kind."""
    trial, objections = Trial(job, n), list[Reason]()
    for candidate in POLICY[job.request.method]:
        if not candidate.applies(trial):
            continue
        try:
            found = _tried(candidate, trial)
        except FuncError as error:  # at new points alone, since it has worked at all the draws
            if job.request.is_forced:
                raise FuncError(
                    error.name, f"{error.fault}. Use {option('method', 'draws')}"
                ) from error
            found = Reason(Why.FUNC_FAILS, error.fault, names=[error.name])
        if isinstance(found, Reason):
            objections.append(found)
            continue
        merit = Reason(candidate.merit, ", and the model accepts them all" * bool(job.model))
        reasons = objections if objections and not job.request.is_forced else [merit]
        return found._replace(reasons=reasons)
    raise AssertionError("Nothing objects to the last candidate of each method.")


def _tried(candidate: Candidate, trial: Trial) -> Reduction | Reason:
    """Return a candidate's completed points, or the first objection to them."""
    made = _first(candidate.before, trial) or candidate.make(trial)
    if isinstance(made, Reason):
        return made
    if made.are_all_the_draws:
        return make.completed(trial, made)
    if objection := _first(candidate.after, trial, made):
        return objection
    caution, made = _first(candidate.cautions, trial, made), make.completed(trial, made)
    return _first(candidate.last, trial, made) or made._replace(caution=made.failure or caution)


def _first(checks: Sequence[Callable[..., Reason | None]], *arguments: object) -> Reason | None:
    return next(filter(None, (check(*arguments) for check in checks)), None)
