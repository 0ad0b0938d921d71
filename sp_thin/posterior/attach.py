"""Attach the user's own values, such as weights, to the draws that they were given for."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.posterior.container import SAMPLE_DIMS, Groups, is_pooled, with_sample_dims
from sp_thin.posterior.groups import flat_positions
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array


def by_stored_row(values: Any, groups: Groups, group: str, what: str, rank: int = 0) -> Array:
    """Return (stored row, ...) for values of `rank` further axes.

    Labelled values go by their labels. A flat array follows the input's own rows, before a table
    was sorted into chains or a `sample` dim was unstacked.
    """
    draws = groups.draws(group)
    shape = draws.sizes["chain"], draws.sizes["draw"]
    if isinstance(values, pd.Series):
        values = _from_series(values, groups)
    if isinstance(values, xr.DataArray) and _is_labelled(values, draws):
        own = with_sample_dims(values.to_dataset(name="given values"))
        if (positions := flat_positions(own, draws)) is None:
            raise ValueError(
                f"{what} and the data differ in their chains or draws; give both the same labels."
            )
        grid = own["given values"].transpose(*SAMPLE_DIMS, ...).values
        return grid.reshape(-1, *grid.shape[2:])[positions]

    array = np.asarray(values)
    if array.ndim == rank + 2 and array.shape[:2] == shape:
        return array.reshape(-1, *array.shape[2:])
    origins, size = _origins(groups, group, what)
    if array.ndim != rank + 1 or len(array) != size:
        raise ValueError(
            f"{what} must have one {'row' if rank else 'value'} a draw: {size:,} of them, or "
            f"{shape[0]:,} chains by {shape[1]:,} draws. The shape is {array.shape}."
        )
    return array if origins is None else array[origins]


def _is_labelled(values: xr.DataArray, draws: xr.Dataset) -> bool:
    if "draw" in values.dims:
        alone = "draw" in values.coords and values.sizes["draw"] == draws.sizes["draw"]
        return "chain" in values.dims or (alone and not is_pooled(draws))
    return "sample" in values.dims and all(dim in values.coords for dim in SAMPLE_DIMS)


def _from_series(values: pd.Series, groups: Groups) -> Any:
    """Match a Series to a DataFrame by its index, and to other draws by chain and draw levels."""
    index = groups.table.index if groups.table else None
    if index is not None and index.equals(values.index):
        return values.to_numpy()
    if index is not None and values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index).to_numpy()
    if set(values.index.names) == set(SAMPLE_DIMS):
        labels = {
            dim: ("sample", np.asarray(values.index.get_level_values(dim))) for dim in SAMPLE_DIMS
        }
        return xr.DataArray(values.to_numpy(), labels, "sample")
    return values.to_numpy()


def _origins(groups: Groups, group: str, what: str) -> tuple[Array | None, int]:
    """Return the input's own row behind each stored row, if they differ, and the input's size."""
    if groups.table:
        return groups.table.origins, groups.table.size
    given = groups.datasets[group]
    if "draw" not in given.dims:
        size = given.sizes["sample"]
        numbered = given.coords.to_dataset().assign({"row number": ("sample", np.arange(size))})
        return with_sample_dims(numbered)["row number"].values.ravel(), size
    turned = any(
        set(SAMPLE_DIMS) <= set(dims := variable.dims) and dims.index("draw") < dims.index("chain")
        for variable in given.data_vars.variables.values()
    )
    if turned and given.sizes["chain"] > 1:
        warn(
            f"The draws are stored as (draw, chain), and a flat array of {what} is read chain "
            "after chain. Give a DataArray with those dims to be sure of the order."
        )
    return None, given.sizes.get("chain", 1) * given.sizes["draw"]
