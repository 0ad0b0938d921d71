"""`predict` on simulators that are plain functions: the gain, and the truth of the error bars.

Each run has 4,000 exact draws and 200 points. Thinning has 200 draws with fresh noise.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from parallel import Row, by_case
from scipy import special, stats

import sp_thin

N, RUNS, TRUTH_DRAWS, LEVELS = 200, 40, 100_000, (0.05, 0.95)
INTERVALS = np.array([0.1, 0.3, 0.3, 0.2, 0.1])  # between one infection and the next, in days
Outputs = dict[str, np.ndarray]


def posterior(rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    a, b = rng.normal(size=(2, size))
    return {"growth": 0.2 + 0.04 * a, "level": 3 + 0.1 * (b - a), "sd": rng.gamma(50, 0.001, size)}


def renewal(draws: Any, noise: Callable, cut: float = 0.0) -> Outputs:
    """An epidemic's daily cases, whose reproduction number walks at random and falls."""
    log_r, sd = np.array(draws["growth"]), np.asarray(draws["sd"])
    cases = [np.exp(np.asarray(draws["level"]))] * len(INTERVALS)
    for _ in range(21):
        log_r = log_r - 0.02 + sd / 3 * special.ndtri(noise(log_r))
        expected = (1 - cut) * np.exp(log_r) * (INTERVALS @ cases[: -len(INTERVALS) - 1 : -1])
        cases.append(stats.poisson.ppf(noise(expected), expected))
    daily = np.transpose(cases[len(INTERVALS) :])
    return {
        "cases": daily[:, [0, 6, 13, 20]],
        "total": daily.sum(axis=1),
        "peak": daily.max(axis=1),
    }


def regression(draws: Any, noise: Callable, cut: float = 0.0) -> Outputs:
    """New cases of a normal regression, with no loop."""
    slope, level, sd = (np.asarray(draws[k])[:, None] for k in ("growth", "level", "sd"))
    mean = level + (1 - cut) * slope * np.linspace(-2, 2, 8)
    y = mean + 6 * sd * special.ndtri(noise(mean))
    return {"cases": y, "total": y.sum(axis=1), "peak": y.max(axis=1)}


def with_own_noise(draws: Any, noise: Callable) -> Outputs:
    """The same, where each case also has noise that the function draws itself."""
    y = regression(draws, noise)["cases"]
    y = y + 0.2 * np.random.default_rng().normal(size=y.shape)
    return {"cases": y, "total": y.sum(axis=1), "peak": y.max(axis=1)}


SIMULATORS = {"renewal": renewal, "regression": regression, "with own noise": with_own_noise}


def _fresh(name: str, rng: np.random.Generator, size: int) -> Outputs:
    """Return predictions with ordinary noise, which the two scenarios share."""
    draws, seed = posterior(rng, size), rng.integers(2**63)

    def run(**data: float) -> Outputs:
        uniforms = np.random.default_rng(seed)
        return SIMULATORS[name](draws, lambda expected: uniforms.random(expected.shape), **data)

    found = run()
    if SIMULATORS[name] is renewal:
        found["effect"] = found["total"] - run(cut=0.1)["total"]
    return found


def _estimated(name: str, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    draws = {k: x.reshape(4, 1000) for k, x in posterior(rng, 4000).items()}
    small, options = sp_thin.compact(draws, N, random_seed=rng, progressbar=False), {}
    if has_effect := SIMULATORS[name] is renewal:
        options = {"scenarios": {"none": None, "cut": {"cut": 0.1}}, "funcs": {"effect": _effect}}
    found = sp_thin.predict(small, SIMULATORS[name], random_seed=rng, **options)
    found = found["posterior_predictive"].to_dataset()
    found = found.sel(scenario="none") if has_effect else found
    return {str(k): sp_thin.estimate(small, array) for k, array in found.items()}


def _effect(predictions: xr.Dataset) -> xr.DataArray:
    return -predictions["total"].diff("scenario").sum("scenario")


def _statistics(values: np.ndarray) -> np.ndarray:
    values = values.reshape(len(values), -1)
    limits = np.quantile(values, LEVELS, axis=0, method="hazen")
    return np.vstack([values.mean(axis=0), values.std(axis=0), limits])


def of_simulator(name: str, runs: int = RUNS, seed: int = 0) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    many, tables = _fresh(name, rng, TRUTH_DRAWS), [_estimated(name, rng) for _ in range(runs)]
    for output, values in many.items():
        truth = _statistics(values)
        thinned = np.array([*map(_statistics, np.split(values, TRUTH_DRAWS // N))])
        both = np.array([table[output].drop(columns="ess").to_numpy().T for table in tables])
        errors, mcse, row = both[:, :4] - truth, both[:, 4:], {"output": output}
        for kind, at in {"means": [0], "sds": [1], "limits": [2, 3]}.items():
            ours, theirs, reported = (
                np.sqrt(np.nanmean(np.square(x / truth[1])[:, at]))
                for x in (errors, thinned - truth, mcse)
            )
            row[kind], row[f"reported {kind}"] = theirs / ours, reported / ours
            row[f"covered {kind}"] = 1 - np.mean(np.abs(errors[:, at]) > 2 * mcse[:, at] + 1e-9)
        yield row


def measure() -> pd.DataFrame:
    return by_case(of_simulator, SIMULATORS)
