"""A BridgeStan model."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from sp_thin.backends.density import (
    Density,
    FittedValues,
    Formula,
    LogDensity,
    Position,
    Values,
    counted,
    needed,
    require_shape,
    row_by_row,
    values_of,
)
from sp_thin.data.containers.layout import as_columns
from sp_thin.data.io.tables.variables import COMPLEX, split_name
from sp_thin.numerics.matrix.rounding import restored
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.types import Array

LOG_DENSITY = re.compile(r"log_?(lik|prior|prob)|^lprior$|^lp_?$")


class StanDensity(Density):
    """A BridgeStan model, which lists all its variables in one vector, parameters first."""

    def __init__(self, model: Any) -> None:
        self.model = model
        # For each variable, the place in that vector of each of its elements.
        self.places = _places(model.param_names(include_tp=True, include_gq=True))

    def _among_first(self, count: int) -> list[str]:
        return [name for name, places in self.places.items() if places.min() < count]

    @property
    def names(self) -> list[str]:
        """The parameters."""
        return self._among_first(self.model.param_num())

    @property
    def generated(self) -> list[str]:
        """The generated quantities."""
        return list(self.places)[len(self._among_first(self.model.param_num(include_tp=True))) :]

    @property
    def coordinates(self) -> list[Variable]:
        """Where each parameter lies among the unconstrained coordinates."""
        places = _places(self.model.param_unc_names())
        return [Variable(name, int(at.min()), (at.size,)) for name, at in places.items()]

    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Return any of the program's variables. A row that Stan rejects is NaN."""
        blocks = {
            "include_tp": not set(names) <= set(self.names),
            "include_gq": not set(names).isdisjoint(self.generated),
        }
        rng = self.model.new_rng(0)
        flat = np.full((len(where), self.model.param_num(**blocks)), np.nan)
        for row in counted(len(where), "running the model"):
            with suppress(RuntimeError):
                flat[row] = self.model.param_constrain(where[row].copy(), rng=rng, **blocks)
        return {name: flat[:, self.places[name]] for name in names}

    def fitted(self) -> FittedValues | None:
        """Return the transformed parameters and generated quantities, but for log-likelihoods."""
        own = self.names
        names = [name for name in self.places if name not in own and not LOG_DENSITY.search(name)]

        def of_rows(where: Array) -> Array:
            found = self.parameters_at(where, names).values()
            return np.hstack([values.reshape(len(where), -1) for values in found])

        return of_rows if names else None

    def places_of(self, array: xr.DataArray) -> Array:
        """Return where a variable keeps each of the model's cells, even if it was flattened."""
        places, model = np.arange(array[0].size), self.places.get(str(array.name))
        if array.ndim == 2 and model is not None and model.size == places.size:
            return places.reshape(model.shape, order="F")
        return places.reshape(array.shape[1:])

    def position(self, values: Values) -> Position:
        """Unconstrain each row. One that rounding has put outside its constraints is restored."""
        arrays = {name: self._shaped(name, needed(values, name).values) for name in self.names}
        size = len(next(iter(arrays.values())))
        where = np.full((size, self.model.param_unc_num()), np.nan)
        for inward in (None, 0.0, 1e-6):
            if not len(rows := np.flatnonzero(~np.isfinite(where).all(axis=1))):
                break
            flat = np.empty((len(rows), self.model.param_num()))
            for name, array in arrays.items():
                array = array if inward is None else restored(array, inward)
                flat[:, self.places[name]] = array[rows]
            for row in counted(len(rows), "unconstraining"):
                with suppress(RuntimeError):
                    where[rows[row]] = self.model.param_unconstrain(flat[row])
        rng = np.random.default_rng(0)
        for columns in self._unit_vectors:
            levels = (rng.permutation(size)[:, None] + 0.5) / size
            where[:, columns] *= np.sqrt(2 * gammaincinv(len(columns) / 2, levels))
        return Position(where, where[:, :0])

    @cached_property
    def _unit_vectors(self) -> list[Array]:
        """The coordinates of each `unit_vector`.

        Stan samples it with a length that it does not store. That length has a chi distribution,
        independent of all else, so `position` gives each row a new one.
        """
        anywhere = np.random.default_rng(0).normal(size=(1, self.model.param_unc_num()))
        values, found = self.parameters_at(anywhere, self.names), []
        for variable in self.coordinates:
            value = np.atleast_1d(values[variable.name][0]) if variable.name in values else None
            if value is not None and value.size == variable.shape[0]:
                columns = np.arange(variable.start, variable.columns.stop)
                if np.abs(np.linalg.norm(value, axis=-1) - 1).max() < 1e-12:
                    found += list(columns.reshape(-1, value.shape[-1]))
        return found

    @property
    def hidden_sd(self) -> float:
        """The sd of the difference between two sets of the unit vectors' -length^2 / 2."""
        return float(np.sqrt(sum(map(len, self._unit_vectors))))

    def _shaped(self, name: str, values: Array) -> Array:
        shape = self.places[name].shape
        if values.dtype.kind == "c":
            values = as_columns(values[None])[0].reshape(*values.shape, 2)
        if values.ndim == 2 and values.shape[1] == np.prod(shape):  # flattened, as Stan lists it
            values = values.reshape(len(values), *shape, order="F")
        require_shape(name, shape, values)
        return values.astype(np.float64)

    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Return BridgeStan's `log_density`."""
        density = partial(self.model.log_density, jacobian=jacobian)
        return row_by_row(partial(_at, lambda where: (density(where), None)))

    def with_gradient(self) -> LogDensity:
        """Return BridgeStan's `log_density_gradient`."""
        return row_by_row(partial(_at, partial(self.model.log_density_gradient, jacobian=True)))

    def formulas(self, group: str | None) -> list[Formula]:
        """Try its variables by name, and then each generated one: ArviZ may rename `log_lik`."""
        return [partial(self._written, k) for k in [None, *(self.generated if group else ())]]

    def _written(
        self, variable: str | None, names: Sequence[str], draws: xr.Dataset
    ) -> dict[str, Array]:
        """Return the program's variables of these names, or else one `variable` under them all."""
        sources = {name: variable or name for name in names if variable or name in self.places}
        where = self.position(values_of(draws, self.names)).where
        values = self.parameters_at(where, sources.values()) if sources else {}
        return {name: values[source] for name, source in sources.items()}


def _places(columns: list[str]) -> dict[str, Array]:
    """Return each variable's column numbers, in its own shape."""
    indices: dict[str, dict[int, list[int]]] = {}
    for column, (name, index) in enumerate(map(split_name, columns)):
        at = [COMPLEX.index(k) if k in COMPLEX else int(k) - 1 for k in index]
        indices.setdefault(name, {})[column] = at
    places = {}
    for name, by_column in indices.items():
        cells = np.array(list(by_column.values()), int)
        grid = np.empty((1, *(cells.max(axis=0) + 1)), np.intp)
        grid[np.zeros(len(cells), int), *cells.T] = list(by_column)
        places[name] = grid[0, ...]
    return places


def _at(function: Any, where: Array, given: Array) -> tuple[float, Array | None]:
    try:
        return function(np.ascontiguousarray(where))
    except RuntimeError:  # Stan rejects the point
        return -np.inf, None
