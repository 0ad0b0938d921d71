"""The interface that the wrappers of PyMC, Bambi and BridgeStan models implement."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Variables by name. Those of draws have the first dim `Inner.ROW`.
Values = Mapping[Hashable, xr.DataArray]
# From one point's `where` and `given` to its log density, -inf if it is rejected, and any gradient.
LogDensity = Callable[[Array, Array], tuple[float, Array | None]]
# Evaluations between two updates of the progress bar.
ROUND = 100


class Position(NamedTuple):
    """Points in the model's unconstrained space. A row outside its support is NaN."""

    where: Array  # (row, coordinate): the unconstrained values, which have gradients
    given: Array  # (row, value): those that have none, such as discrete ones

    def take(self, rows: Array) -> "Position":
        """Return some rows."""
        return Position(self.where[rows], self.given[rows])


class MismatchError(ValueError):
    """The draws have not the variables or the shapes of the model."""


class NoGradientError(Exception):
    """The model cannot be differentiated, for the cause in the message."""


class Model(ABC):
    """A posterior density on the unconstrained scale."""

    predicts = False  # whether it can draw stored predictions anew

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The variables that it reads, if they are there."""

    def as_sampled(self, present: Collection[Hashable]) -> "Model":
        """Return the model without what was added to it after these variables were sampled."""
        return self

    def sampled(self, present: Collection[Hashable]) -> list[str]:
        """Return the stored variables from which all the others follow."""
        return self.names

    @property
    @abstractmethod
    def coordinates(self) -> list[Variable]:
        """Where each parameter lies among the unconstrained coordinates."""

    @abstractmethod
    def parameters_at(self, where: Array, names: Collection[str]) -> dict[str, Array]:
        """Return the (row, ...) values of the `sampled` variables, which undoes `position`."""

    @abstractmethod
    def places_of(self, array: xr.DataArray) -> Array:
        """Return where a (row, ...) variable keeps each of the model's cells within a row."""

    def changed_data(self, stored: Values) -> list[str]:
        """Return the names of the density's data that are not the `stored` ones."""
        return []

    @abstractmethod
    def position(self, values: Values) -> Position:
        """Return the position of each row."""

    @abstractmethod
    def log_density(self, jacobian: bool = True) -> LogDensity:
        """Return the log density alone."""

    @abstractmethod
    def with_gradient(self) -> LogDensity:
        """Return the log density with its Jacobian and its gradient, or raise `NoGradientError`."""


@np.errstate(all="ignore")
def evaluate(
    at: LogDensity, position: Position, label: str, coordinates: Array | None = None
) -> tuple[Array, Array]:
    """Return each row's log density, and its gradient along any `coordinates`."""
    coordinates = np.empty(0, int) if coordinates is None else coordinates
    density = np.full(len(position.where), -np.inf)
    slope = np.full((len(density), len(coordinates)), np.nan)
    taken = np.isfinite(position.where).all(axis=1)
    for row in counted(len(density), label):
        if taken[row]:
            density[row], gradient = at(position.where[row], position.given[row])
            slope[row] = np.nan if gradient is None else gradient[coordinates]
    return np.where(np.isfinite(density), density, -np.inf), slope


def counted(rows: int, label: str) -> Iterator[int]:
    """Yield the row numbers, counting them on the progress bar."""
    for part in track(slices(rows, ROUND), label):
        yield from range(part.start, part.stop)


def needed(values: Values, name: str) -> xr.DataArray:
    """Return a variable, or say that it is missing."""
    if name not in values:
        raise MismatchError(f"the draws lack its parameter {name!r}")
    return values[name]
