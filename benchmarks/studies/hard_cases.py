"""The default where it gains least: heavy tails, modes and many columns, as independent draws."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from parallel import Row, by_case
from scoring import Array, Scorer

import sp_thin

N, SIZE, SEEDS = 200, 4000, range(4)


def _log_normal(rng: np.random.Generator, sigma: float) -> Array:
    shared, separate = rng.normal(size=(SIZE, 1)), rng.normal(size=(SIZE, 6))
    return np.exp(sigma * (shared + separate) / np.sqrt(2))


def _funnel(rng: np.random.Generator, sigma: float) -> Array:
    v = rng.normal(0, sigma, (SIZE, 1))
    return np.hstack([v, np.exp(v / 2) * rng.normal(size=(SIZE, 9))])


def _horseshoe(rng: np.random.Generator, freedom: float) -> Array:
    tau, local = 0.1 * rng.lognormal(0, 0.5, (SIZE, 1)), np.abs(rng.standard_t(freedom, (SIZE, 8)))
    return np.hstack([tau, local, tau * local * rng.normal(size=(SIZE, 8))])


def _modes(rng: np.random.Generator, gap: float) -> Array:
    return rng.normal(size=(SIZE, 4)) + gap * (rng.random((SIZE, 1)) < 0.303)


def _factors(rng: np.random.Generator, p: int, rank: int, noise: float) -> Array:
    shared = rng.normal(size=(SIZE, rank)) @ rng.normal(size=(rank, p))
    return shared + noise * rng.normal(size=(SIZE, p))


CASES = {
    "Log-normal, with a log sd of 1.5": partial(_log_normal, sigma=1.5),
    "A funnel, with a log variance of sd 3": partial(_funnel, sigma=3.0),
    "A half-Cauchy horseshoe": partial(_horseshoe, freedom=1),
    "Modes 8 sds apart": partial(_modes, gap=8.0),
    "2,000 columns of rank 30": partial(_factors, p=2000, rank=30, noise=0.0),
    "5,000 independent columns": partial(_factors, p=5000, rank=0, noise=1.0),
}


def _rows(name: str) -> Iterator[Row]:
    draws = CASES[name](np.random.default_rng(1))
    scorer = Scorer(draws, N)
    for method in "auto", "draws":
        options = {"method": method, "diagnostics": False}
        found = [sp_thin.compact({"x": draws[None]}, N, random_seed=k, **options) for k in SEEDS]
        ratios = scorer.ratios([small.posterior["x"].values[0] for small in found])
        yield {
            "method": (ran := found[0].compaction.attrs["method"]),
            "default": method == "auto",
        } | ratios
        if ran == "draws":
            return


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES)
