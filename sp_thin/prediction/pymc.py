"""Predictions from a PyMC model, of version 5 or 6."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from sp_thin.posterior.container import Groups, ticks_of, unpack
from sp_thin.prediction.missing import check_drawn
from sp_thin.prediction.redrawn import Stored, outputs_of
from sp_thin.prediction.replicates import Draw
from sp_thin.prediction.simulation import Simulation
from sp_thin.types import Array


def from_pymc(
    result: Groups,
    model: Any,
    names: Sequence[str] | None,
    group: str,
    rng: np.random.Generator,
    draw: Draw,
) -> Groups:
    """Return the predictions as `group`, beside the data that PyMC stores with them."""
    draws, empty = result.draws("posterior", "The result"), xr.Dataset()
    outputs = outputs_of(model, names, result.datasets.get("observed_data", empty))
    stored = Stored(model, draws, result.datasets.get("constant_data", empty))
    given = stored.values_for(outputs)
    check_drawn(stored, result, outputs, given)
    with model:
        simulation = Simulation(outputs, given, draws.sizes["chain"] * draws.sizes["draw"], rng)
        found = dict(zip((own.name for own in outputs), draw(simulation), strict=True))
    groups = _labelled({name: own.values for name, own in found.items()}, draws, model, group)
    for name, own in found.items():
        groups.datasets[group][name].attrs.update(own.attrs)
    return groups


def _labelled(values: Mapping[str, Array], draws: xr.Dataset, model: Any, group: str) -> Groups:
    coords = {dim: ticks_of(draws, dim) for dim in ("chain", "draw")}
    shape = draws.sizes["chain"], draws.sizes["draw"]
    by_chain = {name: own.reshape(shape + own.shape[1:]) for name, own in values.items()}
    if group == "predictions":
        container = pm.predictions_to_inference_data(by_chain, model=model, coords=coords)
    else:
        container = pm.to_inference_data(posterior_predictive=by_chain, model=model, coords=coords)
    return unpack(container, group)
