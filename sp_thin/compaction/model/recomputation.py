"""Find the stored variables that support points would lack, and compute them with the model."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from sp_thin.backends.interface import Backend
from sp_thin.compaction.input_draws import Draws
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.model.reproduction import NotComputedError, Reproduced, StoredVariables
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import as_columns
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import (
    PREDICTIVE,
    along_draws,
    cut_at,
    cut_rows,
    one_chain,
    paired_rows,
)
from sp_thin.methods.reasons import Reason, Why
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

if TYPE_CHECKING:  # it imports scipy.stats, which few calls need
    from sp_thin.compaction.model.stored_predictions import Predictions

# The draws at which values without noise are compared.
EXACT_DRAWS = 32


class Computed(NamedTuple):
    """The tied groups and the generated quantities at some support points."""

    datasets: dict[str, xr.Dataset]
    failures: dict[str, str]  # why each of the others is missing
    predictions: "Predictions | None" = None
    variables: Mapping[Hashable, xr.Variable] = {}  # of the compacted group

    def at(self, order: Array) -> "Computed":
        """Return the same for the points in another order."""
        datasets = {k: cut_at(data, 0 * order, order) for k, data in self.datasets.items()}
        variables = {name: variable.isel(draw=order) for name, variable in self.variables.items()}
        return self._replace(datasets=datasets, variables=variables)

    def prediction_errors(self, result: Groups) -> list[str]:
        """Measure the errors of the predictions, given the result with its record."""
        return self.predictions.spread_noise.errors(result) if self.predictions else []


class Recomputation:
    """The stored variables that a model must compute anew at support points.

    `tied` maps each group that support points would lose to whether real draws keep it. The model
    is tested on the deterministics at once, and on the rest when that is first needed. It replaces
    stored predictions only if it is given a `predictor`.
    """

    def __init__(
        self, draws: Draws, tied: dict[str, bool], evaluation: Evaluation, predictor: Backend | None
    ) -> None:
        self.groups, self.group, self.layout = draws.groups, draws.group, draws.layout
        self.tied, self.evaluation, self.predictor = tied, evaluation, predictor
        self._along = draws.steering.along
        self._deterministics = self._tested_deterministics(draws.source.sample)
        self.deterministics = self._deterministics.names  # which the model computes from the others
        self.inexact = self._deterministics.failure  # why it cannot compute some, if so

    def objection(self) -> Reason | None:
        """Return a reason if the model does not reproduce something that real draws have."""
        if self.inexact:
            return Reason(Why.INEXACT, self.inexact, names=self._deterministics.others)
        return self.loss({name: test.failure for name, test in self._tied.items() if test.failure})

    def loss(self, failures: dict[str, str]) -> Reason | None:
        """Return a reason if the model failed to compute something that real draws keep."""
        lost = [name for name in failures if self.tied.get(name, True)]
        return Reason(Why.NOT_REPRODUCED, failures[lost[0]], names=lost) if lost else None

    def generated(self) -> list[str]:
        """Return Stan's variables that only come along, and that the model reproduces."""
        return self._generated.names if self._along else []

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

    def computed_at(self, points: Array) -> Computed:
        """Return all else that the model gives at the points without noise."""
        computed = Computed({}, {})
        if not (self.tied or self.generated()):
            return computed
        draws = self._inputs(self.layout.as_draws(points))
        try:
            variables = self._generated.at(draws) if self.generated() else {}
            computed = computed._replace(variables=variables)
        except NotComputedError as error:
            computed.failures.update(dict.fromkeys(self.generated(), str(error)))
        for name, reproduced in self._tied.items():
            if not PREDICTIVE.search(name):
                self._add(computed, name, reproduced, draws)
        return computed

    def with_predictions(
        self, computed: Computed, points: Array, rng: np.random.Generator
    ) -> Computed:
        """Add the stored predictions, drawn anew at the points in their final order."""
        if not self.predictor:
            return computed
        from sp_thin.compaction.model.stored_predictions import Predictions

        predictions = Predictions(self.predictor, self.groups)
        for name in filter(PREDICTIVE.search, self.tied):
            formulas = [(predictions.spread(rng), self._tied[name].others)]
            draws = self._inputs(self.layout.as_draws(points))
            self._add(computed, name, self._tied[name]._replace(formulas=formulas), draws)
        return computed._replace(predictions=predictions)

    def _add(
        self, computed: Computed, name: str, reproduced: Reproduced, draws: xr.Dataset
    ) -> None:
        """Put one group at the `draws` into `computed`, or else the cause of its failure."""
        try:
            if reproduced.failure:
                raise NotComputedError(reproduced.failure)
            with stage(f"computing {name}"):
                variables = reproduced.at(draws)
        except NotComputedError as error:
            computed.failures[name] = str(error)
        else:
            dataset, _ = self.groups.stored(name)
            computed.datasets[name] = one_chain(dataset, variables, draws.sizes["draw"])

    def _tested_deterministics(self, sample: Sample) -> Reproduced:
        """Return the deterministics that the model reproduces. Constant ones need no computing."""
        free = self.evaluation.model.sampled(self.layout.variables)
        varying = set(self.layout.holding(sample.scaling.sd > 0))
        names = [name for name in self.layout.variables if name in varying and name not in free]
        rows = self.layout.rows.stored(_spaced(self.layout.size, EXACT_DRAWS))
        draws = self._draws_at(rows)
        with stage("checking the deterministics"):
            stored = StoredVariables(self.evaluation, draws, names, draws)
            return stored.reproduced_by(self.evaluation.model.formulas(None))

    @cached_property
    def _generated(self) -> Reproduced:
        rows = self.layout.rows.stored(_spaced(self.layout.size, EXACT_DRAWS))
        cut = cut_rows(self.groups, self.group, rows)
        stored = StoredVariables(
            self.evaluation, cut, self._along, self._inputs(self._draws_at(rows))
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
        cut = cut_rows(self.groups, name, theirs[some])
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
