"""Predictions from a Bambi model, which draws from its family and not from its PyMC model."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from bambi.families.family import get_response_dist

from sp_thin.backends.bambi.bambi_density import OFFSET, BambiDensity
from sp_thin.backends.bambi.group_effects import CASES, in_models_order, with_group_effects
from sp_thin.backends.bambi.own_graph import IMPUTED, require_the_graphs_values
from sp_thin.backends.prediction import LESS_MEMORY, Asked, Scenario, hollow, unshared
from sp_thin.backends.pymc.simulation import Simulation
from sp_thin.data.containers.container import Groups, unpack
from sp_thin.numerics.matrix.association import spaced
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.types import Array

# The least that one value takes: Bambi's linear predictor, mean and draw, and then ours.
BAMBIS_BYTES = 32
# The points at which Bambi's predictions are compared with its PyMC graph.
CHECKED = 3


class _Recorder:
    """Stands for a family's distribution, and keeps the parameters that Bambi gives it."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.calls = distribution, list[dict[str, Any]]()

    def dist(self, **parameters: Any) -> Any:
        self.calls.append(parameters)
        return self.distribution.dist(**parameters)


def from_bambi(result: Groups, model: Any, asked: Asked) -> list[Scenario]:
    """Return the response under each table of predictors."""
    density = BambiDensity.of(model)
    draws = _stored(density, result.draws("posterior", "The result"))
    few = draws.isel(chain=[0], draw=spaced(draws.sizes["draw"], CHECKED)).compute()
    container = Groups({"posterior": few.copy()}).packed()
    with_group_effects(density, None, asked.seed)[0].predict(container)
    computed = unpack(container, "posterior").datasets["posterior"]
    by_case = [name for name, array in computed.items() if CASES in array.dims]
    require_the_graphs_values(
        density, few, computed[by_case].transpose("chain", "draw", CASES, ...)
    )
    return [_scenario(result, density, draws, asked, data) for data in asked.tables()]


def _scenario(
    result: Groups, density: BambiDensity, draws: xr.Dataset, asked: Asked, data: Any
) -> Scenario:
    """Let Bambi predict, and return what draws the response again from the same parameters."""
    model, names, group, seed = density.bambi, asked.names, asked.group, asked.seed
    cases = len(model.data if data is None else data)
    memory.require(BAMBIS_BYTES * draws.sizes["chain"] * draws.sizes["draw"] * cases, LESS_MEMORY)
    recording, new = with_group_effects(density, data, seed)
    if new:
        warn(
            f"The model has not seen {listed(new)}. At each point, each new group's effects are "
            "drawn from the model's distribution of effects."
        )
    recorder = _Recorder(get_response_dist(model.family))
    recording.family = copy.copy(model.family)
    recording.family.likelihood = copy.copy(model.family.likelihood)
    recording.family.likelihood.dist = recorder
    bounds = _bounds(model)
    # Bambi's truncated draws lose a first axis of length 1, so there the points pose as chains.
    turned = (
        _turned if bounds is not None and draws.sizes["chain"] == 1 else lambda unchanged: unchanged
    )
    container = Groups({"posterior": turned(draws).compute()}).packed()
    recording.predict(container, kind="response", data=data, random_seed=seed)
    theirs = unpack(container, "posterior").datasets

    ours, simulation, drawn = theirs["posterior_predictive"], None, []
    ((name, response),) = ours.items()
    # A family that draws in a way of its own keeps its ordinary noise.
    is_plain = model.family.posterior_predictive.__module__.startswith("bambi.")
    if is_plain and len(recorder.calls) == 1 and (names is None or name in names):
        simulation = _simulation(recorder, bounds, response.shape[:2], str(name), seed)
        ours[name] = response.copy(data=hollow(response.values))
    elif names is None or name in names:
        if len(asked.tables()) > 1:
            raise unshared([name])
        drawn = [str(name)]
    datasets = {group: turned(ours if names is None else _chosen(ours, theirs["posterior"], names))}
    if "observed_data" in result.datasets and data is None and group != "predictions":
        datasets["observed_data"] = result.datasets["observed_data"].copy(deep=True).compute()
    return Scenario(
        simulation, [str(name)] if simulation else [], lambda _: Groups(datasets), drawn
    )


def _turned(draws: xr.Dataset) -> xr.Dataset:
    return draws.rename(chain="draw", draw="chain").transpose("chain", "draw", ...)


def _stored(model: BambiDensity, draws: xr.Dataset) -> xr.Dataset:
    """Return the draws as Bambi must have them."""
    names = (name.removesuffix(OFFSET) for name in model.free_names)
    if lost := [name for name in names if name not in draws and not name.endswith(IMPUTED)]:
        raise ValueError(
            f"The result lacks the model's {listed(lost)}. Give the model that was sampled, and "
            "compact with every free variable."
        )
    return in_models_order(model.model, draws)


def _bounds(model: Any) -> Array | None:
    """Return the bounds of a `constrained` response, which Bambi's predictions keep to."""
    term = model.response_term if hasattr(model, "response_term") else model.response_component.term
    return term.data[0, 1:] if term.is_constrained else None


def _simulation(
    recorder: _Recorder, bounds: Array | None, points: tuple[int, ...], name: str, seed: int
) -> Simulation:
    """Return the response at one point, as a graph of the parameters that differ between points."""
    parameters, given = dict(recorder.calls[0]), {}
    for key, values in parameters.items():
        values = values.eval() if isinstance(values, pt.TensorVariable) else np.asarray(values)
        if values.shape[:2] == points:
            parameters[key] = pt.tensor(dtype=values.dtype.name, shape=(1, 1, *values.shape[2:]))
            given[parameters[key]] = values.reshape(-1, 1, 1, *values.shape[2:])
    response = recorder.distribution.dist(**parameters)
    if bounds is not None:
        response = pm.Truncated.dist(
            response, *(bound if np.isfinite(bound) else None for bound in bounds)
        )
    response.name = name
    return Simulation([response], given, int(np.prod(points)), seed)


def _chosen(response: xr.Dataset, posterior: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return the named ones among the response and its parameters, such as `mu`."""
    held = {**posterior.data_vars, **response.data_vars}
    if unknown := [name for name in names if name not in held]:
        raise ValueError(f"var_names has {listed(unknown)}, and the model has only {listed(held)}.")
    return xr.Dataset({name: held[name] for name in names}, attrs=response.attrs)
