"""How stored variables and data compare with a PyMC model's own: dims, labels and values."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_observations

from sp_thin.data.containers.label_order import order_of
from sp_thin.data.containers.row_table import Inner
from sp_thin.types import Array


def arranged(model: Any, array: xr.DataArray, name: str) -> Array:
    """Return a variable, whose first dim runs along the rows, as a model lays out its `name`."""
    dims = model.named_vars_to_dims.get(name, ())
    if set(dims) == set(array.dims[1:]):
        array = array.transpose(array.dims[0], *dims)
        for dim in dims:
            labels, stored = model.coords.get(dim), array.indexes.get(dim)
            order = None if labels is None or stored is None else order_of(labels, stored)
            array = array if order is None else array.isel({dim: order})
    return array.values


def observations(model: Any) -> dict[str, Array]:
    """Return the observed values that PyMC would store."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of observations that are symbolic, and so not stored
        return find_observations(model)


def same_data(model: Any, name: str, held: Any, labelled: xr.DataArray) -> bool:
    """Tell whether data are the stored ones, which a file may hold in single precision."""
    stored = arranged(model, labelled.expand_dims([Inner.ROW]), name)
    held, stored = np.ma.filled(np.ma.asarray(held, float), np.nan).ravel(), stored.ravel()
    held = held.astype(stored.dtype) if stored.dtype == np.float32 else held
    return stored.dtype.kind not in "biuf" or np.array_equal(held, stored, equal_nan=True)
