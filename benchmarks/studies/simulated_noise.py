"""The error of a regression's predictive mean from 200 points, in predictive sds."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from models.trials import Setting, Trials
from parallel import Row, by_case
from scoring import rms

import sp_thin

INPUTS = 100
# The simulations at each point. None at all stands for the expected value.
REPEATS = (1, 10, 100, 0)


def _rows(name: str) -> Iterator[Row]:
    trials, rng = Trials(name), np.random.default_rng(0)
    names, reference = trials.fitted.names, trials.fitted.reference()
    beta, sigma = [k for k, of in enumerate(names) if of.startswith("beta")], names.index("sigma")
    x = rng.normal(size=(len(beta), INPUTS))
    truth = trials.truth.columns[0, beta] @ x
    sd = np.sqrt((reference[:, beta] @ x).var(axis=0) + np.mean(reference[:, sigma] ** 2))

    def simulated(values: np.ndarray, repeats: int) -> np.ndarray:
        noise = rng.normal(size=(repeats, len(values), INPUTS)) if repeats else np.zeros((1, 1, 1))
        return values[:, beta] @ x + values[:, [sigma]] * noise

    for repeats in REPEATS:
        errors = defaultdict(list)
        for run, (small, points) in zip(trials.runs, trials.results(Setting()), strict=True):
            ours = xr.DataArray(simulated(points.values, repeats), dims=["chain", "draw", "x"])
            table, theirs = (
                sp_thin.estimate(small, ours),
                simulated(run.draws.values[::20], repeats),
            )
            errors["thinning"].append(theirs.mean(axis=(0, 1)) - truth)
            errors["points"].append(table["mean"] - truth)
            errors["mcse"].append(table["mcse_mean"])
        found = {of: rms(own / sd) for of, own in errors.items()}
        yield {"repeats": repeats, **found}


def measure() -> pd.DataFrame:
    return by_case(_rows, ["linear"])
