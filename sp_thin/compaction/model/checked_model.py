"""A model whose draws these are, with what it can do for support points."""

from collections.abc import Sequence
from typing import NamedTuple

from sp_thin.compaction.input_draws import Draws
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.model.recomputation import Recomputation
from sp_thin.compaction.model.unconstrained import StoredColumns
from sp_thin.compaction.request import Request
from sp_thin.methods.screening.screening import Screening
from sp_thin.numerics.matrix.sample import Sample


class Space(NamedTuple):
    """A model's unconstrained space, from which every chosen column follows."""

    columns: StoredColumns
    exact: Sequence[str]  # the deterministics among those
    screening: Screening  # of the draws in that space


class CheckedModel(NamedTuple):
    """The model at the draws. The last two are None where support points could not use them."""

    evaluation: Evaluation
    recomputation: Recomputation | None = None
    space: Space | None = None


def checked_model(
    evaluation: Evaluation, request: Request, draws: Draws, at_stake: dict[str, bool]
) -> CheckedModel:
    """Test the model's deterministics and its inverse transform, which may compile them."""
    if evaluation.unchosen or not request.may_make_points:
        return CheckedModel(evaluation)
    # Stored predictions are replaced only on request.
    predictor = request.backend if request.insists_on_points and evaluation.model.predicts else None
    recomputation = Recomputation(draws, at_stake, evaluation, predictor)
    if not request.calibrate or evaluation.position.given.size or recomputation.inexact:
        return CheckedModel(evaluation, recomputation)
    sample = draws.source.sample
    columns = StoredColumns(evaluation, sample, recomputation.with_exact_deterministics)
    if not columns.gives_the_draws():
        return CheckedModel(evaluation, recomputation)
    screening = Screening(Sample.of(evaluation.position.where), evaluation.model.coordinates)
    space = Space(columns, recomputation.deterministics, screening)
    return CheckedModel(evaluation, recomputation, space)
