"""Posteriors with exact draws, and outputs on which an error bar is easily too sure.

Each has a Stan program if `model=` is to be given.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

Draws = dict[str, np.ndarray]  # each is (draw, ...)
Rng = np.random.Generator


class Exact(NamedTuple):
    draw: Callable[[Rng, int], Draws]
    outputs: Callable[[Draws, Rng], np.ndarray] | None  # (draw, output). None is the parameters.
    program: str | None = None
    moments: Callable[[], np.ndarray] | None = None  # the parameters' exact means and sds
    judged: slice = slice(None)  # the outputs on which it is hard


def _zero_sum(rng: Rng, size: int) -> Draws:
    tau, z = np.abs(rng.normal(size=size)), rng.normal(size=(size, 8))
    return {"tau": tau, "x": tau[:, None] * (z - z.mean(axis=1, keepdims=True))}


def _both_pass(draws: Draws, _: Rng) -> np.ndarray:
    first, second = np.triu_indices(8, 1)
    return (draws["x"][:, first] > 0.5) & (draws["x"][:, second] > 0.5)


def _normal(rng: Rng, size: int) -> Draws:
    return {"x": rng.normal(size=(size, 3))}


def _rare(draws: Draws, rng: Rng) -> np.ndarray:
    """Return events of chance 0.6% to 2%."""
    x = draws["x"][:, :1]
    return 0.6 * x + 0.8 * rng.normal(size=(len(x), 12)) > np.linspace(2.05, 2.5, 12)


def _beside_a_heavy_tail(rng: Rng, size: int) -> Draws:
    return {"x": rng.normal(size=(size, 20)), "shape": rng.lognormal(0, 10, size)}


def _products(draws: Draws, _: Rng) -> np.ndarray:
    x = draws["x"]
    return np.c_[x[:, :10] * x[:, 10:], (8 + x[:, :10]) / (1.3 + 0.25 * np.tanh(x[:, 10:]))]


BANANA = """
parameters { vector[3] x; vector[3] y; }
model { x ~ std_normal(); y ~ normal(square(x), 0.5); }
"""


def _banana(rng: Rng, size: int) -> Draws:
    x = rng.normal(size=(size, 3))
    return {"x": x, "y": rng.normal(np.square(x), 0.5)}


def _residual_products(draws: Draws, _: Rng) -> np.ndarray:
    residuals = np.c_[draws["x"], 2 * (draws["y"] - np.square(draws["x"]))]
    first, second = np.triu_indices(6, 1)
    return residuals[:, first] * residuals[:, second]


# The lengths and ages of 27 dugongs (Ratkowsky 1983), as in the examples of WinBUGS.
LENGTHS = np.array(
    [
        "1.8",
        "1.85",
        "1.87",
        "1.77",
        "2.02",
        "2.27",
        "2.15",
        "2.26",
        "2.47",
        "2.19",
        "2.26",
        "2.4",
        "2.39",
        "2.41",
        "2.5",
        "2.32",
        "2.32",
        "2.43",
        "2.47",
        "2.56",
        "2.65",
        "2.47",
        "2.64",
        "2.56",
        "2.7",
        "2.72",
        "2.57",
    ],
    float,
)
AGES = np.array(
    [
        "1",
        "1.5",
        "1.5",
        "1.5",
        "2.5",
        "4",
        "5",
        "5",
        "7",
        "8",
        "8.5",
        "9",
        "9.5",
        "9.5",
        "10",
        "12",
        "12",
        "13",
        "13",
        "14.5",
        "15.5",
        "15.5",
        "16.5",
        "17",
        "22.5",
        "29",
        "31.5",
    ],
    float,
)
DUGONGS = f"""
transformed data {{ vector[27] y = {LENGTHS.tolist()}'; vector[27] age = {AGES.tolist()}'; }}
parameters {{ real a; real b; real<lower=0.5, upper=0.995> lam; real<lower=0> tau; }}
model {{ tau ~ gamma(1e-4, 1e-4); y ~ normal(a - b * exp(log(lam) * age), inv_sqrt(tau)); }}
"""


@cache
def _given_lam() -> tuple[np.ndarray, ...]:
    """Return a fine grid of lam, its chances, and the conjugate posterior of the rest at each."""
    grid = np.linspace(0.5, 0.995, 100_001)[1::2]
    design = np.stack([np.ones((len(grid), 27)), -(grid[:, None] ** AGES)], axis=-1)
    inverse = np.linalg.inv(design.mT @ design)
    fit = inverse @ (design.mT @ LENGTHS)[..., None]
    rate = 1e-4 + np.square(LENGTHS - (design @ fit)[..., 0]).sum(axis=1) / 2
    chances = np.sqrt(np.linalg.det(inverse)) * rate**-12.5001
    return grid, chances / chances.sum(), rate, fit[..., 0], np.linalg.cholesky(inverse)


def _dugongs(rng: Rng, size: int) -> Draws:
    grid, chances, rate, fit, root = _given_lam()
    at = rng.choice(len(grid), size, p=chances)
    tau = rng.gamma(12.5001, 1 / rate[at])
    a, b = (fit[at] + (root[at] @ rng.normal(size=(size, 2, 1)))[..., 0] / tau[:, None] ** 0.5).T
    return {"a": a, "b": b, "lam": grid[at], "tau": tau}


def _of_dugongs() -> np.ndarray:
    grid, chances, rate, fit, root = _given_lam()
    means = np.c_[fit, grid, 12.5001 / rate]
    variances = np.c_[
        np.square(root).sum(axis=2) * rate[:, None] / 11.5001, 0 * grid, 12.5001 / rate**2
    ]
    mean = chances @ means
    return np.array([mean, np.sqrt(chances @ (np.square(means - mean) + variances))])


# A second mode, which half the runs of 4,000 draws never visit.
FAINT = """
parameters { vector[3] x; }
model {
  x[2:3] ~ std_normal();
  target += log_mix(0.0002, normal_lpdf(x[1] | 5, 1), std_normal_lpdf(x[1]));
}
"""


def _faint_mode(rng: Rng, size: int) -> Draws:
    return {"x": rng.normal(size=(size, 3)) + (rng.random((size, 1)) < 0.0002) * [5, 0, 0]}


def _of_faint_mode() -> np.ndarray:
    return np.array([[5 * 0.0002, 0, 0], [np.sqrt(1 + 25 * 0.0002 * 0.9998), 1, 1]])


JUMP = """
parameters { vector[40] others; real effect; }
model { others ~ std_normal(); effect ~ normal(2, 1); if (effect < 0) target += log(0.3); }
"""


def _one_jump(rng: Rng, size: int) -> Draws:
    effect = rng.normal(2, 1, 2 * size)
    effect = effect[(effect > 0) | (rng.random(2 * size) < 0.3)][:size]
    return {"others": rng.normal(size=(size, 40)), "effect": effect}


def _of_one_jump() -> np.ndarray:
    shift = 0.7 * norm.pdf(2) / (1 - 0.7 * norm.cdf(-2))
    return np.c_[np.tile([[0], [1]], 40), [2 + shift, np.sqrt(1 - 2 * shift - shift**2)]]


EXACT = {
    "two effects both pass a threshold": Exact(_zero_sum, _both_pass),
    "events of chance 0.6% to 2%": Exact(_normal, _rare),
    "beside an unused heavy tail": Exact(_beside_a_heavy_tail, _products),
    "products of a banana's residuals": Exact(_banana, _residual_products, BANANA),
    "dugongs' asymptote and range": Exact(_dugongs, None, DUGONGS, _of_dugongs, slice(2)),
    "a mode of mass 0.0002": Exact(_faint_mode, None, FAINT, _of_faint_mode, slice(1)),
    "a jump in one of 41 parameters": Exact(_one_jump, None, JUMP, _of_one_jump, slice(40, None)),
}
