"""Give a PyMC model new data for a while, and leave it as it was."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors
from pytensor.tensor.shape import Shape, Shape_i

from sp_thin.data.containers.label_order import are_the_same, order_of
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array


def read_by(outputs: Iterable[Any], blockers: Iterable[Any] = ()) -> set[Any]:
    """Return the tensors whose values the outputs depend on, and not just their shapes."""
    outputs, blockers = list(outputs), list(blockers)
    every = ancestors(outputs, blockers)
    shapes = [
        tensor for tensor in every if tensor.owner and isinstance(tensor.owner.op, Shape | Shape_i)
    ]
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
        str(shared_data.name): shared_data
        for shared_data in model.data_vars
        if isinstance(shared_data, SharedVariable)
    }
    values, coords = _arrays(model, _named(data, containers))
    shared = [*containers.values(), *model.dim_lengths.values()]
    saved = {
        shared_data: shared_data.get_value(borrow=True)
        for shared_data in shared
        if isinstance(shared_data, SharedVariable)
    }
    labels, left = dict(model.coords), set()
    try:
        for name, container in containers.items():
            dims = model.named_vars_to_dims.get(name) or [None] * container.ndim
            if name not in values and not coords.keys().isdisjoint(dims):
                values[name] = np.zeros((), container.dtype)
                left.add(container)
            if name in values and not values[name].ndim:  # one number stands for all
                lengths = zip(dims, saved[container].shape, strict=True)
                shape = [len(coords[dim]) if dim in coords else old for dim, old in lengths]
                values[name] = np.full(shape, values[name])
        for name, array in values.items():
            model.set_data(name, _stored_as(containers[name], array), coords=coords)
        yield left
    finally:
        for container, value in saved.items():
            container.set_value(value, borrow=True)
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

    Labels that are known already are matched. Others are taken from the model's own dims in a
    DataArray, and a new length without them is numbered from 0.
    """
    dims_of, coords = model.named_vars_to_dims, dict[Any, pd.Index]()
    data = {name: _in_order(new_values, dims_of.get(name, ())) for name, new_values in data.items()}
    for name, given in data.items():
        for dim, index in getattr(given, "indexes", {}).items():
            if dim in dims_of.get(name, ()) and not are_the_same(
                _labels(model, coords, dim), index
            ):
                if dim in coords:
                    raise ValueError(f"The data have two sets of labels for {dim!r}. Give one.")
                coords[dim] = index

    values = {name: np.asarray(new_values) for name, new_values in data.items()}
    moved, plain, numbered, first = set(), set(), set(), dict[Any, pd.Index]()
    for name, given in data.items():
        for axis, (dim, index) in enumerate(zip(dims_of.get(name, ()), _axes(given), strict=False)):
            if not dim:
                continue
            if dim not in coords and values[name].shape[axis] != model.dim_lengths[dim].eval():
                coords[dim] = pd.RangeIndex(values[name].shape[axis])
                numbered.add(dim)
            known = _labels(model, coords, dim)
            order = None if index is None or dim in numbered else order_of(known, index)
            if order is None:
                plain.add(dim)
                other = None if index is None else first.setdefault(dim, index)
                for labels in () if index is None else [other, *[known] * (dim not in numbered)]:
                    _refuse_partial_match(name, dim, index, labels)
                if other is not None and are_the_same(other, index) and not other.equals(index):
                    raise ValueError(
                        f"Along {dim!r}, the data have the same labels in different orders. Sort "
                        "them alike."
                    )
            elif (np.diff(order) != 1).any():
                values[name] = values[name].take(order, axis)
                moved.add(dim)
    if unclear := sorted(moved & plain):
        raise ValueError(
            f"Along {listed(unclear)}, some of the data have labels in another order than the "
            "model's, and others have none. Give them all labels, or give them all as plain arrays."
        )
    return values, coords


def _refuse_partial_match(name: str, dim: str, given: pd.Index, known: pd.Index) -> None:
    """Refuse labels that would go by position, though some of them are known ones.

    The numbers that pandas gives to rows without labels are no labels.
    """
    if any(isinstance(x, pd.RangeIndex) and (x.start, x.step) == (0, 1) for x in (given, known)):
        return
    ours, theirs = ([str(x).strip().casefold() for x in labels] for labels in (given, known))
    if ours != theirs and not are_the_same(known, given) and not set(ours).isdisjoint(theirs):
        odd = [label for label in given if label not in known] or given[given.duplicated()]
        raise ValueError(
            f"Along {dim!r}, the labels of {name!r} match only some of {listed(known)}: it has "
            f"{listed(odd)}. Spell them alike, or give a plain array to go by position."
        )


def _in_order(given: Any, dims: Sequence[Any]) -> Any:
    is_named = isinstance(given, xr.DataArray) and set(given.dims) == set(dims)
    return given.transpose(*dims) if is_named else given


def _axes(given: Any) -> list[pd.Index | None]:
    """Return the labels of each axis, where it has any."""
    if isinstance(given, xr.DataArray):
        return [given.indexes.get(dim) for dim in given.dims]
    return given.axes if isinstance(given, pd.Series | pd.DataFrame) else [None] * np.ndim(given)


def _labels(model: Any, changed: Mapping[Any, pd.Index], dim: Any) -> pd.Index:
    return changed[dim] if dim in changed else pd.Index(list(model.coords.get(dim) or ()))


def _stored_as(container: Any, array: Array) -> Array:
    """Return values that a container of whole numbers or truth values takes, if they are such."""
    if np.dtype(container.dtype).kind == "f":
        return array
    with np.errstate(invalid="ignore"):
        cast = array.astype(container.dtype)
    if not np.array_equal(cast, array):
        raise ValueError(
            f"The model holds {container.name!r} as {container.dtype}, which the new values do not "
            "fit. Give its pm.Data floats when you build the model."
        )
    return cast
