"""Posteriors to measure on as plain arrays: the orange tree chain, and seeded hard cases."""

import os
import runpy
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SIZE = 10_000
ORANGE = Path(__file__).parents[1] / "examples/orange_tree"
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "sp_thin")


def orange() -> Mapping[str, Array]:
    """Return 75,000 `draws` of the orange tree model, and statistics of an independent long run.

    They come from the folder SP_THIN_CORPUS if that is set. Otherwise they are sampled once.
    """
    if folder := os.environ.get("SP_THIN_CORPUS"):
        path = Path(folder, "orange/orange.npz")
    elif not (path := CACHE / "orange.npz").exists():
        _sample_orange(path)
    stored = dict(np.load(path))
    return stored | {"draws": stored["draws"].astype(np.float64)}


def _sample_orange(path: Path) -> None:
    def columns(posterior: Mapping[str, Array]) -> Array:
        by_parameter = posterior["phi"].swapaxes(-1, -2).reshape(-1, 15)
        return np.column_stack([by_parameter, posterior["sigma2_C"].ravel()])

    with tempfile.TemporaryDirectory() as workspace:
        _, sample = runpy.run_path(str(ORANGE / "sampling.py"))["find_sampler"](Path(workspace))
        draws = columns(sample(1, 75_000, 75_000, 0))
        reference = columns(sample(4, 7500, 150_000, 10**6))
    CACHE.mkdir(parents=True, exist_ok=True)
    np.savez(
        draft := path.with_suffix(f".{os.getpid()}.npz"),
        draws=draws,
        ref_mean=reference.mean(axis=0),
        ref_cov=np.cov(reference.T),
        ref_q5_q95=np.quantile(reference, [0.05, 0.95], axis=0),
    )
    draft.replace(path)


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
    "log-normal, sigma 1.5": lambda rng: _log_normal(rng, 1.5),
    "funnel, sd 3": lambda rng: _funnel(rng, 3.0),
    "horseshoe, half-t(3)": lambda rng: _horseshoe(rng, 3),
    "horseshoe, half-Cauchy": lambda rng: _horseshoe(rng, 1),
    "modes 8 sd apart": lambda rng: _modes(rng, 8.0),
    "modes 60 sd apart": lambda rng: _modes(rng, 60.0),
}
WIDE: dict[str, Callable[[np.random.Generator], Array]] = {
    "500 independent columns": lambda rng: _factors(rng, 500, 0, 1.0),
    "1,000 columns, 5 factors": lambda rng: _factors(rng, 1000, 5, 0.3),
    "5,000 independent columns": lambda rng: _factors(rng, 5000, 0, 1.0),
    "2,000 columns of rank 5": lambda rng: _factors(rng, 2000, 5, 0.0),
    "2,000 columns of rank 30": lambda rng: _factors(rng, 2000, 30, 0.0),
    "5,000 columns of rank 10": lambda rng: _factors(rng, 5000, 10, 0.0),
}


def standardized(values: Array, draws: Array) -> Array:
    """Return `values` in the standard deviations of `draws`."""
    return (values - draws.mean(axis=0)) / draws.std(axis=0)
