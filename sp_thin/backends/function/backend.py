"""The backend of a function `simulate(draws, noise, **data)`."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.function.function_runs import FunctionRuns
from sp_thin.backends.interface import Backend
from sp_thin.backends.prediction import Asked, Scenario, Simulated
from sp_thin.data.containers.container import Groups, ticks_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS


class Function(Backend):
    """It can only predict."""

    def scenarios(self, result: Groups, asked: Asked) -> list[Scenario]:
        """Return the function with each scenario's keywords, which replace those of `data`."""
        asked.refuse_sample_vars("in the function")
        posterior = result.draws("posterior", "The result")
        draws, each, calls = _without_chains(posterior), [], list[tuple[int, ...]]()
        for changes in asked.scenarios or [None]:
            data = _keywords(asked.data) | _keywords(changes)
            _require_signature(self.model, data)
            runs = FunctionRuns(self.model, draws, data, asked.names, calls)
            labelled = partial(_labelled, runs, posterior, asked.group, result.kind)
            each.append(Scenario(runs, runs.names, labelled))
        return each


def _without_chains(posterior: xr.Dataset) -> xr.Dataset:
    """Return the draws in memory along the one dim `draw`, chain after chain."""
    chains = [posterior.isel(chain=k, drop=True) for k in range(posterior.sizes["chain"])]
    if len(chains) == 1:
        return chains[0].transpose("draw", ...).compute()
    joined = xr.concat(chains, "draw", "minimal", "minimal", "override", join="exact")
    return (
        joined.assign_coords(draw=np.arange(joined.sizes["draw"])).transpose("draw", ...).compute()
    )


def _keywords(data: Any) -> dict[str, Any]:
    if data is not None and not isinstance(data, Mapping | pd.DataFrame):
        raise TypeError(
            "For a function, data and each scenario must be a dict of its keyword arguments, not "
            f"{type(data).__name__}."
        )
    return {} if data is None else {name: data[name] for name in data}


def _require_signature(simulate: Any, data: Mapping[str, Any]) -> None:
    try:
        inspect.signature(simulate).bind(None, None, **data)
    except TypeError as error:
        raise TypeError(
            f"A function is called as simulate(draws, noise, **data), which fails here: {error}."
        ) from None


def _labelled(
    runs: FunctionRuns, posterior: xr.Dataset, group: str, kind: type | None, values: Simulated
) -> Groups:
    coords = {dim: ticks_of(posterior, dim) for dim in SAMPLE_DIMS}
    grid = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
    variables = {
        name: ((*SAMPLE_DIMS, *runs.frame[name].dims[1:]), array.reshape(grid + array.shape[1:]))
        for name, array in values.items()
    }
    return Groups({group: xr.Dataset(variables, {**runs.frame.coords, **coords})}, kind=kind)
