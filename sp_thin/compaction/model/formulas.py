"""The ways in which a model may have made a stored variable.

A formula takes the variables' names and one chain of draws. It returns (draw, ...) values, laid out
as the model lays them out, for those of the names that it knows.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.backends.stan.bridgestan_density import StanModel
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.data.containers.container import Groups, unpack
from sp_thin.prediction.predict import SAMPLED_DATA
from sp_thin.types import Array

Formula = Callable[[Sequence[str], xr.Dataset], dict[str, Array]]
# Bambi's methods whose values are not those of its PyMC model: an ordinal response's `p` is the
# chance of each level, and an intercept's prior is taken without centering the predictors.
BAMBIS_OWN = {None: "predict", "log_prior": "compute_log_prior"}


def exact_formulas(evaluation: Evaluation, group: str | None) -> list[Formula]:
    """Return the formulas to try for a group without noise. None is the posterior itself."""
    model: Any = evaluation.model
    if isinstance(model, StanModel):
        return [partial(_from_stan, evaluation, None), *_renamed(evaluation, group)]
    from sp_thin.backends.pymc.graphs import derived, log_densities  # which need PyMC

    graphs = [derived] if group is None else [log_densities, derived]
    formulas: list[Formula] = [partial(_from_graph, evaluation, graph) for graph in graphs]
    if method := getattr(model.bambi, BAMBIS_OWN.get(group, ""), None):
        formulas.append(partial(_from_bambi, method, group))
    return formulas


def _renamed(evaluation: Evaluation, group: str | None) -> list[Formula]:
    """Return a formula for each generated quantity, since ArviZ may rename `log_lik`."""
    model: Any = evaluation.model
    return [partial(_from_stan, evaluation, name) for name in model.generated] if group else []


def _from_stan(
    evaluation: Evaluation, variable: str | None, names: Sequence[str], draws: xr.Dataset
) -> dict[str, Array]:
    """Return the program's variables of these names, or else one `variable` under them all."""
    model: Any = evaluation.model
    sources = {name: variable or name for name in names if variable or name in model.places}
    where = model.position(evaluation.values_of(draws.variables)).where
    values = model.parameters_at(where, sources.values()) if sources else {}
    return {name: values[source] for name, source in sources.items()}


def _from_graph(
    evaluation: Evaluation, graph: Callable[..., Any], names: Sequence[str], draws: xr.Dataset
) -> dict[str, Array]:
    return graph(evaluation.model, names, evaluation.values_of(draws.variables))


def _from_bambi(
    method: Callable[[Any], None], group: str | None, names: Sequence[str], draws: xr.Dataset
) -> dict[str, Array]:
    # What is asked for must not be found among what was given.
    given = draws.drop_vars(names if group is None else [], errors="ignore")
    method(container := Groups({"posterior": given}).packed())
    return _by_draw(unpack(container, "posterior").datasets[group or "posterior"], names)


class Predictions:
    """The formula for stored predictions. `source` has the data that were sampled with."""

    def __init__(self, evaluation: Evaluation, source: Groups) -> None:
        from sp_thin.prediction import replicates  # which needs PyMC

        self.model: Any = evaluation.model
        self.data = {k: source.datasets[k] for k in SAMPLED_DATA if k in source.datasets}
        self.spread_noise = replicates.SpreadNoise()

    def spread(self, rng: np.random.Generator) -> Formula:
        """Return the formula with its noise spread over the points."""
        return partial(self._drawn, rng)

    def _drawn(
        self, rng: np.random.Generator, names: Sequence[str], draws: xr.Dataset
    ) -> dict[str, Array]:
        from sp_thin.prediction.scenarios import Scenarios

        result, group = Groups({"posterior": draws, **self.data}), "posterior_predictive"
        if self.model.bambi is None:
            from sp_thin.backends.pymc.pymc_predictions import from_pymc

            scenario = from_pymc(result, self.model.model, names, group, int(rng.integers(2**30)))
        else:
            from sp_thin.backends.bambi.bambi_predictions import from_bambi

            scenario = from_bambi(result, self.model.bambi, names, group, int(rng.integers(2**30)))
        predicted = self.spread_noise(Scenarios([scenario], group), rng)
        return _by_draw(predicted.datasets[group], names)


def _by_draw(dataset: xr.Dataset, names: Sequence[str]) -> dict[str, Array]:
    known = (name for name in names if name in dataset.data_vars)
    return {name: dataset[name].transpose("chain", "draw", ...).values[0] for name in known}
