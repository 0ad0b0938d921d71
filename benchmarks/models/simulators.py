"""Posteriors with exact draws, and outputs of many shapes to compute from them.

The *tuned* outputs guided the emulator and the aimed points. The others did not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

Rng = np.random.Generator


def posterior(rng: Rng, size: int, p: int) -> np.ndarray:
    """Return (draw, p) standardized parameters, which are correlated, and of which some skewed."""
    mixing = np.eye(p) + np.random.default_rng(p).normal(size=(p, p)) * 0.6 / p**0.5
    x = rng.normal(size=(size, p)) @ (mixing / np.linalg.norm(mixing, axis=0))
    x[:, 1::3] = np.expm1(0.25 * x[:, 1::3]) / 0.25
    return x


class Output(NamedTuple):
    p: int
    kind: str  # "smooth", or else it is one that an emulator cannot learn well
    is_tuned: bool
    of: Callable[[np.ndarray, Rng], np.ndarray]


def _slopes(x: np.ndarray) -> np.ndarray:
    return x @ np.cos(np.arange(x.shape[1])) * (2 / x.shape[1]) ** 0.5


def epidemic(x: np.ndarray, _: Rng) -> np.ndarray:
    """The peak of an SEIR epidemic."""
    beta, gamma, sigma, start = (np.exp(0.12 * x[:, :4]) * [0.5, 0.25, 0.3, 1e-3]).T
    s, e, i, peak = 0.9 + 0.02 * np.tanh(x[:, 4]), 0 * start, start, 0 * start
    for day in range(150):
        new = beta * (1 - 0.2 * expit(x[:, 5]) * (day > 30)) * s * i
        s, e, i = s - new, e + new - sigma * e, i + sigma * e - gamma * i
        peak = np.maximum(peak, i)
    return peak


def sales(x: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """The sales from four saturating channels, each with a height, a midpoint and a shape."""
    height = np.exp(x[:, :4] * [0.15, 0.25, 0.35, 0.45]) * [1, 1.1, 1.2, 1.3]
    half, shape = 0.3 * np.exp(0.25 * x[:, 4:8]), 1 + 0.15 * np.tanh(x[:, 8:12])
    return (height * expit(shape * np.log(np.maximum(budget, 1e-9) / half))).sum(axis=1)


def exposure(x: np.ndarray, _: Rng) -> np.ndarray:
    """The highest concentration of a drug in a one-compartment model."""
    absorption, clearance, volume = (np.exp(x[:, :3] * [0.3, 0.2, 0.15]) * [1.5, 2, 20]).T
    rate = clearance / volume
    return expit(1 + 0.4 * x[:, 3]) / volume * (rate / absorption) ** (rate / (absorption - rate))


def reserve(x: np.ndarray, _: Rng) -> np.ndarray:
    """The claims to come, from ten years and nine development factors."""
    growth = np.cumprod(1 + np.exp(0.2 * x[:, 10:19]) * 0.6 ** np.arange(9, 0, -1), axis=1)
    return (np.exp(0.1 * x[:, :9]) * (growth - 1)).sum(axis=1)


def growth_rate(x: np.ndarray, _: Rng) -> np.ndarray:
    """The leading eigenvalue of a Leslie matrix, by the power method."""
    births, survival = np.exp(0.2 * x[:, :4]) * [0.1, 0.6, 1, 0.7], expit(0.6 + 0.4 * x[:, 4:7])
    ages = np.ones((len(x), 4))
    for _ in range(40):
        ages = np.c_[(births * ages).sum(axis=1), survival * ages[:, :3]]
        ages /= (rate := ages.sum(axis=1))[:, None]
    return rate


def discounted_cost(x: np.ndarray, _: Rng) -> np.ndarray:
    """The present value of nine yearly costs, which grow and are discounted at uncertain rates."""
    factor = np.exp(0.02 * x[:, :1]) / (1.04 + 0.01 * np.tanh(x[:, 1:2]))
    return (np.exp(0.3 * x[:, 2:]) * factor ** np.arange(1, 10)).sum(axis=1)


OUTPUTS = {
    "The exponential of a sum": Output(24, "smooth", True, lambda x, _: np.exp(_slopes(x))),
    "An epidemic's peak": Output(6, "smooth", True, epidemic),
    "Sales": Output(12, "smooth", True, lambda x, _: sales(x, np.full(4, 0.25))),
    "A ratio of three among many": Output(
        25, "smooth", True, lambda x, _: (3 + x[:, 0]) * np.exp(0.3 * x[:, 7]) / (7 + x[:, 2])
    ),
    "A squared distance": Output(5, "smooth", True, lambda x, _: np.square(x - 0.5).sum(axis=1)),
    "A jump": Output(8, "rough", True, lambda x, _: _slopes(x) + 3 * (x[:, 1] * x[:, 2] > 0.3)),
    "A ripple": Output(8, "rough", True, lambda x, _: np.sin(6 * _slopes(x)) + 0.3 * x[:, 0]),
    "A range": Output(20, "rough", True, lambda x, _: np.ptp(x, axis=1)),
    "A noisy sum": Output(8, "rough", True, lambda x, rng: rng.normal(_slopes(x), 0.5)),
    "A drug's peak level": Output(9, "smooth", False, exposure),
    "A claims reserve": Output(19, "smooth", False, reserve),
    "A population's growth rate": Output(7, "smooth", False, growth_rate),
    "A flood level": Output(
        3,
        "smooth",
        True,
        lambda x, _: x[:, 0] + np.exp(0.2 * x[:, 1]) * 100 ** (0.3 + x[:, 2] / 20),
    ),
    "A discounted cost": Output(11, "smooth", False, discounted_cost),
    "A failure probability": Output(
        15, "smooth", False, lambda x, _: 1 - expit(3 + x[:, :5] / 2 + x[:, 5:10] / 3).prod(axis=1)
    ),
    "A loss above a deductible": Output(
        10, "rough", False, lambda x, _: (_slopes(x) + 0.2).clip(0)
    ),
    "The best of four": Output(4, "rough", False, lambda x, _: x.max(axis=1)),
    "A noisy count": Output(6, "rough", False, lambda x, rng: rng.poisson(np.exp(3 + x[:, 0] / 4))),
    "A count of exceedances": Output(25, "rough", False, lambda x, _: (x > 0).sum(axis=1)),
}


class Decision(NamedTuple):
    """A budget of 1 that is split four ways. `value` takes the parameters and the split."""

    p: int
    is_tuned: bool
    value: Callable[[np.ndarray, np.ndarray], np.ndarray]


def wealth(x: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """The worth of four assets with a common factor, less a cost that grows with each holding."""
    returns = np.exp(x[:, :4] * [0.1, 0.15, 0.2, 0.3] + x[:, 4:5] * [0.02, 0.05, 0.1, 0.05])
    return returns @ (budget * [1, 1.05, 1.12, 1.16]) - 0.1 * np.square(budget).sum()


def cases_averted(x: np.ndarray, budget: np.ndarray) -> np.ndarray:
    """The cases that vaccines avert in four regions, each with a burden, an uptake and a reach."""
    burden, uptake = np.exp(0.3 * x[:, :4] + 0.2 * x[:, 4:8]), 3 * np.exp(0.3 * x[:, 8:12])
    averted = burden * expit(1 + 0.5 * x[:, 12:16]) * -np.expm1(-uptake * budget)
    return averted @ [1, 0.8, 1.3, 1.1] * expit(2 + 0.3 * x[:, 16:].sum(axis=1) / 2)


DECISIONS = {
    "Advertising, 12 parameters": Decision(12, True, sales),
    "A portfolio, 5 parameters": Decision(5, False, wealth),
    "Vaccines, 20 parameters": Decision(20, False, cases_averted),
}
