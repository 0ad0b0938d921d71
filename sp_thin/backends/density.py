"""A model's posterior density, and its formulas for what was stored with the draws."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np
import xarray as xr

from sp_thin.data.containers.row_table import SAMPLE_DIMS, Inner
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Rows that are evaluated at once, between two updates of the progress bar.
ROUND = 100


class Position(NamedTuple):
    """Points in the model's unconstrained space. A row outside its support is NaN."""

    where: Array  # (row, coordinate): the unconstrained values, which have gradients
    given: Array  # (row, value): those that have none, such as discrete ones

    def take(self, rows: Array | slice) -> "Position":
        """Return some rows."""
        return Position(self.where[rows], self.given[rows])


# Variables by name. Those of draws have the first dim `Inner.ROW`.
Values = Mapping[Hashable, xr.DataArray]
# From up to `ROUND` rows to their log densities, which are -inf or NaN where the model rejects a
# row, and to their (row, coordinate) gradients or None.
LogDensity = Callable[[Position], tuple[Array, Array | None]]
# From some names and one chain of draws to the (draw, ...) values of those of the names that it
# knows, laid out as the model lays them out.
Formula = Callable[[Sequence[str], xr.Dataset], dict[str, Array]]
# From up to `ROUND` rows of unconstrained values to (row, value) numbers.
FittedValues = Callable[[Array], Array]


class UnusableError(ValueError):
    """The model cannot be evaluated at these draws, for the cause in the message."""


class MismatchError(UnusableError):
    """The draws have not the variables or the shapes of the model."""

    def __str__(self) -> str:
        return f"the model is another one: {self.args[0]}"


class NoGradientError(Exception):
    """The model cannot be differentiated, for the cause in the message."""


class Density(Protocol):
    """A posterior density on the unconstrained scale."""

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The variables that it reads, if they are there."""

    @property
    @abstractmethod
    def coordinates(self) -> list[Variable]:
        """Where each parameter lies among the unconstrained coordinates."""

    @abstractmethod
    def position(self, values: Values) -> Position:
        """Return the position of each row, or raise `UnusableError`."""

    @abstractmethod
    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Return the (row, ...) values of the `sampled` variables, which undoes `position`."""

    @abstractmethod
    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Return the log density alone."""

    @abstractmethod
    def with_gradient(self) -> LogDensity:
        """Return the log density with its Jacobian and its gradient, or raise `NoGradientError`."""

    @property
    def epsilon(self) -> float:
        """The relative precision in which the log density is computed."""
        return float(np.finfo(np.float64).eps)

    @property
    def hidden_sd(self) -> float:
        """The sd of a sampler's log density less this one, from coordinates it does not store."""
        return 0.0

    def as_sampled(self, present: Collection[Hashable]) -> "Density":
        """Return the model without what was added to it after these variables were sampled."""
        return self

    def sampled(self, present: Collection[Hashable]) -> list[str]:
        """Return the stored variables from which all the others follow."""
        return self.names

    def places_of(self, array: xr.DataArray) -> Array:
        """Return where a (row, ...) variable keeps each of the model's cells within a row."""
        return np.arange(array[0].size).reshape(array.shape[1:])

    def changed_data(self, stored: Values) -> list[str]:
        """Return the names of the density's data that are not the `stored` ones."""
        return []

    def formulas(self, group: str | None) -> list[Formula]:
        """Return the formulas to try for a stored group without noise. None is the posterior.

        One is used only if it gives the stored values at the draws.
        """
        return []

    def fitted(self) -> FittedValues | None:
        """Return the parameters of the observations' distributions, if it can tell them."""
        return None

    @property
    def predicts(self) -> bool:
        """Whether its backend's `scenarios` can draw stored predictions anew."""
        return False

    def fault_of_predictions(self, stored: Values, data: Values) -> str:
        """Say why stored predictions, made for some `data`, are not of the model's cells."""
        return ""


class Unusable(Density):
    """Stands for a model that can be evaluated nowhere, so that `compact` gives the `cause`."""

    def __init__(self, cause: str) -> None:
        self.cause = cause

    @property
    def names(self) -> list[str]:
        """None."""
        return []

    @property
    def coordinates(self) -> list[Variable]:
        """None."""
        return []

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise UnusableError(self.cause)

    position = parameters_at = log_density = with_gradient = _refuse


def values_of(
    draws: xr.Dataset, names: Collection[str], rows: Array | slice = slice(None)
) -> Values:
    """Return those of the variables that the draws have, by stored row and with their labels."""
    by_name: dict[Hashable, xr.DataArray] = {}
    for name in filter(draws.data_vars.__contains__, names):
        if set(SAMPLE_DIMS) <= set(draws.variables[name].dims):
            ordered = draws.variables[name].transpose(*SAMPLE_DIMS, ...)
            values, dims = ordered.values.reshape(-1, *ordered.shape[2:])[rows], ordered.dims[2:]
            coords = {dim: draws.indexes[dim] for dim in dims if dim in draws.indexes}
            by_name[name] = xr.DataArray(values, coords, [Inner.ROW, *dims])
    return by_name


def by_draw(dataset: xr.Dataset, names: Sequence[str]) -> dict[str, Array]:
    """Return what a `Formula` does, given one chain of labelled values."""
    known = (name for name in names if name in dataset.data_vars)
    return {name: dataset[name].transpose(*SAMPLE_DIMS, ...).values[0] for name in known}


def needed(values: Values, name: str) -> xr.DataArray:
    """Return a variable, or say that it is missing."""
    if name not in values:
        raise MismatchError(f"the draws lack its parameter {name!r}")
    return values[name]


def require_shape(name: str, shape: tuple[int, ...], values: Array) -> None:
    """Say so if the rows of a variable have not the model's shape."""
    if values.shape[1:] != shape:
        raise MismatchError(
            f"its {name!r} has the shape {shape}, and the draws' has {values.shape[1:]}"
        )


def row_by_row(at: Callable[[Array, Array], tuple[float, Array | None]]) -> LogDensity:
    """Return a log density, given that of one row's `where` and `given`."""

    def of_rows(position: Position) -> tuple[Array, Array | None]:
        found = [at(*row) for row in zip(*position, strict=True)]
        density, lacking = np.array([value for value, _ in found]), position.where[0] * np.nan
        if all(slope is None for _, slope in found):
            return density, None
        return density, np.array([lacking if slope is None else slope for _, slope in found])

    return of_rows


def counted(rows: int, label: str) -> Iterator[int]:
    """Yield the row numbers, counting them on the progress bar."""
    for part in track(slices(rows, ROUND), label):
        yield from range(part.start, part.stop)
