"""Predictions from a Bambi model, which draws from its family and not from its PyMC model."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from bambi.families.family import get_response_dist

from sp_thin.models.bambi import OFFSET, BambiModel
from sp_thin.posterior.container import Groups, unpack
from sp_thin.prediction.replicates import Draw
from sp_thin.prediction.simulation import Simulation
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array


class _Recorder:
    """Stands for a family's distribution, and keeps the parameters that Bambi gives it."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.calls = distribution, list[dict[str, Any]]()

    def dist(self, **parameters: Any) -> Any:
        self.calls.append(parameters)
        return self.distribution.dist(**parameters)


def from_bambi(
    result: Groups,
    model: Any,
    names: Sequence[str] | None,
    group: str,
    rng: np.random.Generator,
    draw: Draw,
    data: Any,
) -> Groups:
    """Let Bambi predict, and then draw the response again from the same parameters."""
    draws = result.draws("posterior", "The result")
    _require_variables(model, draws)
    recorder, recording = _Recorder(get_response_dist(model.family)), copy.copy(model)
    recording.family = copy.copy(model.family)
    recording.family.likelihood = copy.copy(model.family.likelihood)
    recording.family.likelihood.dist = recorder
    bounds = _bounds(model)
    # Bambi's truncated draws lose a first axis of length 1, so there the points pose as chains.
    turned = _turned if bounds is not None and draws.sizes["chain"] == 1 else lambda own: own
    theirs = _bambis_own(recording, turned(draws), data, rng)

    ours = theirs["posterior_predictive"]
    ((name, response),) = ours.items()
    # A family that draws in a way of its own keeps its ordinary noise.
    is_plain = model.family.posterior_predictive.__module__.startswith("bambi.")
    if is_plain and len(recorder.calls) == 1:
        (own,) = draw(_simulation(recorder, bounds, response.shape[:2], rng))
        ours[name] = response.copy(data=own.values.reshape(response.shape)).assign_attrs(own.attrs)
    datasets = {group: turned(ours if names is None else _chosen(ours, theirs["posterior"], names))}
    if "observed_data" in result.datasets and data is None and group != "predictions":
        datasets["observed_data"] = result.datasets["observed_data"].copy(deep=True).compute()
    return Groups(datasets)


def _turned(draws: xr.Dataset) -> xr.Dataset:
    return draws.rename(chain="draw", draw="chain").transpose("chain", "draw", ...)


def _require_variables(model: Any, draws: xr.Dataset) -> None:
    names = (name.removesuffix(OFFSET) for name in BambiModel.of(model).free_names)
    imputed = "_unobserved"
    if lost := [name for name in names if name not in draws and not name.endswith(imputed)]:
        raise ValueError(
            f"The result lacks the model's {listed(lost)}. Give the model that was sampled, and "
            "compact with every free variable."
        )


def _bambis_own(
    model: Any, draws: xr.Dataset, data: Any, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    container = Groups({"posterior": draws.compute()}).packed()
    options = {"kind": "response", "data": data, "random_seed": int(rng.integers(2**31))}
    try:
        model.predict(container, **options)
    except ValueError as error:
        if "sample_new_groups" not in str(error):
            raise
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'sample_new_groups' is deprecated")
            model.predict(container, sample_new_groups=True, **options)
    return unpack(container, "posterior").datasets


def _bounds(model: Any) -> Array | None:
    """Return the bounds of a `constrained` response, which Bambi's predictions keep to."""
    term = model.response_term if hasattr(model, "response_term") else model.response_component.term
    return term.data[0, 1:] if term.is_constrained else None


def _simulation(
    recorder: _Recorder, bounds: Array | None, points: tuple[int, ...], rng: np.random.Generator
) -> Simulation:
    """Return the response at one point, as a graph of the parameters that differ between points."""
    parameters, given = dict(recorder.calls[0]), {}
    for name, values in parameters.items():
        values = values.eval() if isinstance(values, pt.TensorVariable) else np.asarray(values)
        if values.shape[:2] == points:
            parameters[name] = pt.tensor(dtype=values.dtype.name, shape=(1, 1, *values.shape[2:]))
            given[parameters[name]] = values.reshape(-1, 1, 1, *values.shape[2:])
    response = recorder.distribution.dist(**parameters)
    if bounds is not None:
        response = pm.Truncated.dist(
            response, *(own if np.isfinite(own) else None for own in bounds)
        )
    response.name = "the response"
    return Simulation([response], given, int(np.prod(points)), rng)


def _chosen(response: xr.Dataset, posterior: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Return the named ones among the response and its parameters, such as `mu`."""
    held = {**posterior.data_vars, **response.data_vars}
    if unknown := [name for name in names if name not in held]:
        raise ValueError(f"var_names has {listed(unknown)}, and the model has only {listed(held)}.")
    return xr.Dataset({name: held[name] for name in names}, attrs=response.attrs)
