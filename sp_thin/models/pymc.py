"""A PyMC model, of version 5 or 6."""

import threading
import warnings
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.logprob.transforms import CircularTransform
from pymc.pytensorf import gradient, replace_vars_in_graphs, rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import ancestors
from pytensor.graph.replace import clone_replace
from pytensor.tensor.sharedvar import TensorSharedVariable

from sp_thin.models.interface import MismatchError, Model, Position, Values, counted, needed
from sp_thin.posterior.row_table import Inner
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

# Each thread's last compiled model. A compiled function cannot serve two threads at once.
_last = threading.local()


class PyMCModel(Model):
    """Discrete variables and angles have no use for a gradient, and are conditioned on."""

    recomputes = True
    bambi: Any = None  # the Bambi model that built it, if any

    def __init__(self, model: Any) -> None:
        self.model = model
        # PyMC 5's `sample_posterior_predictive` appends what it predicts to the model's list.
        entries = dict.fromkeys(model.observed_RVs)
        self.observed = [
            rv for rv in entries if rv in model.rvs_to_values and rv not in model.free_RVs
        ]
        self._use(model.free_RVs)

    def _use(self, free: list[Any]) -> None:
        def is_smooth(rv: Any) -> bool:
            angle = isinstance(self.model.rvs_to_transforms.get(rv), CircularTransform)
            return rv.dtype.startswith("float") and not angle

        self.names = [rv.name for rv in free]
        self.smooth = [rv for rv in free if is_smooth(rv)]
        self.ordered = [*self.smooth, *(rv for rv in free if not is_smooth(rv))]
        self.terms = [*free, *self.observed, *self.model.potentials]
        self._compiled = _compiled_for(self.model, self.terms)

    def as_sampled(self, present: Collection[Hashable]) -> Model:
        """Leave out the absent variables that nothing else depends on, such as forecasts."""
        model = self.model
        sampled = [rv for rv in model.free_RVs if rv.name in present]
        if len(sampled) < len(model.free_RVs) and sampled:
            parents = set(ancestors([*sampled, *self.observed, *model.potentials]))
            self._use([rv for rv in model.free_RVs if rv in parents])
        return self

    def sampled(self, present: Collection[Hashable]) -> list[str]:
        """Return the stored variables from which all the others follow."""
        return self.names

    def changed_data(self, stored: Values) -> list[str]:
        """Compare the observations, and the data variables that the density depends on."""
        return self._changed(observations(self.model) | self._data_behind(self.terms), stored)

    def changed_inputs(self, names: Sequence[str], stored: Values) -> list[str]:
        """Compare the data variables that some of the model's variables depend on."""
        variables = [self.model[name] for name in names if name in self.model.named_vars]
        return self._changed(self._data_behind(variables), stored)

    def _data_behind(self, variables: list[Any]) -> dict[str, Array]:
        used = set(ancestors(variables))
        return {
            var.name: var.get_value() if hasattr(var, "get_value") else var.data
            for var in self.model.data_vars
            if var in used
        }

    def _changed(self, held: dict[str, Array], stored: Values) -> list[str]:
        return [
            name
            for name, values in held.items()
            if name in stored and not same_data(self.model, name, values, stored[name])
        ]

    def has(self, array: xr.DataArray) -> bool:
        """Tell whether a stored variable has the model's labels, where both have any."""
        pairs = ((self.model.coords.get(dim), array.indexes.get(dim)) for dim in array.dims[1:])
        return all(a is None or b is None or are_labels(a, b) for a, b in pairs)

    def places_of(self, array: xr.DataArray) -> Array:
        """Return where a (row, ...) variable keeps each of the model's cells within a row."""
        places = np.arange(array[0].size).reshape(1, *array.shape[1:])
        return arranged(self.model, array[:1].copy(data=places), str(array.name))[0]

    @property
    def differentiable(self) -> bool:  # type: ignore[override]
        """Whether every operation has a gradient."""
        return "no gradient" not in self._compiled

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what `make` compiles, which is kept while the model stays as it is."""
        if key not in self._compiled:
            with stage("compiling the model"):
                self._compiled[key] = make()
        return self._compiled[key]

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each free variable, and of its unconstrained value."""
        return self.once("shapes", self._find_shapes)

    def _find_shapes(self) -> dict[str, tuple[int, ...]]:
        values = self.model.rvs_to_values
        tensors = {values[rv].name: self.unconstrained(rv, rv) for rv in self.ordered}
        tensors |= {rv.name: plain_tensor(rv) for rv in self.ordered}
        function = pytensor.function(
            [],
            [tensor.shape for tensor in tensors.values()],
            givens=[(rv, values[rv]) for rv in self.observed],
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
        return {k: tuple(map(int, shape)) for k, shape in zip(tensors, function(), strict=True)}

    def unconstrained(self, rv: Any, value: Any) -> Any:
        """Return the graph of a free variable's transform at a value."""
        transform = self.model.rvs_to_transforms.get(rv)
        return plain_tensor(transform.forward(value, *rv.owner.inputs) if transform else value)

    def arrays(self, values: Values) -> dict[str, Array]:
        """Return the free variables, each with the model's order of dims and of labels."""
        return {name: arranged(self.model, needed(values, name), name) for name in self.names}

    def position(self, values: Values) -> Position:
        """Apply each variable's transform, whose bounds may depend on the others."""
        arrays, shapes = self.arrays(values), self._shapes
        for name, array in arrays.items():
            if array.shape[1:] != shapes[name]:
                raise MismatchError(
                    f"its {name!r} has the shape {shapes[name]}, and the draws' has "
                    f"{array.shape[1:]}"
                )
        inputs = [arrays[rv.name].astype(rv.dtype, order="C") for rv in self.ordered]
        forward = self.once("forward", self._forward)
        with np.errstate(all="ignore"):
            rows = counted(len(inputs[0]), "unconstraining")
            flat = np.array([forward(*[array[row, ...] for array in inputs]) for row in rows])
        width = sum(self._size(rv) for rv in self.smooth)
        return Position(
            np.ascontiguousarray(flat[:, :width]), np.ascontiguousarray(flat[:, width:])
        )

    def _size(self, rv: Any) -> int:
        return int(np.prod(self._shapes[self.model.rvs_to_values[rv].name]))

    def _forward(self) -> Any:
        inputs = {rv: rv.type() for rv in self.ordered}
        outputs = [self.unconstrained(*pair).ravel().astype("float64") for pair in inputs.items()]
        (flat,) = replace_vars_in_graphs([pt.concatenate(outputs)], inputs)
        function = pytensor.function(list(inputs.values()), flat, on_unused_input="ignore")
        function.trust_input = True
        return function

    def _compile(self, jacobian: bool) -> Any:
        flat, parts, start = pt.dvector(), {}, 0
        for rv in self.ordered:
            value, size = self.model.rvs_to_values[rv], self._size(rv)
            part = flat[start : start + size].reshape(self._shapes[value.name]).astype(value.dtype)
            parts[value], start = value.type.filter_variable(part), start + size
        density = self.model.logp(self.terms, jacobian=jacobian)
        outputs = [density]
        if self.smooth and jacobian and self.wants_gradients:
            values = [self.model.rvs_to_values[rv] for rv in self.smooth]
            try:
                outputs.append(gradient(rewrite_pregrad(density), values))
            except (NotImplementedError, NullTypeGradError, AttributeError):
                self._compiled["no gradient"] = True
        outputs = clone_replace(outputs, parts, rebuild_strict=False)
        function = self.model.compile_fn(outputs, inputs=[flat], point_fn=False)
        function.trust_input = True
        return function

    def at(self, where: Array, given: Array, jacobian: bool) -> tuple[float, Array | None]:
        """Return one point's log density and gradient."""
        key = "density", jacobian, jacobian and self.wants_gradients
        function = self.once(key, lambda: self._compile(jacobian))
        try:
            density, *slope = function(np.concatenate([where, given]))
        except (np.linalg.LinAlgError, FloatingPointError, ValueError, AssertionError):
            return -np.inf, None
        return float(density), slope[0] if slope else None


def arranged(model: Any, array: xr.DataArray, name: str) -> Array:
    """Return a variable, whose first dim runs along the rows, as a model lays out its `name`."""
    dims = model.named_vars_to_dims.get(name, ())
    if set(dims) == set(array.dims[1:]):
        array = array.transpose(array.dims[0], *dims)
        for dim in dims:
            labels, stored = model.coords.get(dim), array.indexes.get(dim)
            if labels is not None and stored is not None and same_labels(labels, stored):
                array = array.isel({dim: stored.get_indexer(list(labels))})
    return array.values


def same_labels(labels: Collection[Hashable], stored: pd.Index) -> bool:
    """Tell whether a model's labels are the stored ones, each once and in any order."""
    return stored.is_unique and len(stored) == len(labels) and {*stored} == {*labels}


def are_labels(labels: Collection[Hashable], stored: pd.Index) -> bool:
    """Tell the same, but allow labels to repeat if their order is the same."""
    index = pd.Index(list(labels))
    return index.equals(stored) or same_labels(index, stored)


def plain_tensor(value: Any) -> Any:
    """Return a tensor for one that may carry named dims."""
    return value if isinstance(value, pt.TensorVariable) else value.values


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


def _compiled_for(model: Any, terms: list[Any]) -> dict[Hashable, Any]:
    """Return the functions that this thread compiled for these very terms, transforms and data."""
    values = [model.rvs_to_values.get(term) for term in terms]
    transforms = [model.rvs_to_transforms.get(term) for term in terms]
    graph = [*ancestors([*terms, *(value for value in values if value is not None)]), *transforms]
    data = [var.get_value(borrow=True) for var in graph if isinstance(var, TensorSharedVariable)]
    state = [*map(id, graph), *((array.shape, hash(array.tobytes())) for array in data)]
    if getattr(_last, "state", None) != state:
        # The graph is held, so that no id can be used again.
        _last.state, _last.graph, _last.functions = state, graph, {}
    return _last.functions
