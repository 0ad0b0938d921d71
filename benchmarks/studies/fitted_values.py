"""The expected outcome of a new case in each group, in PyMC hierarchies with varying slopes.

No fitted value is stored. The truth is from 24,000 further draws.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from parallel import Row, by_case
from scipy.special import expit

import sp_thin

N, RUNS, TRUE_DRAWS = 200, 3, 6000
# The groups, the observations in each, and the inverse link.
CASES = {
    "150 groups": (150, 5, np.asarray),
    "500 groups, log link": (500, 5, np.exp),
    "300 groups, logit link": (300, 20, expit),
    "1,000 groups": (1000, 4, np.asarray),
}


def varying_slopes(groups: int, size: int, link: object) -> tuple[pm.Model, np.ndarray]:
    """Return the model, and the predictor of a new case that is like the others of each group."""
    rng = np.random.default_rng(groups)
    centers = rng.normal(size=groups)
    group = np.r_[:groups, rng.integers(groups, size=groups * (size - 1))]
    x = rng.normal(centers[group], 0.6)
    eta = 0.5 + rng.normal(0, 0.7, groups)[group] + rng.normal(0.3, 0.5, groups)[group] * x
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 2, shape=2), pm.HalfNormal("tau", 1, shape=2)
        effects = mu + tau * pm.Normal("z", shape=(groups, 2))
        fit = effects[group, 0] + effects[group, 1] * x
        if link is np.exp:
            pm.Poisson("y", pm.math.exp(fit), observed=rng.poisson(np.exp(eta)))
        elif link is expit:
            pm.Bernoulli("y", logit_p=fit, observed=rng.logistic(eta) > 0)
        else:
            pm.Normal("y", fit, pm.HalfNormal("sigma", 1), observed=rng.normal(eta, 0.7))
    return model, rng.normal(centers, 0.6)


def _statistics(y: np.ndarray) -> np.ndarray:
    return np.vstack(
        [y.mean(axis=0), y.std(axis=0), np.quantile(y, [0.05, 0.95], 0, method="hazen")]
    )


def _rows(case: str) -> Iterator[Row]:
    groups, size, link = CASES[case]
    model, new = varying_slopes(groups, size, link)

    def expected(draws: xr.Dataset) -> np.ndarray:
        mu, tau, z = (
            draws[name].values.reshape(-1, *draws[name].shape[2:]) for name in ("mu", "tau", "z")
        )
        effects = mu[:, None] + tau[:, None] * z
        return link(effects[..., 0] + effects[..., 1] * new)

    logging.getLogger("pymc").setLevel(logging.ERROR)
    options = {"chains": 4, "cores": 1, "nuts_sampler": "nutpie", "progressbar": False}
    fit = pm.sample(1000 * RUNS + TRUE_DRAWS, model=model, random_seed=0, **options)
    fit = fit["posterior"].to_dataset()
    truth, squares = (
        _statistics(expected(fit.isel(draw=slice(-TRUE_DRAWS, None)))),
        defaultdict(list),
    )
    for run in range(RUNS):
        draws = fit.isel(draw=slice(1000 * run, 1000 * run + 1000))
        y = expected(draws)
        samples = [("all", y), *(("thinned", y[start :: len(y) // N]) for start in range(20))]
        for label, given in ("plain", None), ("model", model):
            small = sp_thin.compact(draws, N, model=given, random_seed=run, progressbar=False)
            samples.append((label, expected(small["posterior"].to_dataset())))
        for label, values in samples:
            squares[label].append(np.square((_statistics(values) - truth) / truth[1]).mean(axis=1))
    thinned = np.mean(squares.pop("thinned"), axis=0)
    for label, by_run in squares.items():
        ours = np.mean(by_run, axis=0)
        means, sds = np.sqrt(thinned / ours)[:2]
        yield {
            "sample": label,
            "means": means,
            "sds": sds,
            "tails": np.sqrt(thinned[2:].sum() / ours[2:].sum()),
        }


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES)
