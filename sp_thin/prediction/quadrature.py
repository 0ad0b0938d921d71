"""Rules that average over the noise at each point, with the same uniforms at all the points.

A rule is a list of draws, one for each node.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from sp_thin.backends.prediction import Simulator
from sp_thin.methods.noise.cells import Cells
from sp_thin.methods.noise.hypercube import MARGIN
from sp_thin.types import Array

Quadrature = list[Callable[[Cells], Array]]


def for_cells(simulations: Sequence[Simulator], count: int, seed: int) -> Quadrature:
    """Return a rule for each cell's own mean. Its nodes have a normal noise's mean and sd."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    levels = ndtr(scores / scores.std())

    def draw(node: int, cells: Cells) -> Array:
        if cells.distribution.centered_on_mean and all(
            simulation.is_last(cells) for simulation in simulations
        ):
            return cells.centers()
        return cells.common_draws(levels[_strata(cells, count, seed)[0][:, node]])

    return [partial(draw, node) for node in range(count)]


def for_functions(count: int, seed: int) -> Quadrature:
    """Return a rule for the mean of any function of the cells: a Latin hypercube of the noise."""

    def draw(node: int, cells: Cells) -> Array:
        strata, rng = _strata(cells, count, seed)
        levels = (strata[:, node] + rng.random(cells.count)) / count
        return cells.common_draws(levels.clip(MARGIN, 1 - MARGIN))

    return [partial(draw, node) for node in range(count)]


def _strata(cells: Cells, count: int, seed: int) -> tuple[Array, np.random.Generator]:
    """Return (cell, node) permutations, which are the same at each node and in each scenario."""
    rng = np.random.default_rng([seed, *repr(cells.outcome.key).encode()])
    return rng.permuted(np.tile(np.arange(count, dtype=np.uint8), (cells.count, 1)), axis=1), rng
