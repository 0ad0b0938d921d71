"""The everyday call beside the sampler: a non-centered regression of 85 groups, in PyMC."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm

GROUPS, OBSERVATIONS = 85, 900


def varying_intercepts() -> pm.Model:
    """Return a model of 175 stored columns: 90 free parameters, and 85 group effects."""
    rng = np.random.default_rng(0)
    group = rng.integers(GROUPS, size=OBSERVATIONS)
    x = rng.normal(size=(OBSERVATIONS, 2))
    y = rng.normal(rng.normal(1.5, 0.3, GROUPS)[group] + x @ [-0.7, 0.3], 0.75)
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 1)
        alpha = pm.Deterministic("alpha", mu + tau * pm.Normal("z", shape=GROUPS))
        beta = pm.Normal("beta", 0, 5, shape=2)
        pm.Normal("y", alpha[group] + x @ beta, pm.HalfNormal("sigma", 1), observed=y)
    return model


def samplers(model: pm.Model) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Return `pm.sample` with nutpie on two cores, and nutpie's sampling alone."""
    options = {"draws": 1000, "chains": 4, "cores": 2}
    whole = partial(
        pm.sample, model=model, nuts_sampler="nutpie", random_seed=0, progressbar=False, **options
    )
    compiled = nutpie.compile_pymc_model(model)
    return whole, partial(nutpie.sample, compiled, seed=0, progress_bar=False, **options)
