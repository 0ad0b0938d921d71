"""Draw the predictions, and measure their Monte Carlo errors for `estimate`.

The variance of an average over the points has two parts:

    noise    what the spread noise leaves. It is the variance between replicates, which are further
             draws at the same points.
    points   the error of the average of E[y | point]. That is found by quadrature, with the same
             uniforms at all the points, and is judged as any other output is.

Neither runs a PyMC model's costly first stage again. A plain function is run whole each time.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sp_thin.backends.prediction import Simulated, Simulator
from sp_thin.data.containers.container import Groups
from sp_thin.data.record import GROUP
from sp_thin.estimation import measured_errors
from sp_thin.estimation.error_model import ErrorModel
from sp_thin.estimation.points import Points
from sp_thin.methods.noise.cells import InDoubt
from sp_thin.methods.noise.distributions import ParameterError
from sp_thin.prediction.quadrature import Quadrature, for_cells, for_functions
from sp_thin.prediction.scenarios import Scenarios, spread_noise
from sp_thin.prediction.series import Expectation, Series, by_block
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import team
from sp_thin.types import Array

# Replicates and nodes of quadrature: as many as make this many values, within these limits.
VALUES, REPLICATES, NODES = 2**19, (1, 12), (2, 6)
# The same for the user's functions. A total has no like cells to borrow from, and so needs more.
FUNC_REPLICATES, FUNC_NODES = 20, 8
# The nodes for a simulator that is a plain function, in whose loops the noise compounds.
OPAQUE_NODES = 24
# A run is not repeated if it makes more than this many values on the way to each output's cell.
INNER_VALUES = 50


@team()  # not before, so that the model's first stage has the user's own BLAS threads
def predicted(result: Groups, scenarios: Scenarios, rng: np.random.Generator) -> Groups:
    """Return the predictions at the result's points, with their errors if those can be measured."""
    outputs = _spread(scenarios, rng)
    errors = _errors(result, scenarios, outputs, rng)
    groups = scenarios.with_derived(outputs or _spread(scenarios, rng))
    dataset = groups.datasets[scenarios.group]
    for name in errors.keys() & dataset.data_vars.keys():
        values = _by_point(dataset[name].values)
        dataset[name].attrs[measured_errors.NAME] = measured_errors.as_text(values, errors[name])
    return groups


class SpreadNoise:
    """Predictions with spread noise, at points that have no record yet."""

    def __init__(self) -> None:
        self._runs: list[tuple[Scenarios, Simulated, np.random.Generator]] = []

    def __call__(self, scenarios: Scenarios, rng: np.random.Generator) -> Groups:
        """Return the predictions without their errors."""
        self._runs.append((scenarios, outputs := _spread(scenarios, rng), rng))
        return scenarios.groups(outputs)

    def errors(self, result: Groups) -> list[str]:
        """Return the measured errors of all that was drawn."""
        return [
            measured_errors.as_text(outputs[name], inverse_ess)
            for scenarios, outputs, rng in self._runs
            for name, inverse_ess in _errors(result, scenarios, dict(outputs), rng).items()
        ]


def _spread(scenarios: Scenarios, rng: np.random.Generator) -> Simulated:
    """Return outputs with spread noise, or with ordinary noise where inversion is in doubt."""
    while True:
        try:
            return scenarios.run(spread_noise(rng))
        except InDoubt as doubt:
            for simulation in scenarios.simulations:
                simulation.take_ordinary_noise(doubt.outcome)


def _by_point(values: Array) -> Array:
    return values.reshape(values.shape[0] * values.shape[1], -1)


