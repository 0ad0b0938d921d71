"""`predict` at 200 points beside PyMC's own call on all 4,000 draws."""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.integrate import solve_ivp
from timing import race

import sp_thin
from sp_thin.data.containers.container import Groups, dataset_of

CELLS, ROUNDS = 5000, 5


class Epidemic(pt.Op):
    """The final size of an epidemic, from SciPy's solver: a costly model."""

    itypes = otypes = (pt.dscalar,)

    def perform(self, node: Any, inputs: list[Any], outputs: list[Any]) -> None:
        def change(_: float, state: np.ndarray) -> list[float]:
            infections = 3 * inputs[0] * state[0] * state[1]
            return [-infections, infections - state[1]]

        solved = solve_ivp(change, (0, 40), [0.99, 0.01], rtol=1e-10, atol=1e-12)
        outputs[0][0] = np.array(1 - solved.y[0, -1])


OUTCOMES: dict[str, Callable[..., Any]] = {
    "Normal": lambda eta, s, y: pm.Normal(mu=eta, sigma=s, **y),
    "Bernoulli": lambda eta, s, y: pm.Bernoulli(logit_p=eta, **y),
    "Poisson, means near 7": lambda eta, s, y: pm.Poisson(mu=pt.exp(eta + 2), **y),
    "Poisson, means near 1,100": lambda eta, s, y: pm.Poisson(mu=pt.exp(eta + 7), **y),
    "Negative binomial, means near 7": lambda eta, s, y: pm.NegativeBinomial(
        mu=pt.exp(eta + 2), alpha=3 * s, **y
    ),
    "Negative binomial, means near 1,100": lambda eta, s, y: pm.NegativeBinomial(
        mu=pt.exp(eta + 7), alpha=3 * s, **y
    ),
    "Binomial, 20 trials": lambda eta, s, y: pm.Binomial(n=20, logit_p=eta, **y),
    "Student-t": lambda eta, s, y: pm.StudentT(nu=5 * s, mu=eta, **y),
    "Gamma": lambda eta, s, y: pm.Gamma(alpha=5 * s, beta=pt.exp(eta), **y),
    "Normal, after solving an ODE": lambda eta, s, y: pm.Normal(mu=eta + Epidemic()(s), **y),
}


def _seconds(calls: dict[str, Callable[[], Any]]) -> pd.Series:
    for call in calls.values():
        call()  # which compiles it
    return race(calls, ROUNDS).median()


def measure() -> pd.DataFrame:
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Numba will use object mode")
    rng, rows = np.random.default_rng(0), []
    draws = {"b": rng.normal(0.3, 0.05, (4, 1000, 4)), "s": rng.lognormal(0, 0.05, (4, 1000))}
    idata, x = Groups({"posterior": dataset_of(draws)}).packed(), rng.normal(size=(CELLS, 4))
    small = sp_thin.compact(idata, 200, random_seed=0)
    for name, outcome in OUTCOMES.items():
        with pm.Model() as model:
            eta, s = x @ pm.Normal("b", shape=4), pm.HalfNormal("s")
            outcome(eta, s, {"name": "y", "observed": np.ones(CELLS, int)})
        calls = {
            "reference": partial(pm.sample_posterior_predictive, idata, model, progressbar=False),
            "ours": partial(sp_thin.predict, small, model, progressbar=False),
        }
        rows.append({"call": "predict", "case": name, **_seconds(calls)})
    few, many = (partial(sp_thin.noise, rng.random((200, k * CELLS))) for k in (1, 10))
    rows.append({"call": "noise", "case": "cells", **_seconds({"reference": few, "ours": many})})
    return pd.DataFrame(rows)
