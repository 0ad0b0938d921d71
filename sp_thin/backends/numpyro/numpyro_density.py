"""The density of a NumPyro model, compiled for many rows at once."""

import warnings
from collections.abc import Callable, Collection, Hashable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import util

from sp_thin.backends.density import (
    ROUND,
    Density,
    FittedValues,
    Formula,
    LogDensity,
    NoGradientError,
    Position,
    UnusableError,
    Values,
    needed,
    require_shape,
    values_of,
)
from sp_thin.backends.numpyro.sites import Sites
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.exceptions import gist_of
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

Tree = dict[str, Any]  # arrays by site


class NumPyroDensity(Density):
    """A model, in the precision that it was sampled in. Discrete sites are conditioned on."""

    def __init__(self, sites: Sites, dtype: np.dtype) -> None:
        self.sites, self.dtype, self._functions = sites, dtype, dict[Hashable, Any]()
        self._examples = sites.smooth | sites.discrete
        with self._precision():
            shapes = jax.eval_shape(self._unconstrained, self._examples)
            # JAX lays the sites out in the order of their names.
            self._sizes = {name: shapes[name].size for name in sorted(shapes)}
            zeros = {name: np.zeros(shape.shape, dtype) for name, shape in shapes.items()}
            self._to_sites, self._to_given = ravel_pytree(zeros)[1], ravel_pytree(sites.discrete)[1]

    def _precision(self) -> Any:
        """Return the context in which JAX has the run's precision, for this thread alone."""
        return jax.enable_x64(self.dtype == np.float64)

    @property
    def names(self) -> list[str]:
        """The latent sites."""
        return list(self._examples)

    @property
    def epsilon(self) -> float:
        """That of the precision that it was sampled in."""
        return float(np.finfo(self.dtype).eps)

    @property
    def coordinates(self) -> list[Variable]:
        """Where each continuous site lies among the unconstrained coordinates."""
        starts = accumulate(self._sizes.values(), initial=0)
        return [Variable(name, next(starts), (size,)) for name, size in self._sizes.items()]

    def _by_row(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> Any:
        """Apply a function of one row to all the rows. It is compiled for two sizes of batch."""
        compiled = self._functions.setdefault(key, jax.jit(jax.vmap(function)))
        size, parts = len(jax.tree.leaves(arguments)[0]), []
        with self._precision(), warnings.catch_warnings(), stage("running the model"):
            warnings.simplefilter("ignore")  # of values outside a support, which come back as NaN
            for part in slices(size, ROUND):
                rows = np.resize(np.arange(part.start, part.stop), 1 if size == 1 else ROUND)
                parts.append(compiled(*jax.tree.map(lambda x, rows=rows: x[rows], arguments)))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:size], *parts)

    def _conditioned(self, values: Tree) -> Any:
        return handlers.condition(self.sites.model, {k: values[k] for k in self.sites.discrete})

    def _unconstrained(self, values: Tree) -> Tree:
        smooth = {name: values[name] for name in self.sites.smooth}
        return util.unconstrain_fn(self._conditioned(values), (), {}, smooth)

    def _arrays(self, values: Values) -> Tree:
        arrays = {}
        for name, example in self._examples.items():
            dtype = self.dtype if name in self.sites.smooth else example.dtype
            arrays[name] = needed(values, name).values.astype(dtype, copy=False)
            require_shape(name, example.shape, arrays[name])
        return arrays

    def position(self, values: Values) -> Position:
        """Apply each site's transform, whose bounds may depend on the others."""

        def flat(row: Tree) -> tuple[Any, Any]:
            given = {name: row[name] for name in self.sites.discrete}
            return ravel_pytree(self._unconstrained(row))[0], ravel_pytree(given)[0]

        where, given = self._by_row("forward", flat, self._arrays(values))
        return Position(where.astype(np.float64), given)

    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Apply the inverse of each site's transform."""

        def constrained(row: Any) -> Tree:
            return util.constrain_fn(self.sites.model, (), {}, self._to_sites(row))

        return self._by_row("backward", constrained, where.astype(self.dtype))

    def fitted(self) -> FittedValues | None:
        """Return the arrays that the observed sites' distributions hold."""

        def at(row: Any) -> Any:
            values = util.constrain_fn(self.sites.model, (), {}, self._to_sites(row))
            trace = handlers.trace(handlers.substitute(self.sites.model, values)).get_trace()
            return ravel_pytree([trace[name]["fn"] for name in self.sites.observed])[0]

        def of_rows(where: Array) -> Array:
            return self._by_row("fitted values", at, where.astype(self.dtype))

        return of_rows if self.sites.observed else None

    def _density(self, jacobian: bool, where: Any, given: Any) -> Any:
        model, sites = self._conditioned(self._to_given(given)), self._to_sites(where)
        if jacobian:
            return -util.potential_energy(model, (), {}, sites)
        return util.log_density(model, (), {}, util.constrain_fn(model, (), {}, sites))[0]

    def _log_density(self, key: Hashable, function: Any, position: Position) -> tuple[Array, Any]:
        return self._by_row(key, function, position.where.astype(self.dtype), position.given)

    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Return minus the potential energy, or without the Jacobian the joint density."""

        def alone(where: Any, given: Any) -> tuple[Any, None]:
            return self._density(jacobian, where, given), None

        return partial(self._log_density, ("density", jacobian), alone)

    def with_gradient(self) -> LogDensity:
        """Return the same with its gradient in the continuous sites."""
        both = jax.value_and_grad(partial(self._density, True))
        at = partial(self._log_density, "density and gradient", both)
        try:
            at(self._example())
        except Exception as error:  # as for a while loop, which has only forward derivatives
            raise NoGradientError(f"differentiating the model raised {gist_of(error)}") from error
        return at

    def _example(self) -> Position:
        return self.position({k: xr.DataArray(np.stack([x, x])) for k, x in self._examples.items()})

    def require_energy(self, z: Tree, energy: Array) -> None:
        """Say so if the model no longer has the `energy` that a run found at its points `z`."""
        rows = [np.reshape(z[name], (energy.size, size)) for name, size in self._sizes.items()]
        where = np.hstack(rows)
        density, _ = self.log_density()(Position(where, where[:, :0]))
        if not np.allclose(-density, energy.ravel(), 100 * self.epsilon, 300 * self.epsilon**0.5):
            raise UnusableError("the model or its data have changed since the run")

    def changed_data(self, stored: Values) -> list[str]:
        """Compare the observations, in the precision of the run."""
        held = {k: x.ravel().astype(self.dtype) for k, x in self.sites.observed.items()}
        given = {k: stored[k].values.ravel().astype(self.dtype) for k in held if k in stored}
        return [k for k in given if not np.array_equal(held[k], given[k], equal_nan=True)]

    def formulas(self, group: str | None) -> list[Formula]:
        """Try the sites' log densities in another group, and the deterministic sites in any."""
        values = partial(self._of_sites, False, [*self.sites.deterministic])
        densities = partial(self._of_sites, True, [*self.sites.observed, *self.names])
        return [values] if group is None else [densities, values]

    def _of_sites(
        self, as_densities: bool, known: list[str], names: Sequence[str], draws: xr.Dataset
    ) -> dict[str, Array]:
        if not (chosen := [name for name in names if name in known]):
            return {}

        def at(row: Tree) -> Tree:
            trace = handlers.trace(handlers.substitute(self.sites.model, row)).get_trace()
            found = {name: trace[name]["value"] for name in chosen}
            return {k: trace[k]["fn"].log_prob(x) if as_densities else x for k, x in found.items()}

        arrays = self._arrays(values_of(draws, self.names))
        return self._by_row((as_densities, *chosen), at, arrays)
