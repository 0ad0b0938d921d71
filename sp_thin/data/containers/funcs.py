"""The user's `funcs`: functions of a Dataset of draws, which give a value or an array for each."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import dataset_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.runtime.exceptions import gist_of

Funcs = Mapping[str, Callable[[xr.Dataset], Any]]


class FuncError(ValueError):
    """The function of this `name` failed, or returned what cannot be used."""

    def __init__(self, name: str, fault: str) -> None:
        super().__init__(name, fault)
        self.name, self.fault = name, fault

    def __str__(self) -> str:
        return f"funcs: {self.name!r} {self.fault}."


def require_funcs(funcs: Any) -> None:
    """Refuse anything but a mapping from names to functions."""
    is_mapping = isinstance(funcs, Mapping)
    if not (is_mapping and all(isinstance(k, str) and callable(f) for k, f in funcs.items())):
        raise TypeError(
            "funcs must map names to functions of a Dataset of draws, as in "
            "{'odds': lambda draws: np.exp(draws['mu'])}."
        )


def evaluated(funcs: Funcs, draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return each function's (chain, draw, ...) values, or raise `FuncError`."""
    draws = draws.transpose(*SAMPLE_DIMS, ...)
    return {name: _evaluated(name, function, draws) for name, function in funcs.items()}


def _evaluated(name: str, function: Callable[[xr.Dataset], Any], draws: xr.Dataset) -> xr.DataArray:
    if name in draws.variables:
        raise FuncError(name, "is already a variable; give the function another name")
    shape = tuple(draws.sizes[dim] for dim in SAMPLE_DIMS)
    try:
        value = function(draws.copy())
        if not isinstance(value, xr.DataArray):
            value = np.asarray(value)
            if value.shape[:2] != shape and value.shape[:1] == (shape[0] * shape[1],):
                value = value.reshape(*shape, *value.shape[1:])
            fits = value.shape[:2] == shape
            value = dataset_of({name: value})[name].drop_vars(SAMPLE_DIMS) if fits else None
    except Exception as error:
        raise FuncError(name, f"raised {gist_of(error)}") from error
    if (
        value is None
        or not is_numeric(value.variable)
        or tuple(map(value.sizes.get, SAMPLE_DIMS)) != shape
    ):
        raise FuncError(name, "must return a number or an array for each chain and draw")
    if any(
        not value.indexes[k].equals(draws.get_index(k)) for k in SAMPLE_DIMS if k in value.indexes
    ):
        value = _in_the_order_of(draws, value)
    # A part of a dimension must not be padded to the whole of it, so each gets its own dims.
    renamed = {dim: f"{name} {dim}" for dim in value.dims if dim not in SAMPLE_DIMS}
    return value.reset_coords(drop=True).rename(renamed).transpose(*SAMPLE_DIMS, ...)


def _in_the_order_of(draws: xr.Dataset, value: xr.DataArray) -> xr.DataArray:
    """Match values to the draws by their labels. A label that they lack gives NaN."""
    return value.reindex({dim: draws.get_index(dim) for dim in SAMPLE_DIMS if dim in value.indexes})
