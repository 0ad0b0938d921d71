"""Which of a PyMC model's variables take their stored values, and which are drawn.

The rules are those of `pm.sample_posterior_predictive`. A variable is *volatile* if it is random
and not stored, or descends from one that is, or from data that have changed since the sampling.

- PyMC 5 draws every volatile variable again, and every one that is asked for.
- PyMC 6 computes volatile deterministics again, and always keeps a stored free variable.
"""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.sampling.forward import observed_dependent_deterministics
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, FunctionGraph, ancestors

from sp_thin.models.pymc_data import are_labels, arranged, same_data
from sp_thin.posterior.row_table import Inner
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.types import Array

KEEPS_FREE_VARIABLES = "freeze_vars" in inspect.signature(pm.sample_posterior_predictive).parameters


def outputs_of(model: Any, names: Sequence[str] | None, observed: xr.Dataset) -> list[Any]:
    """Return the variables asked for: by default the observed ones, and what follows from them."""
    if names is None:
        stored = [model[name] for name in observed.data_vars if name in model.named_vars]
        outputs = [*model.observed_RVs, *stored]
        outputs += observed_dependent_deterministics(model, outputs)
    elif unknown := [name for name in names if name not in model]:
        raise ValueError(
            f"var_names has {listed(unknown)}, and the model has only {listed(model.named_vars)}."
        )
    else:
        outputs = [model[name] for name in names]
    if not outputs:
        raise ValueError("The model has no observed variable; name what to predict in var_names.")
    return list(dict.fromkeys(outputs))


class Stored:
    """A result's `draws` and the `constant` data that they were sampled with, beside a model."""

    def __init__(self, model: Any, draws: xr.Dataset, constant: xr.Dataset) -> None:
        self.model, self.draws = model, draws
        coords = {**constant.indexes, **draws.indexes}
        self.changed_dims = {
            dim for dim in model.dim_lengths if dim in coords and not self._has(dim, coords[dim])
        }
        lengths = {length: dim for dim, length in model.dim_lengths.items() if dim in coords}
        data = {own: own.name for own in model.data_vars if own.name in constant}
        self.changed = {own: dim for own, dim in lengths.items() if dim in self.changed_dims}
        self.changed |= {
            own: name for own, name in data.items() if not self._is(own, constant[name])
        }
        self.unchanged = {*lengths, *data} - set(self.changed)

    def _has(self, dim: str, stored: pd.Index) -> bool:
        if (labels := self.model.coords.get(dim)) is None:
            return _value(self.model.dim_lengths[dim]) == len(stored)
        return are_labels(labels, stored)

    def _is(self, data: Any, stored: xr.DataArray) -> bool:
        return same_data(self.model, data.name, _value(data), stored)

    def values_for(self, outputs: Sequence[Any]) -> dict[Any, Array]:
        """Return the stored variables that the outputs are computed from, each as (point, ...)."""
        model, kept, volatile = self.model, set[Any](), set[Any]()
        free, random = set(model.free_RVs), set(model.basic_RVs)
        stored = {own for own in (*free, *model.deterministics) if own.name in self.draws}
        nodes = FunctionGraph(outputs=list(outputs), clone=False).toposort()
        roots = [own for own in ancestors(outputs) if own.owner is None]
        for own in (*roots, *(own for node in nodes for own in node.outputs)):
            if KEEPS_FREE_VARIABLES and own in free and own in stored:
                kept.add(own)
            elif (
                (own in random and own not in stored)
                or (not KEEPS_FREE_VARIABLES and any(own is output for output in outputs))
                or (not volatile.isdisjoint(own.owner.inputs) if own.owner else self._is_new(own))
            ):
                volatile.add(own)
            elif own in stored and (own in free or self._fits(own)):
                kept.add(own)
        for own in ancestors(outputs, kept & free):
            if own in kept and own in free:
                self._require_fit(own)
                self._warn_if_stale(own)
        return {own: self._rows(own) for own in ancestors(outputs, kept) if own in kept}

    def _is_new(self, root: Any) -> bool:
        """Tell whether a root holds data that may not be those of the sampling."""
        is_data = isinstance(root, SharedVariable) and hasattr(root.type, "dtype")
        return root in self.changed or (is_data and root not in self.unchanged)

    def _rows(self, variable: Any) -> Array:
        array = self.draws[variable.name].transpose("chain", "draw", ...)
        dims = array.dims[2:]
        values = array.values.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
        coords = {dim: array.indexes[dim].to_flat_index() for dim in dims if dim in array.indexes}
        labelled = xr.DataArray(values, coords, (Inner.ROW, *dims))
        return arranged(self.model, labelled, variable.name)

    def _shape(self, variable: Any) -> tuple[int | None, ...]:
        """Return a variable's shape in the model. A length that would be costly to find is None."""
        dims = self.model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        shape = tuple(
            int(_value(self.model.dim_lengths[dim])) if length is None and dim else length
            for length, dim in zip(variable.type.shape, dims, strict=True)
        )
        if None in shape and variable in self.model.free_RVs:
            return tuple(int(length.eval(mode="FAST_COMPILE")) for length in variable.shape)
        return shape

    def _fits(self, variable: Any) -> bool:
        ours, theirs = self._rows(variable).shape[1:], self._shape(variable)
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(length in (own, None) for own, length in pairs)

    def _require_fit(self, variable: Any) -> None:
        values = self._rows(variable)
        if not self._fits(variable):
            raise ValueError(
                f"The model's {variable.name!r} has the shape {self._shape(variable)}, and the "
                f"result's has {values.shape[1:]}. Give the model that was sampled. For new "
                "groups, add a variable of another name to it."
            )
        if np.dtype(variable.dtype).kind != "f" and not np.array_equal(values, values.round()):
            raise ValueError(
                f"The model's {variable.name!r} takes whole numbers, and the result's has others. "
                "Give the model that was sampled."
            )

    def _warn_if_stale(self, variable: Any) -> None:
        causes = self.changed_dims & {*self.model.named_vars_to_dims.get(variable.name, ())}
        causes |= {self.changed[own] for own in ancestors([variable]) if own in self.changed}
        if causes:
            warn(
                f"{variable.name!r} keeps its sampled values, though it depends on "
                f"{listed(sorted(causes))}, which changed. To draw it anew, add a variable of "
                "another name to the model."
            )


def _value(data: Any) -> Any:
    if isinstance(data, SharedVariable | Constant):
        return data.data if isinstance(data, Constant) else data.get_value(borrow=True)
    return data.eval(mode="FAST_COMPILE")