def _errors(
    result: Groups, scenarios: Scenarios, outputs: Simulated, rng: np.random.Generator
) -> dict[str, Array]:
    """Return the (cell, statistic) 1 / ESS of each output for which it can be measured.

    So that one run is held at a time, each replicate takes the place of `outputs`. They are left
    as the last one, or empty if it failed.
    """
    if not (scenarios.simulations and _is_result(result)):
        return {}
    is_spread = np.any(
        [simulation.has_spread_noise() for simulation in scenarios.simulations], axis=0
    )
    pairs = zip(scenarios.each[0].names, is_spread, strict=True)
    names = [name for name, is_spread_out in pairs if is_spread_out and outputs[name].size]
    cells = sum(outputs[name][0].size for name in names) // len(scenarios.each)
    if all(_is_cheap(simulation, cells) for simulation in scenarios.simulations):
        # Other noise than was drawn may make a later parameter invalid.
        failures = suppress(ParameterError, InDoubt)
        with stage("measuring the errors"), np.errstate(all="ignore"), failures:
            return _measured(Points(result), scenarios, outputs, names, rng)
    return {}


def _is_result(result: Groups) -> bool:
    """Tell whether `estimate` would take these points."""
    record, sizes = result.datasets.get(GROUP), result.draws("posterior").sizes
    is_recorded = record is not None and record.attrs.get("group") == "posterior"
    return is_recorded and sizes["chain"] == 1 and sizes["draw"] >= measured_errors.MIN_POINTS


def _is_cheap(simulation: Simulator, cells: int) -> bool:
    """Tell whether the later stages are cheap enough to repeat for this many cells."""
    is_small = simulation.width <= max(INNER_VALUES * cells, VALUES / simulation.n)
    return bool(cells) and simulation.is_repeatable() and is_small


def _measured(
    points: Points,
    scenarios: Scenarios,
    outputs: Simulated,
    names: list[str],
    rng: np.random.Generator,
) -> dict[str, Array]:
    def chosen(run: Simulated) -> Simulated:
        return {name: run[name] for name in names}

    def derived(run: Simulated) -> Simulated:
        found = scenarios.derived(run).items()
        return {name: _by_point(array.values) for name, array in found if array.size}

    def every(run: Simulated) -> Simulated:
        return chosen(run) | derived(run)

    n = scenarios.simulations[0].n
    affordable = VALUES // (
        n * max(sum(simulation.width for simulation in scenarios.simulations), 1)
    )
    series = {name: Series(first_run) for name, first_run in every(outputs).items()}
    outputs.clear()

    model, seed = points.error_model(np.arange(n)), int(rng.integers(2**63))

    def of_points(
        kept: list[str], of: Callable[[Simulated], Simulated], rule: Quadrature
    ) -> Simulated:
        expected = {name: Expectation(series[name], n, len(rule)) for name in kept}
        for draw in rule:
            run = of(scenarios.run(draw))
            for name in kept:
                expected[name].add(run.pop(name))
        return {name: _of_points(model, expectation) for name, expectation in expected.items()}

    if is_opaque := scenarios.simulations[0].is_opaque:
        errors = of_points([*series], every, for_functions(OPAQUE_NODES, seed))
    else:
        nodes = int(np.clip(affordable, *NODES))
        errors = of_points(names, chosen, for_cells(scenarios.simulations, nodes, seed))
    if others := [name for name in series if name not in errors]:
        errors |= of_points(others, derived, for_functions(FUNC_NODES, seed))

    has_totals = is_opaque or scenarios.funcs
    for _ in range(FUNC_REPLICATES if has_totals else np.clip(affordable, *REPLICATES)):
        outputs.clear()
        outputs.update(scenarios.run(spread_noise(rng)))
        run = every(outputs)
        for name, moments in series.items():
            moments.add(run.pop(name))
    return {name: errors[name] + moments.noise() for name, moments in series.items()}


def _of_points(model: ErrorModel, expected: Expectation) -> Array:
    """Return the points' part of the (cell, statistic) 1 / ESS."""

    def errors(values: Array, cells: slice) -> Array:
        of_expected = model.inverse_ess(np.nan_to_num(values))
        # The points cause the share s of y's variance. Of its square's and its indicators', they
        # cause s^2 as they do without noise, and up to s (1 - s) by shifting or scaling the noise.
        s = np.minimum(expected.share[cells], 1)[:, None]
        of_others = np.maximum(of_expected[:, :1], model.inverse_ess_of_others())
        return np.c_[
            of_expected[:, 0] * values.var(axis=1),
            s**2 * of_expected[:, 1:] + s * (1 - s) * of_others,
        ]

    return by_block(expected.values, errors)
