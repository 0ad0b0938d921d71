"""What a wide group in memory adds to the time and the memory of `compact`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from parallel import Row
from timing import peak_bytes, race

import sp_thin

# The group, the source's draws, the observations and n: a first case, then one change at a time.
CASES = [
    ("log_likelihood", 4000, 20_000, 200),
    ("log_likelihood", 16_000, 20_000, 200),
    ("log_likelihood", 4000, 40_000, 200),
    ("log_likelihood", 4000, 20_000, 400),
    ("posterior_predictive", 4000, 20_000, 200),
]
DIMS = ("chain", "draw")


def _regression(group: str, draws: int, width: int) -> tuple[pm.Model, xr.Dataset, xr.Dataset]:
    """Return a model, draws from its normal posterior, and the group."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(width, 3))
    y = rng.normal(x.sum(axis=1))
    with pm.Model() as model:
        pm.Normal("y", x @ pm.Normal("beta", shape=3), 1, observed=y)
    covariance = np.linalg.inv(x.T @ x + np.eye(3))
    beta = rng.multivariate_normal(covariance @ x.T @ y, covariance, (4, draws // 4))
    if group == "log_likelihood":
        pointwise = -(np.square(y - beta @ x.T) + np.log(2 * np.pi)) / 2
    else:
        pointwise = rng.normal(beta @ x.T)
    return (
        model,
        xr.Dataset({"beta": ((*DIMS, "predictor"), beta)}),
        xr.Dataset({"y": ((*DIMS, "observation"), pointwise)}),
    )


def _rows(group: str, draws: int, width: int, n: int) -> Iterator[Row]:
    model, posterior, pointwise = _regression(group, draws, width)
    sources = {
        "without": xr.DataTree.from_dict({"posterior": posterior}),
        "with": xr.DataTree.from_dict({"posterior": posterior, group: pointwise}),
    }
    case = {"group": group, "draws": draws, "width": width, "n": n}
    for method, given in ("draws", None), ("support", model):
        call = partial(
            sp_thin.compact, n=n, model=given, loo=False, random_seed=0, progressbar=False
        )
        calls = {name: partial(call, source, method=method) for name, source in sources.items()}
        if calls["with"]()[group]["y"].shape != (1, n, width):  # this also compiles the model
            raise RuntimeError(f"The result lacks some of {group}.")
        peaks = {f"MB {name}": peak_bytes(prepared) / 1e6 for name, prepared in calls.items()}
        seconds = race(calls, 5).min().add_prefix("seconds ")
        yield case | {"method": method, "source MB": pointwise.nbytes / 1e6, **peaks, **seconds}


def measure() -> pd.DataFrame:
    return pd.DataFrame([row for case in CASES for row in _rows(*case)])
