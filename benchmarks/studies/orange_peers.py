"""Other packages on one orange tree chain: their time, and functions that no method fits.

A ratio is thinning's root mean square error divided by the method's, both against all the draws.
"""

import json
import time
from collections.abc import Iterator

import numpy as np
import orange_chains
import pandas as pd
from parallel import Row
from peers import compress_rows, twinning_rows
from scoring import Array, Scorer, standardized

import sp_thin

N, SEEDS = 256, range(8)  # Compress++ needs a power of two
TREES = json.loads(orange_chains.sampling.DATA.read_text())


def _compacted(draws: Array, seed: int, method: str) -> Array:
    small = sp_thin.compact({"x": draws[None]}, N, method=method, random_seed=seed)
    return small.posterior["x"].values[0]


METHODS = {
    "`twinning`": lambda x, seed: x[twinning_rows(standardized(x, x), N, seed)],
    "`goodpoints`": lambda x, seed: x[compress_rows(standardized(x, x), N, seed)],
    "Real draws": lambda x, seed: _compacted(x, seed, "draws"),
    "Support points (the default)": lambda x, seed: _compacted(x, seed, "auto"),
}


def _growth(x: Array, days: Array) -> Array:
    size, shape, rate = (x[:, k : k + 5, None] for k in (0, 5, 10))
    return size / (1 + shape * np.exp(rate * days))


def _log_likelihood(x: Array) -> Array:
    squares = np.square(_growth(x, np.array(TREES["day"])) - TREES["y"]).reshape(len(x), -1)
    return (-squares / (2 * x[:, 15:]) - 0.5 * np.log(2 * np.pi * x[:, 15:])).sum(axis=1)


def _rows() -> Iterator[Row]:
    draws = orange_chains.chain(1)
    functions = {
        "predictions": lambda x: _growth(x, np.array([300, 900, 1800])),
        "log-likelihood": _log_likelihood,
    }
    scorer = Scorer(draws, N, functions)
    thinned = scorer.thinned
    yield {"method": "Thinning", **scorer.ratios(thinned), "E": scorer.energy(thinned)}
    for name, method in METHODS.items():
        samples, seconds = [], np.inf
        for seed in SEEDS:
            start = time.perf_counter()
            samples.append(method(draws, seed))
            seconds = min(seconds, time.perf_counter() - start)
        yield {
            "method": name,
            **scorer.ratios(samples),
            "E": scorer.energy(samples),
            "seconds": seconds,
        }


def measure() -> pd.DataFrame:
    return pd.DataFrame(_rows())
