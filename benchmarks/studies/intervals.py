"""`estimate`'s highest density interval beside `az.hdi` on thinned draws, on known posteriors."""

from collections.abc import Iterator

import arviz as az
import numpy as np
import pandas as pd
from parallel import Row, by_case
from scipy import stats
from scipy.special import ndtr, ndtri
from scoring import rms

import sp_thin

RUNS, MASS = 40, 0.94
# Each makes a parameter of a standard normal.
SHAPES = {
    "Normal": lambda z: z,
    "Student-t, 5 degrees of freedom": lambda z: stats.t.ppf(ndtr(z), 5),
    "Gamma, shape 3": lambda z: stats.gamma.ppf(ndtr(z), 3),
    "Log-normal, sigma 0.5": lambda z: np.exp(z / 2),
    "Exponential": lambda z: -np.log(ndtr(-z)),
    "Two modes": lambda z: z + 1.5 * np.tanh(4 * z - 1),
}


def _rows(name: str) -> Iterator[Row]:
    rng, shape = np.random.default_rng(0), SHAPES[name]
    truth = az.hdi(shape(ndtri((np.arange(10**6) + 0.5) / 10**6)), MASS)
    runs = shape(rng.normal(size=(RUNS, 4, 1000, 2)))
    thinned = runs.reshape(RUNS, 200, 20, 2).swapaxes(1, 3).reshape(-1, 200)
    theirs = rms([az.hdi(thinned_draws, MASS) - truth for thinned_draws in thinned])
    for method in "support", "draws":
        results = (sp_thin.compact({"x": run}, 200, method=method, random_seed=rng) for run in runs)
        table = pd.concat(sp_thin.estimate(small, hdi=MASS) for small in results)
        errors = np.abs(table[["hdi_low", "hdi_high"]].values - truth)
        mcse = table[["mcse_hdi_low", "mcse_hdi_high"]].values
        honesty = {"covered": np.mean(errors <= 2 * mcse), "reported": rms(mcse) / rms(errors)}
        yield {"method": method, "ratio": theirs / rms(errors), **honesty}


def measure() -> pd.DataFrame:
    return by_case(_rows, SHAPES)
