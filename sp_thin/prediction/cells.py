"""One outcome's cells at all the points: its parameters' values, and draws from them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sp_thin.prediction.hypercube import MARGIN, spread_uniforms
from sp_thin.prediction.laws import ParameterError
from sp_thin.prediction.noise import BLOCK
from sp_thin.prediction.outcomes import Outcome
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array


class Cells:
    """`values` holds each tensor that the outcome needs, as an array for each point."""

    def __init__(self, outcome: Outcome, values: Mapping[Any, Any]) -> None:
        self.outcome, self.law, ndim = outcome, outcome.law, outcome.draw.ndim
        self.n = len(values[outcome.parameters[0]])
        tensors = *outcome.parameters, *outcome.extents
        shapes = dict.fromkeys(np.shape(values[own][0])[:ndim] for own in tensors)
        try:
            self.shape = np.broadcast_shapes(*shapes)
        except ValueError:
            raise ValueError(
                f"The parameters and the size of {outcome.name!r} have shapes that do not fit: "
                f"{', '.join(map(str, shapes))}. After pm.set_data, the observations or the dims "
                "need the new length too, unless the variable's shape follows its parameters'."
            ) from None
        self.count = math.prod(self.shape)
        self.parameters = [self._by_cell(values[own]) for own in outcome.parameters]
        self.guide = self._by_cell(values[outcome.guide]) if outcome.guide in values else None

    def _by_cell(self, values: Sequence[Array]) -> Array:
        """Return (cell, point, ...) values."""
        ndim = len(self.shape)
        moved = np.stack(values, axis=ndim, dtype=np.float64)
        rest = moved.shape[ndim:]
        return np.broadcast_to(moved, self.shape + rest).reshape(self.count, *rest)

    def _flat(self, cells: slice) -> list[Array]:
        return [own[cells].reshape(-1, *own.shape[2:]) for own in self.parameters]

    def _blockwise(self, function: Callable[[slice], Array], dtype: Any = np.float64) -> Array:
        """Return a function of each block of the cells, as one (cell, point) array."""
        blocks, whole = slices(self.count, BLOCK // self.n), np.empty((self.count, self.n), dtype)
        with stage(f"drawing {self.outcome.name}", len(blocks)) as progress:

            @np.errstate(all="ignore")
            def fill(cells: slice) -> None:
                whole[cells] = function(cells).reshape(-1, self.n)
                progress[1] += 1

            spread(fill, blocks)
        return whole

    @cached_property
    def centers(self) -> Array:
        """What orders each cell's points."""
        if self.guide is not None:
            return self.guide
        return self._blockwise(lambda cells: self.law.center(*self._flat(cells)))

    @cached_property
    def _order(self) -> Array:
        centers = self.centers
        return self._blockwise(lambda cells: np.argsort(centers[cells], axis=1), np.int32)

    def spread_draws(self, rng: np.random.Generator) -> Array:
        """Return (point, ...) draws whose noise is spread."""
        order, seed = self._order, rng.integers(2**63)

        def uniforms(cells: slice) -> Array:
            return spread_uniforms(order[cells], np.random.default_rng([seed, cells.start]))

        return self._draws(uniforms)

    def fresh_draws(self, rng: np.random.Generator) -> Array:
        """Return (point, ...) independent draws."""
        seed = rng.integers(2**63)

        def uniforms(cells: slice) -> Array:
            size = len(self.parameters[0][cells]) * self.n
            return np.random.default_rng([seed, cells.start]).uniform(MARGIN, 1 - MARGIN, size)

        return self._draws(uniforms)

    def common_draws(self, levels: Array) -> Array:
        """Return (point, ...) quantiles at one level for each cell."""
        return self._draws(lambda cells: np.repeat(levels[cells], self.n))

    def by_point(self, values: Array) -> Array:
        """Return (cell, point) values as (point, ...)."""
        return values.T.reshape(self.n, *self.shape)

    def _draws(self, uniforms: Callable[[slice], Array]) -> Array:
        dtype = np.dtype(self.outcome.draw.dtype)

        def draws(cells: slice) -> Array:
            u, parameters = uniforms(cells).ravel(), self._flat(cells)
            values = self.law.quantile(u, *parameters)
            if dtype.kind == "f" and np.isnan(values).any():  # a missing predictor leaves a gap
                gaps = [np.isnan(own).reshape(len(u), -1).any(axis=1) for own in parameters]
                at = ~np.any(gaps, axis=0)
                values[at] = self.law.quantile(u[at], *(own[at] for own in parameters))
                failed = bool(np.isnan(values[at]).any())
            else:
                failed = dtype.kind != "f" and not np.abs(values).max() < 2.0**63
            if failed:
                raise ParameterError(
                    f"{self.outcome.name!r} cannot be drawn: at some points its parameters are NaN "
                    "or outside their range. Check the data, and that this is the model that was "
                    "sampled. If the points are support points, compact with method='draws'."
                )
            return values

        return self.by_point(self._blockwise(draws, dtype))
