"""The second step of `compact`: choose between support points and real draws."""

from typing import NamedTuple

from sp_thin.compaction.preparation import Opened
from sp_thin.data.containers.result import variables_at_stake
from sp_thin.methods.screening.rules import stated
from sp_thin.methods.support.solve import require_narrow, too_wide
from sp_thin.runtime.exceptions import each_of, listed
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option

ASKED = "asked for"
PASSED_SCREENING = "the draws show no funnel, gap or constraint that new points would break"
THROUGH_MODEL = "new points are made in the model's unconstrained space"


class Choice(NamedTuple):
    """The method to run, and why."""

    method: str
    reason: str


def choose_method(opened: Opened, n: int) -> Choice:
    """Decide on the method before any expensive work."""
    method = opened.request.method
    shape = len(opened.target), len(opened.target.varying)
    if method == "support":
        require_narrow(*shape)
    elif method == "auto" and (cause := too_wide(*shape)):
        return Choice("draws", cause)
    if method != "auto":
        return Choice(method, ASKED)
    if opened.not_numeric:
        return Choice("draws", f"{each_of(opened.not_numeric)} is not a number for each draw")
    if (model := opened.gradients.model) and model.unchosen:
        return Choice("draws", model.unchosen)
    if not model and opened.steering.objection:
        return Choice("draws", opened.steering.objection)
    if n > len(opened.target):
        return Choice("draws", f"only {len(opened.target)} draws have any weight")
    with stage("examining the draws"):
        if is_through_model := opened.is_through_model(n):
            cause = opened.unconstrained_screening.modes()
        elif rigid := [rule for rule in opened.screening.rules if rule.holds is None]:
            cause = f"{stated(rigid)}, which new points would not keep"
        else:
            cause = opened.screening.objection_to(n)
    # These come last, since their advice holds only if nothing else is against support points.
    at_stake = [] if cause else variables_at_stake(opened.layout, opened.weights)
    if others := [name for name in at_stake if name not in opened.recomputation.generated]:
        forced = option("method", "support")
        cause = f"support points would lose {listed(others)}; {forced} accepts that"
    has_model = opened.request.backend
    could_add_model = not has_model and opened.source.weights is None
    if cause := cause or opened.recomputation.objection(could_add_model):
        return Choice("draws", cause)
    return Choice("support", THROUGH_MODEL if is_through_model else PASSED_SCREENING)
