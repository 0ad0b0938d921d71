"""How often the checks of the input refuse good draws, and how often they catch burn-in."""

import re
from collections.abc import Iterator

import emcee
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import stanli
import xarray as xr
from models.awkward import GOOD, refusal, with_burn_in
from models.fitted import Fitted
from parallel import Row, by_case

import sp_thin

FITS, REAL_FITS, BURN_INS = 2000, 200, 200
STAN_MODELS = ["centered, 8 groups", "centered, 60 groups", "horseshoe", "GARCH", "state space"]
RUNS = {"1 x 100": (1, 100), "1 x 1,000": (1, 1000), "4 x 100": (4, 100), "4 x 1,000": (4, 1000)}
# The fits of each family that go through the whole of `compact(funcs=)` and `estimate(source=)`.
WHOLE_FITS = 75
SIZES = [5, 10, 20, 50, 100, 1000]


def robust_hierarchy(seed: int = 0) -> pm.Model:
    """Return a logistic model of 30 groups with Student-t effects, and their odds ratios."""
    rng = np.random.default_rng(seed)
    trials = rng.integers(2, 30, 30)
    events = rng.binomial(trials, 1 / (1 + np.exp(1 - rng.standard_t(3, 30))))
    with pm.Model() as model:
        effect = pm.HalfNormal("tau", 1) * pm.StudentT("z", nu=3, shape=30)
        pm.Deterministic("odds_ratio", pm.math.exp(effect))
        pm.Binomial("y", trials, logit_p=pm.Normal("mu", 0, 2) + effect, observed=events)
    return model


def _nutpie_fits() -> Iterator[object]:
    compiled = nutpie.compile_pymc_model(robust_hierarchy())
    for seed in range(REAL_FITS):
        yield nutpie.sample(compiled, chains=4, cores=1, seed=seed, progress_bar=False)


def _stan_fits() -> Iterator[object]:
    for name in STAN_MODELS:
        code, data, *_ = (fitted := Fitted(name)).key
        sampler = stanli.Model(stan_code=code, data=data)
        for seed in range(REAL_FITS // len(STAN_MODELS)):
            run = sampler.sample(chains=2, samples=500, refresh=0, seed=1 + seed)
            yield {"x": run.draws()[..., : len(fitted.names)]}


def _emcee_fits() -> Iterator[object]:
    for seed in range(REAL_FITS):
        sampler = emcee.EnsembleSampler(
            32, 4, lambda x: -2.5 * np.log1p(x**2 / 4).sum(axis=1), vectorize=True
        )
        sampler.random_state = np.random.RandomState(seed).get_state()
        sampler.run_mcmc(np.random.default_rng(seed).normal(size=(32, 4)), 1000)
        yield {"theta": sampler.get_chain(discard=500).swapaxes(0, 1)}


REAL = {
    "nutpie: a robust hierarchy with odds ratios": _nutpie_fits,
    "Stan: funnels, a horseshoe and time series": _stan_fits,
    "emcee: 32 walkers on Student-t": _emcee_fits,
}


def _refused(case: str) -> Iterator[Row]:
    made_up = (GOOD[case](np.random.default_rng([seed, 1])) for seed in range(FITS))
    messages = [refusal(data) for data in (REAL[case]() if case in REAL else made_up)]
    yield {"fits": len(messages), "refused": sum(map(bool, messages))}


def _first(draws: xr.Dataset) -> xr.DataArray:
    x = next(iter(draws.data_vars.values()))
    return x.mean([dim for dim in x.dims if dim not in ("chain", "draw")])


OUTPUTS = {
    "smooth": lambda d: np.tanh(_first(d)),
    "heavy": lambda d: _first(d) ** 3,
    "passes": lambda d: _first(d) > 0.5,
}


def _refused_with_outputs(case: str) -> Iterator[Row]:
    refused = 0
    for seed in range(WHOLE_FITS):
        data = GOOD[case](np.random.default_rng([seed, 2]))
        try:
            small = sp_thin.compact(data, 25, funcs=OUTPUTS, random_seed=seed, progressbar=False)
            outputs = {name: f(small["posterior"].to_dataset()) for name, f in OUTPUTS.items()}
            sp_thin.estimate(small, outputs, source=data, above=0)
        except ValueError:
            refused += 1
    yield {"fits": WHOLE_FITS, "refused": refused}


def with_outputs() -> pd.DataFrame:
    return by_case(_refused_with_outputs, GOOD)


def _caught(case: str) -> Iterator[Row]:
    """Follow each advice, which is enough if it is not refused and leaves under 1 sd of offset."""
    for size in SIZES:
        rng, caught, enough = np.random.default_rng(size), 0, 0
        for data, offset in (with_burn_in(rng, *RUNS[case], size) for _ in range(BURN_INS)):
            if advice := re.search(r"burn_in=(\d+) or more", refusal(data)):
                burn_in, caught = int(advice[1]), caught + 1
                enough += offset[burn_in] < 1 and not refusal(data, burn_in=burn_in)
        yield {"size": size, "runs": BURN_INS, "caught": caught, "enough": enough}


def false_alarms() -> pd.DataFrame:
    return by_case(_refused, [*GOOD, *REAL])


def burn_ins() -> pd.DataFrame:
    return by_case(_caught, RUNS)
