"""Posteriors to measure on: the corpus named by SP_THIN_CORPUS, and seeded hard cases."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SIZE = 10_000


def corpus() -> dict[str, Array]:
    """Return the orange tree chain and the posteriordb posteriors, each as (N, p)."""
    folder = os.environ.get("SP_THIN_CORPUS")
    if not folder:
        print("SP_THIN_CORPUS is not set, so the real posteriors are skipped.", file=sys.stderr)
        return {}
    found = {}
    for path in [
        Path(folder, "orange/orange.npz"),
        *sorted(Path(folder).glob("posteriordb/*.npz")),
    ]:
        draws = np.load(path)["draws"].astype(np.float64)
        found[path.stem.split("-")[0]] = draws.reshape(-1, draws.shape[-1])
    return found


def _log_normal(rng: np.random.Generator, sigma: float) -> Array:
    shared, own = rng.normal(size=(SIZE, 1)), rng.normal(size=(SIZE, 6))
    return np.exp(sigma * (shared + own) / np.sqrt(2))


def _funnel(rng: np.random.Generator, sigma: float) -> Array:
    v = rng.normal(0, sigma, (SIZE, 1))
    return np.hstack([v, np.exp(v / 2) * rng.normal(size=(SIZE, 9))])


def _horseshoe(rng: np.random.Generator, freedom: float) -> Array:
    tau, local = 0.1 * rng.lognormal(0, 0.5, (SIZE, 1)), np.abs(rng.standard_t(freedom, (SIZE, 8)))
    return np.hstack([tau, local, tau * local * rng.normal(size=(SIZE, 8))])


def _modes(rng: np.random.Generator, gap: float) -> Array:
    return rng.normal(size=(SIZE, 4)) + gap * (rng.random((SIZE, 1)) < 0.303)


def _factors(rng: np.random.Generator, p: int, rank: int, noise: float) -> Array:
    shared = rng.normal(size=(4000, rank)) @ rng.normal(size=(rank, p))
    return shared + noise * rng.normal(size=(4000, p))


HARD: dict[str, Callable[[np.random.Generator], Array]] = {
    "log-normal, sigma 1": lambda rng: _log_normal(rng, 1.0),
    "log-normal, sigma 1.5": lambda rng: _log_normal(rng, 1.5),
    "funnel, sd 1.5": lambda rng: _funnel(rng, 1.5),
    "funnel, sd 3": lambda rng: _funnel(rng, 3.0),
    "horseshoe, half-t(3)": lambda rng: _horseshoe(rng, 3),
    "horseshoe, half-Cauchy": lambda rng: _horseshoe(rng, 1),
    "modes 8 sd apart": lambda rng: _modes(rng, 8.0),
    "modes 60 sd apart": lambda rng: _modes(rng, 60.0),
}
WIDE: dict[str, Callable[[np.random.Generator], Array]] = {
    "p = 500, independent": lambda rng: _factors(rng, 500, 0, 1.0),
    "p = 1000, 5 factors": lambda rng: _factors(rng, 1000, 5, 0.3),
    "p = 5000, independent": lambda rng: _factors(rng, 5000, 0, 1.0),
    "p = 2000, rank 5": lambda rng: _factors(rng, 2000, 5, 0.0),
    "p = 2000, rank 30": lambda rng: _factors(rng, 2000, 30, 0.0),
    "p = 5000, rank 10": lambda rng: _factors(rng, 5000, 10, 0.0),
}


def standardized(values: Array, draws: Array) -> Array:
    """Return `values` in the standard deviations of `draws`."""
    return (values - draws.mean(axis=0)) / draws.std(axis=0)
