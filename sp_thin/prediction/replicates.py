"""Draw a simulation's outputs, and measure their Monte Carlo errors for `estimate`.

The variance of an average over the points has two parts:

    noise    what the spread noise leaves. It is the variance between replicates, which are further
             draws at the same points.
    points   the error of the average of E[y | point]. That is found by quadrature, with the same
             uniforms at all the points, and is judged as any other output is.

Neither runs the first stage again, and so neither runs the costly part of the model.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr, ndtri

from sp_thin.estimation import measured_errors
from sp_thin.estimation.points import Points
from sp_thin.posterior.container import Groups
from sp_thin.prediction.cells import Cells
from sp_thin.prediction.laws import ParameterError
from sp_thin.prediction.simulation import Simulation
from sp_thin.record import GROUP
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import team
from sp_thin.sample.quantiles import TAILS, tail_quantiles
from sp_thin.types import Array

# Replicates and nodes of quadrature: as many as make this many values, within these limits.
VALUES, REPLICATES, NODES = 2**19, (1, 12), (2, 6)
# A cell's variance is shrunk towards that of the cells nearest in kurtosis, of which there are
# NEIGHBOURS, with the weight of POOLED replicates.
NEIGHBOURS, POOLED = 41, 4
# A run is not repeated if it makes more than this many values on the way to each output's cell.
INNER_VALUES = 50


class Predicted(NamedTuple):
    """One output."""

    values: Array  # (point, ...)
    attrs: dict[str, str]


# Runs a simulation, with noise of some kind.
Draw = Callable[[Simulation], list[Predicted]]


@team()  # not before, so that the model's first stage has the user's own BLAS threads
def predicted(result: Groups, simulation: Simulation) -> list[Predicted]:
    """Return the outputs at the result's points, with their errors where those can be measured."""
    outputs = _spread_outputs(simulation)
    errors = _error_texts(simulation, outputs, result)
    return [
        Predicted(own, {measured_errors.NAME: errors[k]} if k in errors else {})
        for k, own in enumerate(outputs)
    ]


class SpreadNoise:
    """Draws as `predicted` does, at points whose record is yet to be made."""

    def __init__(self) -> None:
        self._runs: list[tuple[Simulation, list[Array]]] = []

    def __call__(self, simulation: Simulation) -> list[Predicted]:
        """Return the outputs without their errors."""
        self._runs.append((simulation, outputs := _spread_outputs(simulation)))
        return [Predicted(own, {}) for own in outputs]

    def errors(self, result: Groups) -> list[str]:
        """Return the measured errors of all that was drawn."""
        return [text for run in self._runs for text in _error_texts(*run, result).values()]


def _spread_outputs(simulation: Simulation) -> list[Array]:
    outputs = simulation.run(lambda cells: cells.spread_draws(simulation.rng))
    return [np.array(own, order="C") for own in outputs]


def _error_texts(simulation: Simulation, outputs: list[Array], result: Groups) -> dict[int, str]:
    """Return the errors, by the output's place, of those for which they can be measured."""
    is_spread = simulation.has_spread_noise()
    chosen = {k: own for k, own in enumerate(outputs) if is_spread[k] and own.size}
    if _is_result(result) and _is_cheap(simulation, sum(own[0].size for own in chosen.values())):
        # Other noise than was drawn may make a later parameter invalid. The draws still stand.
        with stage("measuring the errors"), np.errstate(all="ignore"), suppress(ParameterError):
            errors = _errors(simulation, Points(result), chosen)
            return {k: measured_errors.as_text(own, errors[k]) for k, own in chosen.items()}
    return {}


def _is_result(result: Groups) -> bool:
    """Tell whether `estimate` would take these points."""
    record, sizes = result.datasets.get(GROUP), result.draws("posterior").sizes
    is_recorded = record is not None and record.attrs.get("group") == "posterior"
    return is_recorded and sizes["chain"] == 1 and sizes["draw"] >= measured_errors.MIN_POINTS


def _is_cheap(simulation: Simulation, cells: int) -> bool:
    """Tell whether to repeat the later stages for outputs with this many cells."""
    is_plain = simulation.early and all(later.is_plain() for later in simulation.stages[1:])
    is_small = simulation.width <= max(INNER_VALUES * cells, VALUES / simulation.n)
    return bool(cells) and is_plain and is_small


