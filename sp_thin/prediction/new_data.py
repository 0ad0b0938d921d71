"""Give a PyMC model new data for a while, and leave it as it was."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors
from pytensor.tensor.shape import Shape, Shape_i

from sp_thin.models.pymc_data import same_labels
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array


def read_by(outputs: Iterable[Any], blockers: Iterable[Any] = ()) -> set[Any]:
    """Return the tensors whose values the outputs depend on, and not just their shapes."""
    outputs, blockers = list(outputs), list(blockers)
    every = ancestors(outputs, blockers)
    shapes = [own for own in every if own.owner and isinstance(own.owner.op, Shape | Shape_i)]
    return set(ancestors(outputs, [*blockers, *shapes]))


@contextmanager
def holding(model: Any, data: Any) -> Iterator[set[Any]]:
    """Set the data. Yield the containers that lie along a changed dim and were not given.

    Those hold zeros of the new shape, which serves for observations that give only a shape.
    """
    if data is None:
        yield set()
        return
    containers: dict[str, Any] = {
        str(own.name): own for own in model.data_vars if isinstance(own, SharedVariable)
    }
    values, coords = _arrays(model, _named(data, containers))
    shared = [*containers.values(), *model.dim_lengths.values()]
    saved = {own: own.get_value(borrow=True) for own in shared if isinstance(own, SharedVariable)}
    labels, left = dict(model.coords), set()
    try:
        for name, own in containers.items():
            dims = model.named_vars_to_dims.get(name, ())
            if name not in values and not coords.keys().isdisjoint(dims):
                lengths = zip(dims, saved[own].shape, strict=True)
                shape = [len(coords[dim]) if dim in coords else old for dim, old in lengths]
                values[name] = np.zeros(shape, own.dtype)
                left.add(own)
        for name, array in values.items():
            model.set_data(name, array, coords=coords)
        yield left
    finally:
        for own, value in saved.items():
            own.set_value(value, borrow=True)
        model.coords.update(labels)


def _named(data: Any, containers: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(data, Mapping | pd.DataFrame):
        raise TypeError(
            "The data for a PyMC model must be a dict of {name: values} or a Dataset, not "
            f"{type(data).__name__}."
        )
    if unknown := [name for name in data if name not in containers]:
        held = f"only {listed(containers)}" if containers else "none"
        raise ValueError(
            f"The data have {listed(unknown)}. They can replace what is in a pm.Data, of which the "
            f"model has {held}."
        )
    return {str(name): data[name] for name in data}


def _arrays(model: Any, data: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, Any]]:
    """Return the values as the model lays them out, and the labels of the dims that change.

    Labels that are known already are matched. A new length without labels is numbered from 0.
    """
    values, coords = dict[str, Array](), dict[Any, pd.Index]()
    for name, given in sorted(data.items(), key=lambda item: not hasattr(item[1], "indexes")):
        dims = model.named_vars_to_dims.get(name, ())
        if isinstance(given, xr.DataArray) and set(given.dims) == set(dims):
            given = given.transpose(*dims)
            for dim, index in given.indexes.items():
                known = coords.get(dim, model.coords.get(dim))
                if known is not None and same_labels(known, index):
                    given = given.isel({dim: index.get_indexer(list(known))})
                elif known is None or not index.equals(pd.Index(list(known))):
                    if dim in coords:
                        raise ValueError(f"The data have two sets of labels for {dim!r}. Give one.")
                    coords[dim] = index
        values[name] = np.asarray(given)
    for name, array in values.items():
        for dim, length in zip(model.named_vars_to_dims.get(name, ()), array.shape, strict=False):
            if dim and dim not in coords and length != model.dim_lengths[dim].eval():
                coords[dim] = pd.RangeIndex(length)
    return values, coords
