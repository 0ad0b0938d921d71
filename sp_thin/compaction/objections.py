"""What may speak against a candidate of the policy. Each function returns a reason, or None."""

from sp_thin.compaction.reduction import Reduction, Trial
from sp_thin.data.containers.result import variables_at_stake
from sp_thin.data.containers.tied_groups import PREDICTIVE
from sp_thin.diagnostics.accuracy import losses_to_thinning
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.rules import Rule, stated
from sp_thin.methods.support import solve
from sp_thin.methods.support.confinement import MOST_HULLS
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import in_command


def too_wide(trial: Trial) -> Reason | None:
    """Object if there are both too many draws and too many columns for the principal axes."""
    sample = trial.job.target.sample
    return solve.too_wide(len(sample), len(sample.varying))


def refuse_too_wide(trial: Trial) -> None:
    """Refuse the same, since the user wants no other points."""
    sample = trial.job.target.sample
    solve.require_narrow(len(sample), len(sample.varying))


def not_numeric(trial: Trial) -> Reason | None:
    """Object to variables such as text, which no new point can have."""
    names = trial.job.draws.not_numeric
    return Reason(Why.NOT_NUMERIC, names=names) if names else None


def unchosen_parameters(trial: Trial) -> Reason | None:
    """Object if `var_names` leaves out a parameter that the model needs."""
    return trial.job.model.evaluation.unchosen if trial.job.model else None


def generated_quantities(trial: Trial) -> Reason | None:
    """Object to what Stan may have generated, unless a model can be tested on it."""
    return None if trial.job.model else trial.job.draws.steering.objection


def few_weighted_draws(trial: Trial) -> Reason | None:
    """Object if the points would outnumber the draws that have any weight."""
    size = len(trial.job.target.sample)
    return Reason(Why.FEW_WEIGHTED, size) if trial.n > size else None


def divergences(trial: Trial) -> Reason | None:
    """Object if as many thinned draws would show a divergence, which no new point can."""
    flagged = trial.job.target.divergent
    if not (flagged and flagged.among(trial.n)):
        return None
    return Reason(Why.DIVERGENCES, trial.job.draws.divergences)


def many_hulls(trial: Trial) -> Reason | None:
    """Object if no model checks the points, and too many variables would each need a hull."""
    count = len(trial.confinement().hulls)
    return Reason(Why.MANY_HULLS, count) if count > MOST_HULLS else None


def separate_modes(trial: Trial) -> Reason | None:
    """Object to gaps among the draws in the model's unconstrained space."""
    with stage("examining the draws"):
        return trial.space().screening.modes()


def rigid_rules(trial: Trial) -> Reason | None:
    """Object to a property of all the draws, such as whole numbers, that new points lack."""
    with stage("examining the draws"):
        rigid = [rule for rule in trial.job.target.screening.rules if rule.holds is None]
    names = [rule.variable for rule in rigid]
    return Reason(Why.RIGID_RULE, stated(rigid), names=names) if rigid else None


def doubtful_shape(trial: Trial) -> Reason | None:
    """Object to any sign that a point between the draws could be improbable."""
    with stage("examining the draws"):
        return trial.job.target.screening.objection_to(trial.n)


def lost_variables(trial: Trial) -> Reason | None:
    """Object if the compacted group holds more than the points and the model would give."""
    draws, recomputation = trial.job.draws, trial.job.recomputation
    lost = variables_at_stake(draws.layout, draws.weights)
    if lost and recomputation:
        lost = [name for name in lost if name not in recomputation.generated()]
    return Reason(Why.LOST, "", names=lost) if lost else None


def lost_groups(trial: Trial) -> Reason | None:
    """Object if real draws would keep a group, and the model cannot compute it."""
    job, recomputation = trial.job, trial.job.recomputation
    lost = [name for name, is_kept in job.at_stake.items() if is_kept]
    could_add_model = not (job.request.backend or in_command()) and job.draws.weights.values is None
    if predictions := list(filter(PREDICTIVE.search, lost)):
        remedy = ", or with a PyMC or Bambi model= draws them anew" * could_add_model
        can_predict = job.model and job.model.evaluation.model.predicts
        act = "draws them anew" if can_predict else f"leaves them out{remedy}"
        return Reason(Why.STORED_PREDICTIONS, act, names=predictions)
    if recomputation:
        return recomputation.objection()
    remedy = ", and model= avoids it if the model reproduces the stored values" * could_add_model
    return Reason(Why.LOST, remedy, names=lost) if lost else None


def better_real_draws(trial: Trial, made: Reduction) -> Reason | None:
    """Object if real draws match the margins better. They are made only if that is likely."""
    is_beaten = made.misfit and made.misfit(trial.real_draws().points) < made.misfit(made.points)
    return Reason(Why.POOR_MARGINS) if is_beaten else None


def broken_rules(trial: Trial, made: Reduction) -> Reason | None:
    """Object if a point lacks a property of all the draws, or lies outside their range."""
    (sample, screening), points = trial.job.target[:2], made.points
    stored = points.astype(sample.draws.dtype)
    rules = [*screening.rules, *trial.confinement().totals]
    broken = [rule for rule in rules if rule.holds is None or not rule.holds(stored).all()]
    outside = (points.min(axis=0) < sample.scaling.low) | (points.max(axis=0) > sample.scaling.high)
    for name in trial.job.draws.layout.holding(outside):
        broken.append(Rule(name, "stays between a lowest and a highest value"))
    names = [rule.variable for rule in broken]
    return Reason(Why.BROKEN_RULE, stated(broken), names=names) if broken else None


def improbable(trial: Trial, made: Reduction) -> Reason | None:
    """Object if the model, or else the stored log density, finds the points unlike the draws."""
    job = trial.job
    if job.model:
        weights = job.target.sample.weights
        return job.model.evaluation.objection(made.points, weights, trial.is_calibrated)
    if not trial.is_calibrated:
        return None
    return job.target.screening.off_density(made.points, job.draws.stored_density())


def off_radii(trial: Trial, made: Reduction) -> Reason | None:
    """Object if no model vouches for the points, and they lie too near the mean or too far."""
    is_judged = trial.is_calibrated and not trial.job.model
    return trial.job.target.screening.off_radii(made.points) if is_judged else None


def outliers(trial: Trial, made: Reduction) -> Reason | None:
    """Object to a point far beyond every draw. The paper's own algorithm is let be."""
    request = trial.job.request
    is_judged = request.calibrate or not request.is_forced
    return trial.job.target.screening.outliers(made.points) if is_judged else None


def model_failure(_: Trial, made: Reduction) -> Reason | None:
    """Object if the model could not compute the deterministics at the points."""
    return made.failure


def worse_than_thinning(trial: Trial, made: Reduction) -> Reason | None:
    """Object if the points lose to thinning by more than noise."""
    score = made.accuracy.unseen if made.accuracy else trial.job.unseen().score(made.points)
    if not (losses := losses_to_thinning(score, made.accuracy)):
        return None
    kind = "support points" if made.rows is None else "chosen draws"
    return Reason(Why.WORSE_THAN_THINNING, kind, losses)


def uncomputed_groups(trial: Trial, made: Reduction) -> Reason | None:
    """Object if the model failed at these points on something that real draws keep."""
    recomputation = trial.job.recomputation
    return recomputation.loss(made.computed.failures) if recomputation else None