def _errors(simulation: Simulation, points: Points, outputs: dict[int, Array]) -> dict[int, Array]:
    """Return each output's (cell, statistic) 1 / ESS, for its mean, sd and tail quantiles."""
    n, rng = simulation.n, simulation.rng
    affordable = VALUES // (n * max(simulation.width, 1))
    series = {k: _Series(own) for k, own in outputs.items()}
    averages = {k: [own.averages(outputs[k])] for k, own in series.items()}
    for _ in range(np.clip(affordable, *REPLICATES)):
        replicate = simulation.run(lambda cells: cells.spread_draws(rng))
        for k, own in series.items():
            averages[k].append(own.averages(replicate[k]))
    expected, varying = _quadrature(simulation, int(np.clip(affordable, *NODES)), list(outputs))

    model, errors = points.error_model(np.arange(n)), {}
    for k, own in series.items():
        of_expected = model.inverse_ess(np.nan_to_num(expected[k]))
        errors[k] = own.noise(np.array(averages[k]))
        errors[k][:, 0] += of_expected[:, 0] * expected[k].var(axis=1) / own.variance
        # The points cause the share s of y's variance. Of its square's and its indicators', they
        # cause s^2 as they do without noise, and up to s (1 - s) by shifting or scaling the noise.
        s = np.minimum(varying[k] / own.variance, 1)[:, None]
        of_others = np.maximum(of_expected[:, :1], model.inverse_ess_of_others())
        errors[k][:, 1:] += s**2 * of_expected[:, 1:] + s * (1 - s) * of_others
    return errors


def _quadrature(
    simulation: Simulation, count: int, chosen: list[int]
) -> tuple[dict[int, Array], dict[int, Array]]:
    """Return each output's (cell, point) E[y | point], and its variance at fixed noise."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    nodes, levels = ndtr(scores / scores.std()), {}
    expected, varying = dict.fromkeys(chosen, np.zeros(1)), dict.fromkeys(chosen, np.zeros(1))
    for node in range(count):

        def draw(cells: Cells, node: int = node) -> Array:
            if cells.law.centered_on_mean and simulation.is_last(cells):
                return cells.by_point(cells.centers)
            if cells.outcome not in levels:
                every = np.tile(nodes, (cells.count, 1))
                levels[cells.outcome] = simulation.rng.permuted(every, axis=1)
            return cells.common_draws(levels[cells.outcome][:, node])

        outputs = simulation.run(draw)
        for k in chosen:
            values = _by_cell(outputs[k])
            expected[k] = expected[k] + values / count
            varying[k] = varying[k] + values.var(axis=1) / count
    return expected, varying


def _by_cell(values: Array) -> Array:
    return np.asarray(values.reshape(len(values), -1).T, np.float64)


class _Series:
    """What errs as an output's mean, sd and tail quantiles do: y, its square, and indicators."""

    def __init__(self, output: Array) -> None:
        y = _by_cell(output)
        self.mean, self.cuts = y.mean(axis=1, keepdims=True), tail_quantiles(y)
        squares = y - self.mean
        squares *= squares
        self.variance = squares.mean(axis=1)
        of_squares = (np.vecdot(squares, squares) / y.shape[1] - np.square(self.variance)).clip(0)
        self.variances = np.c_[self.variance, of_squares, np.full(len(y), TAILS.prod())]

    def averages(self, output: Array) -> Array:
        """Return (cell, series)."""
        y = _by_cell(output)
        centered = y - self.mean
        low, high = y <= self.cuts[:, :1], y >= self.cuts[:, 1:]
        sums = centered.sum(1), np.vecdot(centered, centered), low.sum(1), high.sum(1)
        return np.column_stack(sums) / y.shape[1]

    def noise(self, averages: Array) -> Array:
        """Return (cell, statistic) 1 / ESS, given the (replicate, cell, series) averages."""
        between, freedom = averages.var(axis=0, ddof=1), len(averages) - 1
        own = np.c_[between[:, :2], between[:, 2:].mean(axis=1)] / self.variances
        known, pooled = np.isfinite(own), np.empty(own.shape)
        order = np.argsort(self.variances[:, 1] / np.square(self.variance))
        total, count = (
            convolve1d(values[order], np.ones(NEIGHBOURS), axis=0, mode="constant")
            for values in (np.where(known, own, 0.0), 1.0 * known)
        )
        pooled[order] = total / count
        return (freedom * own + POOLED * pooled) / (freedom + POOLED)
