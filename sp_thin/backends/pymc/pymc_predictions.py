"""Predictions from a PyMC model, of version 5 or 6."""

from functools import partial
from typing import Any

import pymc as pm
import xarray as xr

from sp_thin.backends.prediction import Asked, Scenario, Simulated
from sp_thin.backends.pymc.missing import check_drawn
from sp_thin.backends.pymc.new_data import holding, read_by
from sp_thin.backends.pymc.redrawn import StoredPosterior, asked_for, outputs_of, value_of
from sp_thin.backends.pymc.simulation import Simulation
from sp_thin.data.containers.container import Groups, ticks_of, unpack
from sp_thin.runtime.exceptions import listed


def from_pymc(result: Groups, model: Any, asked: Asked, data: Any) -> Scenario:
    """Return the model with `data`, ready to predict."""
    names, sample_vars = asked.names, asked.sample_vars
    draws, empty = result.draws("posterior", "The result"), xr.Dataset()
    names = sample_vars if names is None and sample_vars else names
    outputs = outputs_of(model, names, result.datasets.get("observed_data", empty))
    redrawn, model = asked_for(model, sample_vars or []), model.root
    # Where the result lacks the data that were sampled with, the model has them until now.
    constant = result.datasets.get("constant_data", empty if data is None else None)
    constant = _constant_data(model) if constant is None else constant
    with holding(model, data) as left, model:
        stored = StoredPosterior(model, draws, constant)
        given = stored.values_for(outputs, redrawn)
        if lacking := sorted(shared_data.name for shared_data in left & read_by(outputs, given)):
            raise ValueError(
                f"The data change a dim along which {listed(lacking)} lies too. Give it as well."
            )
        check_drawn(stored, result, outputs, given, redrawn)
        n = draws.sizes["chain"] * draws.sizes["draw"]
        simulation = Simulation(outputs, given, n, asked.seed)
    labelled = partial(_labelled, draws, model, asked.group, data)
    return Scenario(simulation, [output.name for output in outputs], labelled)


def _constant_data(model: Any) -> xr.Dataset:
    """Return the model's data and labels, as the sampling would have stored them."""
    data = xr.Dataset(
        coords={dim: [*labels] for dim, labels in model.coords.items() if labels is not None}
    )
    for shared_data in model.data_vars:
        dims = model.named_vars_to_dims.get(shared_data.name) or [None] * shared_data.ndim
        named = [dim or f"{shared_data.name}_dim_{axis}" for axis, dim in enumerate(dims)]
        if shared_data.name not in data.dims:
            data[shared_data.name] = named, value_of(shared_data)
    return data


def _labelled(draws: xr.Dataset, model: Any, group: str, data: Any, values: Simulated) -> Groups:
    """Return the predictions as `group`, beside the data that PyMC stores with them."""
    coords = {dim: ticks_of(draws, dim) for dim in ("chain", "draw")}
    shape = draws.sizes["chain"], draws.sizes["draw"]
    by_chain = {name: array.reshape(shape + array.shape[1:]) for name, array in values.items()}
    if group != "predictions" and data is None:
        container = pm.to_inference_data(posterior_predictive=by_chain, model=model, coords=coords)
        return unpack(container, group)
    with holding(model, data) as left:
        container = pm.predictions_to_inference_data(by_chain, model=model, coords=coords)
    groups, zeros = unpack(container, "predictions"), [shared_data.name for shared_data in left]
    if group != "predictions":  # the sampled data do not belong beside these
        return Groups({group: groups.datasets["predictions"]})
    return Groups(
        {k: dataset.drop_vars(zeros, errors="ignore") for k, dataset in groups.datasets.items()}
    )
