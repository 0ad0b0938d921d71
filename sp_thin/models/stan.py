"""A BridgeStan model."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from sp_thin.io.tables.groups.variables import COMPLEX, split_name
from sp_thin.models.interface import (
    LogDensity,
    MismatchError,
    Model,
    Position,
    Values,
    counted,
    needed,
)
from sp_thin.models.rounding import restored
from sp_thin.posterior.layout import as_columns
from sp_thin.types import Array


class StanModel(Model):
    """Its parameters are read in Stan's order, by their places in each variable."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.places: dict[str, dict[int, list[int]]] = {}
        for column, (name, index) in enumerate(map(split_name, model.param_names())):
            at = [COMPLEX.index(k) if k in COMPLEX else int(k) - 1 for k in index]
            self.places.setdefault(name, {})[column] = at

    @property
    def names(self) -> list[str]:
        """The parameters."""
        return list(self.places)

    def position(self, values: Values) -> Position:
        """Unconstrain each row. One that rounding has put outside its constraints is restored."""
        arrays = {name: self._shaped(name, needed(values, name).values) for name in self.names}
        size = len(next(iter(arrays.values())))
        where = np.full((size, self.model.param_unc_num()), np.nan)
        for inward in (None, 0.0, 1e-6):
            if not len(rows := np.flatnonzero(~np.isfinite(where).all(axis=1))):
                break
            flat = np.empty((len(rows), self.model.param_num()))
            for name, places in self.places.items():
                array = arrays[name] if inward is None else restored(arrays[name], inward)
                at = (slice(None), *np.array(list(places.values()), int).T)
                flat[:, list(places)] = array[rows][at].reshape(len(rows), -1)
            for row in counted(len(rows), "unconstraining"):
                with suppress(RuntimeError):
                    where[rows[row]] = self.model.param_unconstrain(flat[row])
        return Position(where, where[:, :0])

    def _shaped(self, name: str, values: Array) -> Array:
        shape = tuple(np.max(list(self.places[name].values()), axis=0).astype(int) + 1)
        if values.dtype.kind == "c":
            values = as_columns(values[None])[0].reshape(*values.shape, 2)
        if values.ndim == 2 and values.shape[1] == np.prod(shape):  # flattened, as Stan lists it
            values = values.reshape(len(values), *shape, order="F")
        if values.shape[1:] != shape:
            raise MismatchError(
                f"its {name!r} has the shape {tuple(map(int, shape))}, and the draws' has "
                f"{values.shape[1:]}"
            )
        return values.astype(np.float64)

    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Return BridgeStan's `log_density`."""
        return partial(_at, lambda where: (self.model.log_density(where, jacobian=jacobian), None))

    def with_gradient(self) -> LogDensity:
        """Return BridgeStan's `log_density_gradient`."""
        return partial(_at, partial(self.model.log_density_gradient, jacobian=True))


def _at(function: Any, where: Array, given: Array) -> tuple[float, Array | None]:
    try:
        return function(np.ascontiguousarray(where))
    except RuntimeError:  # Stan rejects the point
        return -np.inf, None
