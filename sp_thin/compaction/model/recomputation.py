"""Find the stored variables that support points would lack, and compute them with the model."""

import re
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sp_thin.backends.interface import Backend
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.model.reproduction import NotComputedError, Reproduced, StoredVariables
from sp_thin.compaction.model.stored_predictions import Predictions
from sp_thin.compaction.model.unconstrained import StoredColumns
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import as_columns
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import along_draws, cut_at, one_chain, paired_rows
from sp_thin.data.streaming.source import Source
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import in_command, option
from sp_thin.types import Array

PREDICTIVE = re.compile(r"predict(ive|ions)")
# The draws at which values without noise are compared.
EXACT_DRAWS = 32


class Computed(NamedTuple):
    """The tied groups and the generated quantities at some support points."""

    datasets: dict[str, xr.Dataset]
    failures: dict[str, str]  # why each of the others is missing
    predictions: Predictions | None = None
    variables: Mapping[Hashable, xr.Variable] = {}  # of the compacted group

    def prediction_errors(self, result: Groups) -> list[str]:
        """Measure the errors of the predictions, given the result with its record."""
        return self.predictions.spread_noise.errors(result) if self.predictions else []


class Recomputation:
    """The stored variables that a model must compute anew at support points.

    `tied` maps each group that support points would lose to whether real draws keep it. The model
    is tested against the source only once support points exist. It replaces stored predictions only
    if it is given a `predictor`. `along` are Stan's variables that the points are not chosen for.
    """

    def __init__(
        self,
        groups: Groups,
        group: str,
        tied: dict[str, bool],
        source: Source,
        evaluation: Evaluation | None,
        predictor: Backend | None,
        along: Sequence[Hashable],
    ) -> None:
        self.groups, self.group, self.tied, self.source = groups, group, tied, source
        self.layout, self.along = source.layout, along
        self.evaluation: Any = evaluation if evaluation and not evaluation.unchosen else None
        self.can_predict = bool(self.evaluation and self.evaluation.model.predicts)
        self.predictor = predictor if self.can_predict else None

    def objection(self, could_add_model: bool) -> str | None:
        """Return a message if support points would lack something that real draws have."""
        forced, lost = option("method", "support"), [k for k, kept in self.tied.items() if kept]
        could_add_model = could_add_model and not in_command()
        if predictions := list(filter(PREDICTIVE.search, lost)):
            remedy = ", or with a PyMC or Bambi model= draws them anew" * could_add_model
            act = "draws them anew" if self.can_predict else f"leaves them out{remedy}"
            return f"support points cannot keep the stored {listed(predictions)}; {forced} {act}"
        if self.evaluation is None:
            remedy = ", and model= avoids it if the model reproduces the stored values"
            loss = f"support points would lose {listed(lost)}; {forced} accepts that"
            return loss + remedy * could_add_model if lost else None
        if self._deterministics.failure:
            return (
                f"{self._deterministics.failure}, which support points would hold only nearly; "
                f"{forced} accepts that"
            )
        return self.loss(
            {
                name: reproduced.failure
                for name, reproduced in self._tied.items()
                if reproduced.failure
            }
        )

    def loss(self, failures: dict[str, str]) -> str | None:
        """Return a message if the model failed to compute something that real draws keep."""
        if not (lost := [name for name in failures if self.tied.get(name, True)]):
            return None
        return (
            f"support points would lose {listed(lost)}, as {failures[lost[0]]}; "
            f"{option('method', 'support')} accepts that"
        )

    @cached_property
    def stored_columns(self) -> StoredColumns | None:
        """The map from the model's unconstrained space, if that gives every chosen column."""
        evaluation = self.evaluation
        if not evaluation or evaluation.position.given.size or self._deterministics.failure:
            return None
        found = StoredColumns(evaluation, self.source.sample, self.with_exact_deterministics)
        return found if found.gives_the_draws() else None

    @property
    def deterministics(self) -> list[str]:
        """The posterior's variables that the model computes from the others."""
        return self._deterministics.names if self.evaluation else []

    @property
    def generated(self) -> list[str]:
        """The variables that come along, and that the model computes."""
        return self._generated.names if self.evaluation and self.along else []

    def with_exact_deterministics(self, points: Array) -> Array:
        """Return the points with those variables as the model gives them."""
        if not self.deterministics:
            return points
        exact = points.copy()
        for name, variable in self._deterministics.at(self.layout.as_draws(points)).items():
            values = variable.transpose(*SAMPLE_DIMS, ...).values
            exact[:, self.layout.variables[name].columns] = as_columns(values)[0]
        exact[:, self.layout.missing] = 0
        return exact

    def computed_at(self, points: Array, rng: np.random.Generator) -> Computed:
        """Return all else that the model can give at the points, in their final order."""
        if not (self.evaluation and (self.tied or self.generated)):
            return Computed({}, {})
        predictions = Predictions(self.predictor, self.groups) if self.predictor else None
        computed = Computed({}, {}, predictions)
        draws = self._inputs(self.layout.as_draws(points))
        try:
            computed = computed._replace(
                variables=self._generated.at(draws) if self.generated else {}
            )
        except NotComputedError as error:
            computed.failures.update(dict.fromkeys(self.generated, str(error)))
        for name, reproduced in self._tied.items():
            if reproduced.failure:
                computed.failures[name] = reproduced.failure
                continue
            if predictions and PREDICTIVE.search(name):
                spread = predictions.spread(rng)
                reproduced = reproduced._replace(formulas=[(spread, reproduced.others)])
            try:
                with stage(f"computing {name}"):
                    variables = reproduced.at(draws)
            except NotComputedError as error:
                computed.failures[name] = str(error)
            else:
                dataset, _ = self.groups.stored(name)
                computed.datasets[name] = one_chain(dataset, variables, len(points))
        return computed

    @cached_property
    def _deterministics(self) -> Reproduced:
        """The deterministics that the model reproduces. Constant ones need no computing."""
        free = self.evaluation.model.sampled(self.layout.variables)
        varying = set(self.layout.holding(self.source.sample.scaling.sd > 0))
        names = [name for name in self.layout.variables if name in varying and name not in free]
        rows = self.layout.rows.stored(_spaced(self.layout.size, EXACT_DRAWS))
        draws = self._draws_at(rows)
        with stage("checking the deterministics"):
            stored = StoredVariables(self.evaluation, draws, names, draws)
            return stored.reproduced_by(self.evaluation.model.formulas(None))

    @cached_property
    def _generated(self) -> Reproduced:
        rows = self.layout.rows.stored(_spaced(self.layout.size, EXACT_DRAWS))
        cut = cut_at(self.layout.dataset, *np.divmod(rows, self.layout.dataset.sizes["draw"]))
        stored = StoredVariables(
            self.evaluation, cut, self.along, self._inputs(self._draws_at(rows))
        )
        return stored.reproduced_by(self.evaluation.model.formulas(None))

    @cached_property
    def _tied(self) -> dict[str, Reproduced]:
        tests = {}
        for name in self.tied:
            if PREDICTIVE.search(name) and not self.predictor:
                continue
            with stage(f"checking {name}"):
                tests[name] = self._tested(name)
        return tests

    def _tested(self, name: str) -> Reproduced:
        dataset, _ = self.groups.stored(name)
        ours, theirs = paired_rows(self.groups, name, self.group, self.layout.rows)
        if not len(ours):
            return Reproduced(None, [], "its rows are not those of the draws")
        some = _spaced(len(ours), EXACT_DRAWS)
        cut = cut_at(dataset, *np.divmod(theirs[some], dataset.sizes["draw"]))
        draws = self._inputs(self._draws_at(ours[some]))
        stored = StoredVariables(self.evaluation, cut, along_draws(dataset), draws)
        if not PREDICTIVE.search(name):
            return stored.reproduced_by(self.evaluation.model.formulas(name))
        data = "predictions_constant_data" if name == "predictions" else "constant_data"
        return stored.with_the_models_cells(self.groups.datasets.get(data, xr.Dataset()))

    def _draws_at(self, rows: Array) -> xr.Dataset:
        """Return the chosen variables at some stored rows."""
        dataset = self.layout.dataset
        return cut_at(dataset[list(self.layout.variables)], *np.divmod(rows, dataset.sizes["draw"]))

    def _inputs(self, draws: xr.Dataset) -> xr.Dataset:
        """Return only the model's own variables, so that no other passes for a deterministic."""
        return draws.drop_vars(self._deterministics.others)


def _spaced(size: int, count: int) -> Array:
    return np.linspace(0, size - 1, min(count, size)).astype(int)
