"""A PyMC model, of version 5 or 6."""

from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import CircularTransform
from pymc.pytensorf import replace_vars_in_graphs
from pytensor.graph.replace import clone_replace

from sp_thin.models.interface import MismatchError, Model, Position, Values, counted, needed
from sp_thin.runtime.progress import stage
from sp_thin.types import Array


class PyMCModel(Model):
    """Discrete variables and angles have no use for a gradient, and are conditioned on."""

    def __init__(self, model: Any) -> None:
        self.model, self.names = model, [rv.name for rv in model.free_RVs]
        self._compiled = cache(self._compile)

        def is_smooth(rv: Any) -> bool:
            angle = isinstance(model.rvs_to_transforms.get(rv), CircularTransform)
            return rv.dtype.startswith("float") and not angle

        self.smooth = [rv for rv in model.free_RVs if is_smooth(rv)]
        self.ordered = [*self.smooth, *(rv for rv in model.free_RVs if not is_smooth(rv))]

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each free variable, and of its unconstrained value."""
        return {name: tuple(map(int, shape)) for name, shape in self.model.eval_rv_shapes().items()}

    def arrays(self, values: Values) -> dict[str, Array]:
        """Return the free variables, each with the model's order of dims and of labels."""
        return {name: self.arranged(needed(values, name), name) for name in self.names}

    def arranged(self, array: xr.DataArray, name: str) -> Array:
        """Return a variable as the model lays out its `name`."""
        dims = self.model.named_vars_to_dims.get(name, ())
        if set(dims) == set(array.dims[1:]):
            array = array.transpose("row", *dims)
            for dim in dims:
                labels, own = self.model.coords.get(dim), array.indexes.get(dim)
                if labels is not None and own is not None and own.is_unique and {*own} == {*labels}:
                    array = array.isel({dim: own.get_indexer(list(labels))})
        return array.values

    def position(self, values: Values) -> Position:
        """Apply each variable's transform, whose bounds may depend on the others."""
        arrays = self.arrays(values)
        for name, array in arrays.items():
            if array.shape[1:] != self._shapes[name]:
                raise MismatchError(
                    f"its {name!r} has the shape {self._shapes[name]}, and the draws' has "
                    f"{array.shape[1:]}"
                )
        inputs = [arrays[rv.name].astype(rv.dtype) for rv in self.ordered]
        with np.errstate(all="ignore"):
            rows = counted(len(inputs[0]), "unconstraining")
            flat = np.array([self._forward(*(own[row, ...] for own in inputs)) for row in rows])
        width = sum(self._size(rv) for rv in self.smooth)
        return Position(
            np.ascontiguousarray(flat[:, :width]), np.ascontiguousarray(flat[:, width:])
        )

    def _size(self, rv: Any) -> int:
        return int(np.prod(self._shapes[self.model.rvs_to_values[rv].name]))

    @cached_property
    def _forward(self) -> Any:
        inputs, outputs = {rv: rv.type() for rv in self.ordered}, []
        for rv, value in inputs.items():
            transform = self.model.rvs_to_transforms.get(rv)
            own = value if transform is None else transform.forward(value, *rv.owner.inputs)
            outputs.append(_plain(own).ravel().astype("float64"))
        (flat,) = replace_vars_in_graphs([pt.concatenate(outputs)], inputs)
        with stage("compiling the model"):
            return pytensor.function(list(inputs.values()), flat, on_unused_input="ignore")

    def _compile(self, jacobian: bool) -> Any:
        flat, parts, start = pt.dvector(), {}, 0
        for rv in self.ordered:
            value, size = self.model.rvs_to_values[rv], self._size(rv)
            part = flat[start : start + size].reshape(self._shapes[value.name]).astype(value.dtype)
            parts[value], start = value.type.filter_variable(part), start + size
        density = self.model.logp(jacobian=jacobian)
        outputs = [density]
        if self.smooth and jacobian:
            outputs.append(self.model.dlogp(self.smooth))
        with stage("compiling the model"):
            outputs = clone_replace(outputs, parts, rebuild_strict=False)
            return self.model.compile_fn(outputs, inputs=[flat], point_fn=False)

    def at(self, where: Array, given: Array, jacobian: bool) -> tuple[float, Array | None]:
        """Return one point's log density and gradient."""
        function = self._compiled(jacobian)
        try:
            density, *slope = function(np.concatenate([where, given]))
        except (np.linalg.LinAlgError, FloatingPointError, ValueError, AssertionError):
            return -np.inf, None
        return float(density), slope[0] if slope else None


def _plain(value: Any) -> Any:
    """Return a tensor for one that may carry named dims."""
    return value if isinstance(value, pt.TensorVariable) else value.values
