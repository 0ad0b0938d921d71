"""The gains with a NumPyro model beside those with its twin in PyMC, on the very same draws.

NumPyro samples in its default single precision. The truth is a run of 400,000 draws.
"""

from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
import pymc as pm
from models.twins import TWINS
from numpyro.infer import MCMC, NUTS
from parallel import Row, by_case

import sp_thin

N, RUNS, TRUE_DRAWS = 200, 24, 100_000


def _sampler(model: object, draws: int) -> MCMC:
    options = {"num_chains": 4, "chain_method": "vectorized", "progress_bar": False}
    return MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=1000, num_samples=draws, **options)


def _matrix(draws: dict, names: list[str]) -> np.ndarray:
    arrays = (np.asarray(draws[name], float) for name in names)
    return np.hstack([x.reshape(x.shape[0] * x.shape[1], -1) for x in arrays])


def _statistics(x: np.ndarray) -> dict[str, np.ndarray]:
    tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen")
    return {"means": x.mean(axis=0), "sds": x.std(axis=0), "tails": tails}


def _rows(case: str) -> Iterator[Row]:
    twins = TWINS[case]()
    with pm.Model() as model:
        twins.pymc()
    (mcmc := _sampler(twins.numpyro, TRUE_DRAWS)).run(jax.random.key(0))
    names = list(mcmc.get_samples(True))
    truth = _statistics(_matrix(mcmc.get_samples(True), names))
    mcmc, errors = _sampler(twins.numpyro, 1000), []
    for run in range(RUNS):
        mcmc.run(jax.random.key(1 + run))
        draws, options = mcmc.get_samples(True), {"random_seed": run, "progressbar": False}
        # PyMC checks a simplex's sum more closely than single precision keeps it.
        doubles = {name: np.asarray(values, float) for name, values in draws.items()}
        doubles |= {"w": doubles["w"] / doubles["w"].sum(2, keepdims=True)} if "w" in draws else {}
        results = {
            "NumPyro": sp_thin.compact(mcmc, N, model=mcmc, **options),
            "PyMC": sp_thin.compact(doubles, N, model=model, **options),
        }
        samples = [(k, _matrix(small.posterior, names)) for k, small in results.items()]
        samples += [("thinned", _matrix(draws, names)[start::20]) for start in range(20)]
        for label, x in samples:
            gaps = {k: (v - truth[k]) / truth["sds"] for k, v in _statistics(x).items()}
            errors.append({"model": label} | {k: np.mean(gap**2) for k, gap in gaps.items()})
    squared = pd.DataFrame(errors).groupby("model").mean()
    for label in "PyMC", "NumPyro":
        yield {"model": label, **np.sqrt(squared.loc["thinned"] / squared.loc[label])}


def measure() -> pd.DataFrame:
    return by_case(_rows, TWINS)
