"""A PyMC hierarchy of 1,000 groups or more: its predictions, and the time beside the sampler's."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from models.scores import statistics
from parallel import Row
from timing import race

import sp_thin

N, RUNS, LONG_RUN = 200, 4, 5000
# The groups, the observations in each, and whether those are binary.
TIMED = [(1000, 3, False), (1000, 30, True), (10_000, 3, False)]


def varying_intercepts(groups: int, size: int, binary: bool = False) -> pm.Model:
    """Return a non-centered regression, whose group effects are stored too."""
    rng, group = np.random.default_rng(0), np.arange(groups * size) % groups
    x = rng.normal(size=len(group))
    mean = rng.normal(size=groups)[group] + 0.5 * x
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2)
        alpha = pm.Deterministic("alpha", mu + tau * pm.Normal("z", shape=groups))
        fit = alpha[pm.Data("group", group)] + pm.Normal("beta", 0, 5) * pm.Data("x", x)
        if binary:
            pm.Bernoulli("y", logit_p=fit, observed=rng.logistic(mean) > 0)
        else:
            sigma = pm.HalfNormal("sigma", 2)
            pm.Normal("y", fit, sigma, observed=rng.normal(mean), shape=fit.shape)
    return model


def _sample(model: pm.Model, seed: int, draws: int = 1000) -> xr.DataTree:
    logging.getLogger("pymc").setLevel(logging.ERROR)
    options = {"chains": 4, "cores": 2, "nuts_sampler": "nutpie", "progressbar": False}
    return pm.sample(draws, model=model, random_seed=seed, **options)


def predictions() -> pd.DataFrame:
    """Predict one new case in each group. Return errors in the predictive sds of a long run."""
    model, rng, squares = varying_intercepts(1000, 3), np.random.default_rng(0), defaultdict(list)
    new = {"group": np.arange(1000), "x": np.zeros(1000)}

    def parameters(fit: xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
        alpha, sigma = (fit["posterior"][name].values for name in ("alpha", "sigma"))
        return alpha.reshape(sigma.size, -1), sigma.reshape(-1, 1)

    alpha, sigma = parameters(_sample(model, 100, LONG_RUN))
    truth = statistics(rng.normal(alpha, sigma))[:4]
    truth[:2] = alpha.mean(axis=0), np.sqrt(alpha.var(axis=0) + np.square(sigma).mean())
    for run in range(RUNS):
        fit = _sample(model, run)
        samples = {"All 4,000 draws": rng.normal(*parameters(fit))}
        samples["200 thinned draws"] = samples["All 4,000 draws"][:: 4000 // N]
        for label, given in ("200 points without `model=`", None), ("200 points with it", model):
            small = sp_thin.compact(fit, N, model=given, random_seed=run, progressbar=False)
            predicted = sp_thin.predict(small, model, data=new, predictions=True, random_seed=run)
            samples[label] = predicted["predictions"]["y"].values[0]
        for label, y in samples.items():
            squares[label].append(np.square((statistics(y)[:4] - truth) / truth[1]).mean(axis=1))
    errors = {label: np.mean(by_run, axis=0) for label, by_run in squares.items()}
    return pd.DataFrame(
        {"sample": label, "means": x[0] ** 0.5, "sds": x[1] ** 0.5, "limits": x[2:].mean() ** 0.5}
        for label, x in errors.items()
    )


def _times(groups: int, size: int, binary: bool) -> Iterator[Row]:
    model = varying_intercepts(groups, size, binary)
    compact = partial(sp_thin.compact, _sample(model, 0), N, model=model, progressbar=False)
    method = compact(random_seed=0)["compaction"].attrs["method"]  # which also compiles
    seconds = race({"sampler": partial(_sample, model, 0), "compact": compact}, 1 + (groups < 5000))
    yield {"groups": groups, "size": size, "binary": binary, "method": method, **seconds.min()}


def speed() -> pd.DataFrame:
    return pd.DataFrame([row for case in TIMED for row in _times(*case)])
