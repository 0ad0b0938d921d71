"""One outcome's cells at all the points: its parameters' values, and draws from them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sp_thin.methods.noise.distributions import Distribution, ParameterError
from sp_thin.methods.noise.hypercube import BLOCK, spread_uniforms
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# A block is made smaller if a parameter has more entries than this for each value.
ENTRIES = 8

# A random variable's name, or that of what it is a part of, and its number among those so named.
# It is the same in each copy of a graph.
Place = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A random variable, as a distribution and the tensors that it takes.

    A parameter's first axes broadcast to the variable's shape. Any others are its own.
    """

    distribution: Distribution
    parameters: tuple[Any, ...]
    extents: tuple[Any, ...] = ()  # tensors that give the shape alone
    draw: Any = None  # the root that stands for it
    place: Place = ("", 0)
    part: int = 0  # tells the outcomes of one random variable apart
    guide: Any = None  # what orders the points, if the distribution's own center cannot

    @property
    def name(self) -> str:
        """The name for messages."""
        return self.place[0]

    @property
    def key(self) -> tuple[Place, int]:
        """The identifier by which the same outcome is found in another scenario."""
        return self.place, self.part

    def needs(self) -> list[Any]:
        """Return the tensors that must be known before it is drawn."""
        guides = [self.guide] if self.guide is not None else []
        return [*self.parameters, *self.extents, *guides]


class InDoubt(Exception):
    """An outcome's quantile function cannot be trusted, so it must get the model's own noise."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def has_random_size(outcome: Outcome, values: Mapping[Any, Array]) -> bool:
    """Tell whether the shape of a tensor that an outcome needs differs between the points."""
    return any(values[tensor].dtype == object for tensor in outcome.needs())


def shape_of(outcome: Outcome, values: Mapping[Any, Array]) -> tuple[int, ...]:
    """Return an outcome's shape, given (point, ...) values of the tensors that it needs."""
    tensors = *outcome.parameters, *outcome.extents
    shapes = dict.fromkeys(values[tensor].shape[1 : 1 + outcome.draw.ndim] for tensor in tensors)
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"The parameters and the size of {outcome.name!r} have shapes that do not fit: "
            f"{', '.join(map(str, shapes))}. With new data, the observations or the dims need "
            "the new length too, unless the variable's shape follows its parameters'."
        ) from None


class Cells:
    """`values` holds each tensor that the outcome needs, as (point, ...)."""

    def __init__(self, outcome: Outcome, values: Mapping[Any, Array]) -> None:
        if has_random_size(outcome, values):
            raise InDoubt(outcome)
        self.outcome, self.distribution, self.shape = (
            outcome,
            outcome.distribution,
            shape_of(outcome, values),
        )
        self.n, self.count = len(values[outcome.parameters[0]]), math.prod(self.shape)
        self._parameters = [values[tensor] for tensor in outcome.parameters]
        self._guide = values.get(outcome.guide)
        entries = max(
            math.prod(parameter.shape[1 + len(self.shape) :]) for parameter in self._parameters
        )
        self._blocks = slices(self.count, BLOCK * ENTRIES // (self.n * max(entries, ENTRIES)))

    def _block(self, values: Array, cells: slice) -> Array:
        """Return (point, ...) values with a row for each of some cells, and each point in turn."""
        rest = values.shape[1 + len(self.shape) :]
        whole = np.broadcast_to(values, (self.n, *self.shape, *rest))[:, None]
        places = np.unravel_index(np.arange(cells.start, cells.stop), (1, *self.shape))
        block = np.moveaxis(whole, 0, len(places))[places]
        return np.asarray(block.reshape(len(block) * self.n, *rest), np.float64)

    def _flat(self, cells: slice) -> list[Array]:
        return [self._block(parameter, cells) for parameter in self._parameters]

    def _blockwise(self, function: Callable[[slice], Array], dtype: Any) -> Array:
        """Return a function of each block of the cells, as one (point, cell) array."""
        whole = np.empty((self.n, self.count), dtype)
        with stage(f"drawing {self.outcome.name}", len(self._blocks)) as progress:

            @np.errstate(all="ignore")
            def fill(cells: slice) -> None:
                whole[:, cells] = function(cells).reshape(-1, self.n).T
                progress[1] += 1

            spread(fill, self._blocks)
        return whole

    def _centers(self, cells: slice) -> Array:
        if self._guide is not None:
            return self._block(self._guide, cells)
        return self.distribution.center(*self._flat(cells))

    def centers(self) -> Array:
        """Return (point, ...) values that rank each cell's points as their expected values do."""
        return self._blockwise(self._centers, np.float64).reshape(self.n, *self.shape)

    @cached_property
    def order(self) -> Array:
        """Each cell's points in order of their centers, as (cell, rank)."""

        def ranked(cells: slice) -> Array:
            return np.argsort(self._centers(cells).reshape(-1, self.n), axis=1)

        return self._blockwise(ranked, np.min_scalar_type(self.n)).T

    def spread_draws(self, order: Array, seed: int) -> Array:
        """Return (point, ...) draws. Their noise is spread, and depends on the arguments alone."""

        def uniforms(cells: slice) -> Array:
            return spread_uniforms(order[cells], np.random.default_rng([seed, cells.start]))

        return self._draws(uniforms)

    def common_draws(self, levels: Array) -> Array:
        """Return (point, ...) quantiles at one level for each cell."""
        return self._draws(lambda cells: np.repeat(levels[cells], self.n))

    def _draws(self, uniforms: Callable[[slice], Array]) -> Array:
        dtype = np.dtype(self.outcome.draw.dtype)
        largest = np.finfo(dtype).max if dtype.kind == "f" else 2.0**53

        def draws(cells: slice) -> Array:
            u, parameters = uniforms(cells).ravel(), self._flat(cells)
            values = self.distribution.checked_quantile(u, *parameters)
            if np.abs(values).max() <= largest:
                return values
            # A missing predictor leaves a gap, for which whole numbers have no value.
            known = ~np.any(
                [np.isnan(parameter).reshape(len(u), -1).any(1) for parameter in parameters], 0
            )
            if known.all():
                raise InDoubt(self.outcome)
            if dtype.kind != "f":
                raise ParameterError(
                    f"{self.outcome.name!r} cannot be drawn: some of its parameters are NaN. Fill "
                    "in or leave out the cases with missing predictors."
                )
            values[known] = self.distribution.checked_quantile(
                u[known], *(parameter[known] for parameter in parameters)
            )
            if not (np.abs(values[known]) <= largest).all():
                raise InDoubt(self.outcome)
            return values

        return self._blockwise(draws, dtype).reshape(self.n, *self.shape)
