"""Gather what the steps before the choice of points have made."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from sp_thin.compaction.aimed_outputs import AimedOutputs
from sp_thin.compaction.input_draws import Draws
from sp_thin.compaction.model.checked_model import CheckedModel, checked_model
from sp_thin.compaction.model.gradient_weights import Gradients, gradients_of
from sp_thin.compaction.model.recomputation import Recomputation
from sp_thin.compaction.request import Request
from sp_thin.compaction.small_predictions import SmallPredictions, small_predictions
from sp_thin.compaction.target import Target
from sp_thin.data.containers.result import groups_at_stake
from sp_thin.data.containers.sample_stats import auxiliary_values, divergent
from sp_thin.diagnostics.unseen_errors import Unseen
from sp_thin.methods.draws.flagged import Flagged
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.methods.screening.screening import Screening
from sp_thin.numerics.matrix.totals import totals_of
from sp_thin.types import Array


class Job(NamedTuple):
    """All that is known before any point is made."""

    request: Request
    draws: Draws
    gradients: Gradients
    outputs: AimedOutputs | None
    predictions: Callable[[], SmallPredictions | None]  # reads those that real draws keep, once
    target: Target
    model: CheckedModel | None  # if one was given, and the draws are its own
    at_stake: dict[str, bool]  # the groups that support points lack, and if real draws keep each
    unseen: Callable[[], Unseen]  # makes the scorer on held-out functions, once

    @property
    def recomputation(self) -> Recomputation | None:
        """The model's formulas for stored variables, if support points could use them."""
        return self.model.recomputation if self.model else None


def job_of(request: Request, draws: Draws) -> Job:
    """Evaluate any model, weight the draws by any gradients, and find what is to be matched."""
    outputs = AimedOutputs.of(request.funcs, draws) if request.funcs else None
    gradients, evaluation = gradients_of(draws, request)
    at_stake = groups_at_stake(draws.groups, request.group, draws.layout, draws.weights)
    model = checked_model(evaluation, request, draws, at_stake) if evaluation else None
    target = _target(draws, gradients, outputs, evaluation.density if evaluation else None)

    def unseen() -> Unseen:
        inherited = draws.earlier.unseen_errors() if draws.earlier else None
        return Unseen(draws.source, target.totals, draws.markov, gradients.reweighting, inherited)

    predictions = cache(partial(small_predictions, draws))
    return Job(
        request, draws, gradients, outputs, predictions, target, model, at_stake, cache(unseen)
    )


def _target(
    draws: Draws, gradients: Gradients, outputs: AimedOutputs | None, density: Array | None
) -> Target:
    """`density` is a model's own log density at the draws, which replaces a stored one."""
    sample, variables = draws.source.sample, list(draws.layout.variables.values())
    totals, kept = totals_of(sample, variables), draws.dropped.removed_from(draws.groups)
    rows = draws.layout.rows.stored(draws.source.rows)
    flags = divergent(kept, draws.group, draws.layout.rows) if draws.divergences else None
    return Target(
        gradients.source.sample,
        Screening(sample, variables),
        variables,
        totals,
        Narrow.of(sample, variables, totals),
        cache(partial(auxiliary_values, kept, draws.group, rows, density)),
        outputs.aimed(gradients.source) if outputs else None,
        None if flags is None else Flagged.of(flags, draws.weights.values, draws.source.rows),
    )
