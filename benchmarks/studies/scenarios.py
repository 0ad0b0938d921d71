"""Totals and contrasts of predictions: their error bars, and the memory that `predict` takes."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from parallel import Row, by_case
from scipy.special import ndtr

import sp_thin

POINTS, RUNS, UNITS, SITES, CELLS = 200, 30, 200, 20, 300_000
# The posterior sd of each coefficient.
SDS = {"noise": 0.01, "parameters": 0.2}


class Outcome(NamedTuple):
    """A law, and its mean and variance, as functions of the linear predictor."""

    law: Callable[..., Any]
    mean: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray]


OUTCOMES = {
    "Normal": Outcome(lambda eta: pm.Normal("y", eta, 1), np.positive, np.ones_like),
    "Poisson": Outcome(lambda eta: pm.Poisson("y", pm.math.exp(eta)), np.exp, np.exp),
    "Rare events": Outcome(
        lambda eta: pm.Bernoulli("y", pm.math.invprobit(eta - 2)),
        lambda eta: ndtr(eta - 2),
        lambda eta: ndtr(eta - 2) * ndtr(2 - eta),
    ),
}
FUNCS = {
    "total": lambda d: d["y"].sel(scenario="control").sum("y_dim_0"),
    "effect": lambda d: (d["y"].sel(scenario="treated") - d["y"][:, :, 0]).sum("y_dim_0"),
}


def of_case(case: str) -> Iterator[Row]:
    """The coefficients are the effect, the intercept, a slope and each site's own."""
    name, larger = case.split(", ")
    outcome, sd, rng = OUTCOMES[name], SDS[larger], np.random.default_rng(0)
    x = np.c_[np.ones(UNITS), np.linspace(-1, 1, UNITS), np.eye(SITES)[np.arange(UNITS) % SITES]]
    center = np.r_[0.4, 0.2, 0.3, rng.normal(0, 0.3, SITES)]
    with pm.Model() as model:
        b = pm.Normal("b", shape=len(center))
        outcome.law(b[0] * pm.Data("treated", 0.0) + x @ b[1:])

    moments = []
    for _ in range(50):
        b = rng.normal(center, sd, (20_000, len(center)))
        eta = b[:, 1:] @ x.T
        total, treated = outcome.mean(eta).sum(1), outcome.mean(eta + b[:, :1]).sum(1)
        variance = total.var() + outcome.variance(eta).sum(1).mean()
        moments.append([total.mean(), variance**0.5, (treated - total).mean()])
    truth, errors, mcses = np.mean(moments, axis=0), [], []
    scenarios = {"control": None, "treated": {"treated": 1.0}}
    for _ in range(RUNS):
        source = {"b": rng.normal(center, sd, (4, 1000, len(center)))}
        small = sp_thin.compact(source, POINTS, method="draws", random_seed=rng)
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            predicted = sp_thin.predict(
                small, model, var_names="y", scenarios=scenarios, funcs=FUNCS, random_seed=rng
            )
        table = sp_thin.estimate(small, predicted, var_names=list(FUNCS))
        errors.append(table[["mean", "sd"]].values.ravel()[:3] - truth)
        mcses.append(table[["mcse_mean", "mcse_sd"]].values.ravel()[:3])
    covered = np.mean(np.abs(errors) <= 2 * np.array(mcses), axis=0)
    reported = np.sqrt(np.mean(np.square(mcses), 0) / np.mean(np.square(errors), 0))
    for place, statistic in enumerate(["mean of the total", "sd of the total", "mean effect"]):
        yield {"statistic": statistic, "covered": covered[place], "reported": reported[place]}


def measure() -> pd.DataFrame:
    return by_case(of_case, [f"{name}, {larger}" for name in OUTCOMES for larger in SDS])


def peak_of(case: str) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    small = sp_thin.compact({"b": rng.normal(0, 0.1, (4, 1000))}, POINTS, random_seed=rng)
    with pm.Model() as model:
        OUTCOMES[case].law(pm.Normal("b") * pm.Data("x", np.ones(10)))
    sp_thin.predict(small, model, var_names="y")  # which loads what it needs
    tracemalloc.start()
    found = sp_thin.predict(small, model, var_names="y", data={"x": np.linspace(0, 1, CELLS)})
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield {"result": found.posterior_predictive["y"].nbytes, "peak": peak}


def memory() -> pd.DataFrame:
    return by_case(peak_of, ["Normal", "Rare events"])
