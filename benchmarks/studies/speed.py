"""Time and memory of `compact` with n = 400, from small to large posteriors in memory."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from parallel import Row
from timing import peak_bytes, race

import sp_thin

SHAPES = [
    (4000, 10),
    (4000, 100),
    (4000, 1000),
    (4000, 10_000),
    (100_000, 16),
    (1_000_000, 16),
    (1_000_000, 100),
]


def _rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for size, p in SHAPES:
        x = rng.normal(size=(4, size // 4, p))
        x += 0.7 * x[..., :1]
        x += 0.05 * x**2
        # Two variables, so that the matrix has to be assembled.
        halves = {"a": x[..., : p // 2].copy(), "b": x[..., p // 2 :].copy()}
        call = partial(sp_thin.compact, halves, 400, random_seed=0, progressbar=False)
        calls = {method: partial(call, method=method) for method in ("support", "draws")}
        peaks = {f"{method} MB": peak_bytes(call) / 1e6 for method, call in calls.items()}
        calls["np.quantile"] = partial(np.quantile, x.reshape(-1, p), [0.05, 0.95], axis=0)
        yield {"N": size, "p": p, "MB": x.nbytes / 1e6, **race(calls).min(), **peaks}


def measure() -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Support points may be")
        for method in "support", "draws":  # loading the kernels is no part of a call's memory
            sp_thin.compact(
                {"x": np.random.default_rng(0).normal(size=(4, 500, 100))}, method=method
            )
        return pd.DataFrame(_rows())
