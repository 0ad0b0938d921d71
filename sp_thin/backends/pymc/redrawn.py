"""Which of a PyMC model's free variables take their stored values, and which are drawn.

Deterministics are always computed anew. A stored free variable is *stale* if it depends on data or
dims that have changed since the sampling, or on a variable that is drawn anew. `predict` refuses
it, unless it is named in `sample_vars`.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymc.sampling.forward import observed_dependent_deterministics
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors

from sp_thin.backends.pymc.model_data import arranged, same_data
from sp_thin.data.containers.label_order import are_the_same
from sp_thin.data.containers.row_table import Inner
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array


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


def asked_for(model: Any, sample_vars: Sequence[str]) -> set[Any]:
    """Return the variables to be drawn though they may be stored."""
    known = {*model.basic_RVs, *model.deterministics}
    if others := [name for name in sample_vars if name not in model or model[name] not in known]:
        raise ValueError(
            f"sample_vars has {listed(others)}, which is no random or deterministic variable of "
            "the model."
        )
    return {model[name] for name in sample_vars}


class StoredPosterior:
    """A result's `draws` and the `constant` data that they were sampled with, beside a model."""

    def __init__(self, model: Any, draws: xr.Dataset, constant: xr.Dataset) -> None:
        self.model, self.draws = model, draws
        coords = {**constant.indexes, **draws.indexes}
        self.changed_dims = {
            dim for dim in model.dim_lengths if dim in coords and not self._has(dim, coords[dim])
        }
        lengths = {length: dim for dim, length in model.dim_lengths.items() if dim in coords}
        data = {
            shared_data: shared_data.name
            for shared_data in model.data_vars
            if shared_data.name in constant
        }
        self.changed = {
            length_tensor: dim for length_tensor, dim in lengths.items() if dim in self.changed_dims
        }
        self.changed |= {
            shared_data: name
            for shared_data, name in data.items()
            if not self._is(shared_data, constant[name])
        }
        # What was sampled and is now fixed, as by pm.do.
        named = model.named_vars.items()
        self.changed |= {
            tensor: name for name, tensor in named if name in draws and not tensor.owner
        }
        self._reordered = {
            dim
            for dim, labels in model.coords.items()
            if dim in coords and labels is not None and not coords[dim].equals(pd.Index([*labels]))
        }

    def _has(self, dim: str, stored: pd.Index) -> bool:
        if (labels := self.model.coords.get(dim)) is None:
            return value_of(self.model.dim_lengths[dim]) == len(stored)
        return are_the_same(labels, stored)

    def _is(self, data: Any, stored: xr.DataArray) -> bool:
        return same_data(self.model, data.name, value_of(data), stored)

    def values_for(self, outputs: Sequence[Any], asked: Collection[Any]) -> dict[Any, Array]:
        """Return the stored variables that the outputs are computed from, each as (point, ...)."""
        stored = [rv for rv in self.model.free_RVs if rv.name in self.draws]
        anew = {rv for rv in stored if rv in asked}
        kept = set(stored) - anew
        needed = [tensor for tensor in ancestors(outputs, kept) if tensor in kept]
        for tensor in needed:
            self._require_fit(tensor)
            if causes := self._causes(tensor, anew):
                raise ValueError(
                    f"{tensor.name!r} was sampled with other values of {listed(sorted(causes))}. "
                    "To draw it anew, name it in sample_vars. To keep its values all the same, "
                    "predict with a model in which it is a pm.Flat without dims."
                )
        return {tensor: self._rows(tensor) for tensor in needed}

    def _causes(self, variable: Any, drawn: Collection[Any]) -> set[str]:
        """Return the names of what makes a variable stale."""
        dims_of, read = self.model.named_vars_to_dims, set(ancestors(variable.owner.inputs))
        dims = {*dims_of.get(variable.name, ())}
        causes = self.changed_dims & dims
        causes |= {self.changed[tensor] for tensor in read if tensor in self.changed}
        causes |= {tensor.name for tensor in read if tensor in drawn}
        if not dims:  # it cannot follow data that are in another order
            data = (
                shared_data.name
                for shared_data in self.model.data_vars
                if shared_data in read and variable.ndim
            )
            causes |= {name for name in data if self._reordered & {*dims_of.get(name, ())}}
        return causes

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
            int(value_of(self.model.dim_lengths[dim])) if length is None and dim else length
            for length, dim in zip(variable.type.shape, dims, strict=True)
        )
        if None in shape and variable in self.model.free_RVs:
            return tuple(int(length.eval(mode="FAST_COMPILE")) for length in variable.shape)
        return shape

    def _fits(self, variable: Any) -> bool:
        ours, theirs = self._rows(variable).shape[1:], self._shape(variable)
        pairs = zip(ours, theirs, strict=False)
        return len(ours) == len(theirs) and all(
            length in (length_tensor, None) for length_tensor, length in pairs
        )

    def _require_fit(self, variable: Any) -> None:
        values = self._rows(variable)
        if not self._fits(variable):
            raise ValueError(
                f"The model's {variable.name!r} has the shape {self._shape(variable)}, and the "
                f"result's has {values.shape[1:]}. Give the model that was sampled. To draw "
                "it anew, name it in sample_vars. For new groups beside the known ones, add a "
                "variable of another name."
            )
        if np.dtype(variable.dtype).kind != "f" and not np.array_equal(values, values.round()):
            raise ValueError(
                f"The model's {variable.name!r} takes whole numbers, and the result's has others. "
                "Give the model that was sampled."
            )


def value_of(data: Any) -> Any:
    """Return what a model's data or dim length holds now."""
    if isinstance(data, SharedVariable | Constant):
        return data.data if isinstance(data, Constant) else data.get_value(borrow=True)
    return data.eval(mode="FAST_COMPILE")
