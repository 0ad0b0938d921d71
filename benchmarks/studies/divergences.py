"""What gradients do to fits that diverged, against the exact posterior.

The model is that of the eight schools, centered and not. Given tau its
 posterior is normal, so the truth needs only a sum over a fine grid of tau.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import stanli
import xarray as xr
from models.catalog import groups
from parallel import Row, by_case
from scipy import stats

import sp_thin
from sp_thin.compaction.model import gradient_weights

N, RUNS, EXACT_DRAWS = 400, 16, 500_000
# The eight schools of Rubin (1981), in units of 2, so that the program's priors are the usual ones.
SCHOOLS = {
    "J": 8,
    "y": np.array([28, 8, -3, 7, -1, 1, 18, 12]) / 2,
    "se": np.array([15, 10, 16, 11, 9, 11, 10, 18]) / 2,
}
DATA = {
    "eight schools": SCHOOLS,
    "8 groups": groups(np.random.default_rng(1), 8, 1.0),
    "8 distinct groups": groups(np.random.default_rng(2), 8, 2.0),
    "20 groups": groups(np.random.default_rng(3), 20, 1.2),
}
# A high target acceptance rate leaves a funnel with few divergences.
SAMPLERS = [("noncentered", 0.8), ("centered", 0.8), ("centered", 0.99)]
CASES = [f"{program}: {rate}: {data}" for program, rate in SAMPLERS for data in DATA]


def exact_draws(y: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Return independent draws of mu, tau and theta."""
    rng, grid = np.random.default_rng(0), (np.arange(30_000) + 0.5) / 2000
    precisions = 1 / (se**2 + grid[:, None] ** 2)
    of_mu, pull = precisions.sum(axis=1) + 1 / 25, precisions @ y
    log = np.log(precisions).sum(axis=1) - precisions @ y**2 - np.log(of_mu) + pull**2 / of_mu
    density = np.exp((log - log.max()) / 2) * stats.norm.pdf(grid, 0, 2.5)
    at = rng.choice(len(grid), EXACT_DRAWS, p=density / density.sum())
    mu, tau = rng.normal(pull[at] / of_mu[at], of_mu[at] ** -0.5)[:, None], grid[at, None]
    variance = 1 / (1 / se**2 + 1 / tau**2)
    return np.hstack([mu, tau, rng.normal(variance * (y / se**2 + mu / tau**2), variance**0.5)])


def _statistics(values: np.ndarray) -> dict[str, np.ndarray]:
    tails = np.quantile(values, [0.05, 0.95], axis=0, method="hazen")
    return {"means": values.mean(axis=0), "sds": values.std(axis=0), "tails": tails}


def _rows(case: str) -> Iterator[Row]:
    """Lift the limit on divergences, so as to see both sides of it."""
    program, rate, name = case.split(": ")
    code = (Path(__file__).parents[1] / f"models/{program}.stan").read_text(encoding="utf-8")
    data = json.dumps(DATA[name], default=np.ndarray.tolist)
    sampler = stanli.Model(stan_code=code, data=data)
    model = stanli.bridgestan_model(stan_code=code, data=data)
    names = model.param_names(include_tp=True)
    scored = [k for k, column in enumerate(names) if not column.startswith("z")]
    truth = _statistics(exact_draws(DATA[name]["y"], DATA[name]["se"]))
    for seed in range(RUNS):
        run = sampler.sample(chains=4, samples=1000, delta=float(rate), refresh=0, seed=1 + seed)
        if not (diverging := run["divergent__"] > 0).any():
            continue
        table = pd.DataFrame(run.draws().reshape(4000, -1)[:, : len(names)], columns=names)
        table = table.assign(chain=np.arange(4000) // 1000, divergent__=diverging.ravel())
        for given in None, model:
            with patch.object(gradient_weights, "MOST_DIVERGENT", 1.0):
                small = sp_thin.compact(table, N, model=given, random_seed=seed, progressbar=False)
            found = _statistics(_matrix(small)[:, scored])
            errors = {k: np.mean(np.square((found[k] - truth[k]) / truth["sds"])) for k in truth}
            note = small["compaction"].attrs.get("gradients", "not used")
            row = {"run": seed, "divergences": diverging.sum(), "model": given is not None}
            row |= {
                "program": program,
                "allowed": diverging.mean() <= gradient_weights.MOST_DIVERGENT,
            }
            yield row | {"used": not note.startswith("not used"), **errors}


def _matrix(small: xr.DataTree) -> np.ndarray:
    return np.column_stack([array.values[0] for array in small["posterior"].data_vars.values()])


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES)
