"""`compact` on many stored linear predictions, beside one product of the draws with themselves."""

from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from timing import race

import sp_thin

PREDICTIONS = 5000


def _row(coefficients: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    beta = rng.normal(size=(4, 1000, coefficients))
    mu = beta @ rng.normal(size=(coefficients, PREDICTIONS))
    draws = {"beta": beta, "sigma": rng.gamma(30, size=(4, 1000)), "mu": mu}
    call = partial(sp_thin.compact, draws, 400, threads=1, random_seed=0, progressbar=False)
    call()  # loads the kernels
    matrix = mu.reshape(4000, -1).astype(np.float32)
    with threadpool_limits(1, "blas"):
        seconds = race({"compact": call, "product": lambda: matrix @ matrix.T}).min()
    return {"coefficients": coefficients, **seconds}


def measure() -> pd.DataFrame:
    return pd.DataFrame([_row(coefficients) for coefficients in (3, 10, 30)])
