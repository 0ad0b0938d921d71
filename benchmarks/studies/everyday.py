"""The everyday call beside the sampler: a non-centered regression of 85 groups, in PyMC."""

import logging
from functools import partial

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from timing import race

import sp_thin

GROUPS = 85


def varying_intercepts(observations: int = 900, group_sd: float = 0.3) -> pm.Model:
    """Return a model of 175 stored columns: 90 free parameters, and 85 group effects."""
    rng = np.random.default_rng(0)
    group = rng.integers(GROUPS, size=observations)
    x = rng.normal(size=(observations, 2))
    y = rng.normal(rng.normal(1.5, group_sd, GROUPS)[group] + x @ [-0.7, 0.3], 0.75)
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 1)
        alpha = pm.Deterministic("alpha", mu + tau * pm.Normal("z", shape=GROUPS))
        beta = pm.Normal("beta", 0, 5, shape=2)
        pm.Normal("y", alpha[group] + x @ beta, pm.HalfNormal("sigma", 1), observed=y)
    return model


def seconds(rounds: int, sampling_alone: bool = False) -> pd.DataFrame:
    """Return the times of repeated calls, as (round, call). All compiling is done beforehand."""
    logging.getLogger("pymc").setLevel(logging.ERROR)
    model, sizes = varying_intercepts(), {"draws": 1000, "chains": 4, "cores": 2}
    sample = partial(
        pm.sample, model=model, nuts_sampler="nutpie", random_seed=0, progressbar=False, **sizes
    )
    compact = partial(sp_thin.compact, sample(), 400, random_seed=0, progressbar=False)
    calls = {
        "pm.sample": sample,
        "compact": compact,
        "compact(model=)": partial(compact, model=model),
    }
    if (note := calls["compact(model=)"]().compaction.attrs["gradients"]).startswith("not used"):
        raise RuntimeError(f"The time with gradients cannot be measured: they were {note}.")
    if sampling_alone:
        compiled = nutpie.compile_pymc_model(model)
        calls["nutpie.sample"] = partial(
            nutpie.sample, compiled, seed=0, progress_bar=False, **sizes
        )
    return race(calls, rounds)


def measure() -> pd.DataFrame:
    return seconds(9, sampling_alone=True)
