"""PSIS-LOO from 200 points beside that from all the draws, on a hierarchical model."""

import logging
import warnings
from collections.abc import Iterator
from itertools import product

import arviz_stats as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from parallel import Row

import sp_thin
from studies.everyday import varying_intercepts

N, RUNS, BAD = 200, 8, 0.7
# The observations, and the sd between the groups. With few in a group, each has more influence.
DATA = [(900, 0.3), (300, 1.0)]


def _rows(model: pm.Model, seed: int) -> Iterator[Row]:
    full = pm.sample(1000, chains=4, cores=2, model=model, random_seed=seed, progressbar=False)
    pm.compute_log_likelihood(full, model=model, progressbar=False)
    every = slice(None, None, 4000 // N)
    samples = {
        "All 4,000 draws": full,
        "200 thinned draws": full.isel(draw=every, missing_dims="ignore"),
        "200 real draws": sp_thin.compact(full, N, method="draws", random_seed=seed),
        "200 support points": sp_thin.compact(
            full, N, method="support", model=model, random_seed=seed
        ),
    }
    for name, sample in samples.items():
        yield {"run": seed, "sample": name, **_loo(sample)}


def _loo(sample: xr.DataTree) -> Row:
    loo = az.loo(sample, pointwise=True)
    k = loo.pareto_k.values
    counts = {"flagged": np.sum(k > loo.good_k), "bad": np.sum(k > BAD)}
    return {"observations": k.size, "limit": loo.good_k, "elpd": loo.elpd, **counts}


def measure() -> pd.DataFrame:
    logging.getLogger("pymc").setLevel(logging.ERROR)
    runs = product([varying_intercepts(*data) for data in DATA], range(RUNS))
    with warnings.catch_warnings():
        # Of large Pareto k, and of support points that are forced on a hierarchy.
        warnings.simplefilter("ignore", UserWarning)
        return pd.DataFrame([row for run in runs for row in _rows(*run)])
