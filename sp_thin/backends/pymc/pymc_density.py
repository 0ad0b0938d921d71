"""A PyMC model, of version 5 or 6."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.transforms import CircularTransform
from pymc.pytensorf import gradient, replace_vars_in_graphs, rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import ancestors
from pytensor.graph.utils import MethodNotDefined

from sp_thin.backends.density import (
    Density,
    FittedValues,
    Formula,
    LogDensity,
    NoGradientError,
    Position,
    Values,
    counted,
    needed,
    require_shape,
    row_by_row,
    values_of,
)
from sp_thin.backends.pymc import graphs
from sp_thin.backends.pymc.compiled import Functions, functions_of
from sp_thin.backends.pymc.graphs import plain_tensor
from sp_thin.backends.pymc.model_data import arranged, observations, same_data
from sp_thin.data.containers.label_order import are_the_same
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage
from sp_thin.types import Array


@dataclass(frozen=True)
class PyMCDensity(Density):
    """A PyMC model. Discrete variables and angles have no gradient, and are conditioned on."""

    model: Any
    free: tuple[Any, ...]  # the free variables that were sampled

    @property
    def predicts(self) -> bool:
        """PyMC can draw any of its variables."""
        return True

    @property
    def names(self) -> list[str]:
        """The free variables."""
        return [rv.name for rv in self.free]

    @cached_property
    def observed(self) -> list[Any]:
        """The observed variables, without those that PyMC 5 appends to them when it predicts."""
        model, entries = self.model, dict.fromkeys(self.model.observed_RVs)
        return [rv for rv in entries if rv in model.rvs_to_values and rv not in model.free_RVs]

    @cached_property
    def smooth(self) -> list[Any]:
        """The free variables that have a gradient."""
        transforms = self.model.rvs_to_transforms
        continuous = (rv for rv in self.free if rv.dtype.startswith("float"))
        return [rv for rv in continuous if not isinstance(transforms.get(rv), CircularTransform)]

    @cached_property
    def ordered(self) -> list[Any]:
        """The free variables in the order of a `Position`: the smooth ones first."""
        return [*self.smooth, *(rv for rv in self.free if rv not in self.smooth)]

    @property
    def terms(self) -> list[Any]:
        """The variables whose log densities add up to the posterior's."""
        return [*self.free, *self.observed, *self.model.potentials]

    def as_sampled(self, present: Collection[Hashable]) -> Density:
        """Leave out the absent variables that nothing else depends on, such as forecasts."""
        if not (sampled := [rv for rv in self.free if rv.name in present]):
            return self
        parents = set(ancestors([*sampled, *self.observed, *self.model.potentials]))
        return replace(self, free=tuple(rv for rv in self.free if rv in parents))

    def changed_data(self, stored: Values) -> list[str]:
        """Compare the observations, and the data variables that the density depends on."""
        return self._changed(observations(self.model) | self._data_behind(self.terms), stored)

    def fault_of_predictions(self, stored: Values, data: Values) -> str:
        """Compare the data variables that the predictions depend on, and then their labels."""
        variables = [self.model[name] for name in stored if name in self.model.named_vars]
        if changed := self._changed(self._data_behind(variables), data):
            return f"the predictions are for other values of {listed(changed)}"
        unknown = [name for name, array in stored.items() if not self._has(array)]
        return f"the model does not predict the cells of {listed(unknown)}" if unknown else ""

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

    def _has(self, array: xr.DataArray) -> bool:
        """Tell whether a stored variable has the model's labels, where both have any."""
        pairs = ((self.model.coords.get(dim), array.indexes.get(dim)) for dim in array.dims[1:])
        return all(a is None or b is None or are_the_same(a, b) for a, b in pairs)

    def places_of(self, array: xr.DataArray) -> Array:
        """Return where a variable keeps each of the model's cells, by dim and by label."""
        places = np.arange(array[0].size).reshape(1, *array.shape[1:])
        return arranged(self.model, array[:1].copy(data=places), str(array.name))[0]

    @cached_property
    def _functions(self) -> Functions:
        return functions_of(self.model, self.terms)

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """Return what `make` compiles, which is kept while the model stays as it is."""
        if key not in self._functions:
            with stage("compiling the model"):
                self._functions[key] = make()
        return self._functions[key]

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each free variable, and of its unconstrained value."""
        return self.once("shapes", self._find_shapes)

    def _find_shapes(self) -> dict[str, tuple[int, ...]]:
        values = self.model.rvs_to_values
        tensors = {values[rv].name: graphs.unconstrained(self.model, rv, rv) for rv in self.ordered}
        tensors |= {rv.name: plain_tensor(rv) for rv in self.ordered}
        function = pytensor.function(
            [],
            [tensor.shape for tensor in tensors.values()],
            givens=[(rv, values[rv]) for rv in self.observed],
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
        return {k: tuple(map(int, shape)) for k, shape in zip(tensors, function(), strict=True)}

    def arrays(self, values: Values) -> dict[str, Array]:
        """Return the free variables, each with the model's order of dims and of labels."""
        return {name: arranged(self.model, needed(values, name), name) for name in self.names}

    def position(self, values: Values) -> Position:
        """Apply each variable's transform, whose bounds may depend on the others."""
        arrays, shapes = self.arrays(values), self._shapes
        for name, array in arrays.items():
            require_shape(name, shapes[name], array)
        rows = len(arrays[self.ordered[0].name])
        constrained = np.hstack([arrays[rv.name].reshape(rows, -1) for rv in self.ordered])
        (flat,) = self.once("forward", self._forward)(constrained)
        width = sum(map(self._size, self.smooth))
        return Position(
            np.ascontiguousarray(flat[:, :width]), np.ascontiguousarray(flat[:, width:])
        )

    def _size(self, rv: Any) -> int:
        return int(np.prod(self._shapes[self.model.rvs_to_values[rv].name]))

    @property
    def coordinates(self) -> list[Variable]:
        """Where each differentiable variable lies among the unconstrained coordinates."""
        sizes = [self._size(rv) for rv in self.smooth]
        places = zip(self.smooth, accumulate(sizes, initial=0), sizes, strict=False)
        return [Variable(rv.name, start, (size,)) for rv, start, size in places]

    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Apply the inverse of each variable's transform."""

        def compiled() -> Any:
            tensors = map(plain_tensor, self.model.replace_rvs_by_values(self.ordered))
            return graphs.at_all_rows(*graphs.of_one_vector([*tensors], self._unconstrained))

        values = self.once("backward", compiled)(where)
        return {rv.name: rows for rv, rows in zip(self.ordered, values, strict=True)}

    def fitted(self) -> FittedValues | None:
        """Return the continuous inputs of the observed variables that depend on a free one."""
        tensors = graphs.distribution_parameters(self.observed, self.ordered)
        if not tensors:
            return None

        def compiled() -> Any:
            flat = pt.concatenate([tensor.ravel().astype("float64") for tensor in tensors])
            return self._of_flat_values(self.model.replace_rvs_by_values([flat]))

        function = self.once("fitted values", compiled)
        return lambda where: np.array([function(row.copy())[0] for row in where])

    def _forward(self) -> Any:
        inputs = {rv: rv.type() for rv in self.ordered}
        outputs = [
            graphs.unconstrained(self.model, *pair).ravel().astype("float64")
            for pair in inputs.items()
        ]
        (flat,) = replace_vars_in_graphs([pt.concatenate(outputs)], inputs)
        shapes = {value: self._shapes[rv.name] for rv, value in inputs.items()}
        return graphs.at_all_rows(*graphs.of_one_vector([flat], shapes))

    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Compile the log density alone."""

        def compiled() -> Any:
            return self._of_flat_values([self.model.logp(self.terms, jacobian=jacobian)])

        return row_by_row(partial(_at, self.once(("density", jacobian), compiled)))

    def with_gradient(self) -> LogDensity:
        """Compile the log density with its gradient in the smooth variables."""

        def compiled() -> Any:
            density = self.model.logp(self.terms)
            values = [self.model.rvs_to_values[rv] for rv in self.smooth]
            return self._of_flat_values([density, _gradient(density, values)])

        return row_by_row(partial(_at, self.once("density and gradient", compiled)))

    def formulas(self, group: str | None) -> list[Formula]:
        """Try the log densities in another group, and the derived variables in any."""
        kinds = [graphs.derived] if group is None else [graphs.log_densities, graphs.derived]
        return [partial(self._evaluated, kind) for kind in kinds]

    def _evaluated(
        self, kind: graphs.Kind, names: Sequence[str], draws: xr.Dataset
    ) -> dict[str, Array]:
        """Return the (draw, ...) values of those of the names that are of one kind."""
        known, outputs = kind(self.model, self.ordered, self.observed, names)
        if not known:
            return {}
        compiled = partial(graphs.compiled, self.model, self.ordered, self.observed, outputs)
        function = self.once((kind, *known), compiled)
        arrays = self.arrays(values_of(draws, self.names))
        inputs = [arrays[rv.name].astype(rv.dtype, order="C") for rv in self.ordered]
        rows = counted(len(inputs[0]), "running the model")
        found = [function(*(array[row, ...] for array in inputs)) for row in rows]
        return dict(zip(known, map(np.array, zip(*found, strict=True)), strict=True))

    def _of_flat_values(self, outputs: list[Any]) -> Any:
        """Compile graphs as a function of one vector of all the unconstrained values."""
        flat, outputs = graphs.of_one_vector(outputs, self._unconstrained)
        function = self.model.compile_fn(outputs, inputs=[flat], point_fn=False)
        function.trust_input = True
        return function

    @property
    def _unconstrained(self) -> dict[Any, tuple[int, ...]]:
        """Each free variable's unconstrained value, with its shape."""
        values = map(self.model.rvs_to_values.get, self.ordered)
        return {value: self._shapes[value.name] for value in values}


def _gradient(density: Any, values: list[Any]) -> Any:
    try:
        return gradient(rewrite_pregrad(density), values)
    except (NotImplementedError, MethodNotDefined, NullTypeGradError):
        raise NoGradientError("the model has none for one of its operations") from None
    except Exception as error:  # as from a fault in the `grad` of a user's own operation
        raise NoGradientError(f"differentiating the model raised {error!r}") from error


def _at(function: Any, where: Array, given: Array) -> tuple[float, Array | None]:
    try:
        density, *slope = function(np.concatenate([where, given]))
    except (np.linalg.LinAlgError, FloatingPointError, ValueError, AssertionError):
        return -np.inf, None
    return float(density), slope[0] if slope else None
