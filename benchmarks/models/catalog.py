"""The benchmark's cases: a Stan program, its simulated data, and what the user keeps."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

Data = dict[str, Any]
Rng = np.random.Generator


class Case(NamedTuple):
    program: str
    simulate: Callable[[Rng], Data]
    stored: bool = True  # whether `compact` is given the transformed parameters too
    starts: tuple[Data, ...] = ()  # one a chain, where a chain cannot cross between modes


def _predictors(rng: Rng, rows: int, columns: int) -> np.ndarray:
    return 0.8 * rng.normal(size=(rows, columns)) + 0.6 * rng.normal(size=(rows, 1))


def linear(rng: Rng, rows: int, columns: int, stored: int = 0) -> Data:
    x = _predictors(rng, rows, columns)
    y = rng.normal(1 + x @ rng.normal(size=columns), 1.5)
    return {"N": rows, "K": columns, "S": stored, "X": x, "y": y}


def logistic(rng: Rng, rows: int, columns: int, stored: int = 0) -> Data:
    x = _predictors(rng, rows, columns)
    y = rng.binomial(1, expit(x @ rng.normal(0, 0.5, columns) - 0.3))
    return {"N": rows, "K": columns, "S": stored, "X": x, "y": y}


def outliers(rng: Rng) -> Data:
    x = _predictors(rng, 120, 4)
    return {"N": 120, "K": 4, "X": x, "y": x @ rng.normal(size=4) + rng.standard_t(4, 120)}


def ratings(rng: Rng) -> Data:
    x = _predictors(rng, 300, 5)
    latent = rng.logistic(x @ rng.normal(0, 0.5, 5))
    return {"N": 300, "K": 5, "C": 5, "X": x, "y": 1 + np.digitize(latent, [-2, -0.5, 0, 1.5])}


def groups(rng: Rng, count: int, tau: float) -> Data:
    se = rng.uniform(0.7, 1.5, count)
    return {"J": count, "se": se, "y": rng.normal(rng.normal(1, tau, count), se)}


def counts(rng: Rng) -> Data:
    x = np.linspace(-6, 6, 14)
    return {"N": len(x), "x": x, "y": rng.poisson(np.exp(2 + 1.2 * np.sin(x / 2)))}


def sparse(rng: Rng) -> Data:
    x = rng.normal(size=(60, 20))
    return {"N": 60, "K": 20, "X": x, "y": rng.normal(x[:, :3] @ [1.5, -1, 0.6])}


def sales(rng: Rng, channels: int = 3, noise: float = 0.05) -> Data:
    spend, rates, heights = rng.gamma(2, 0.2, (60, channels)), [1.5, 2, 1], [0.4, 0.2, 0.3]
    y = rng.normal(0.2 + np.tanh(spend * rates[:channels]) @ heights[:channels], noise)
    return {"N": 60, "K": channels, "spend": spend, "y": y}


def walk(rng: Rng) -> Data:
    return {"N": 60, "y": rng.normal(np.cumsum(rng.normal(0, 0.4, 60)), 0.5)}


def answers(rng: Rng) -> Data:
    ability, difficulty = rng.normal(size=80), rng.normal(size=(12, 1))
    chance = expit(rng.lognormal(0, 0.4, (12, 1)) * (ability - difficulty))
    return {"J": 80, "K": 12, "y": rng.binomial(1, chance)}


def returns(rng: Rng) -> Data:
    y, variance = np.zeros(400), 1.0
    for t in range(1, len(y)):
        variance = 0.15 + 0.35 * y[t - 1] ** 2 + 0.6 * variance
        y[t] = rng.normal(0, np.sqrt(variance))
    return {"N": len(y), "y": y}


def persistent(rng: Rng) -> Data:
    y = np.zeros(120)
    for t in range(2, len(y)):
        y[t] = rng.normal(0.6 * y[t - 1] + 0.38 * y[t - 2])
    return {"N": len(y), "y": y}


def near_the_budget(rng: Rng) -> Data:
    x = rng.normal(size=(200, 8))
    y = rng.normal(x @ np.r_[0.5, 0.4, 0.5, rng.normal(size=5)])
    return {"N": 200, "K": 8, "X": x, "y": y}


def squared(rng: Rng, level: float = 4.0) -> Data:
    t = rng.normal(size=40)
    return {"N": 40, "t": t, "y": rng.normal(level + 0.5 * t)}


def wave(rng: Rng) -> Data:
    """Noise that is even about t = 0 cannot be told from the wave's phase, so it is made odd."""
    t, noise = np.linspace(-3, 3, 40), rng.normal(0, 0.4, 20)
    return {"N": 40, "t": t, "y": 2 * np.sin(t) + np.r_[-noise[::-1], noise]}


def categories(rng: Rng) -> Data:
    return {"K": 10, "counts": rng.multinomial(3000, rng.dirichlet(np.full(10, 5)))}


SIGNS = tuple({"x": x, "slope": 0.5, "sigma": 1.0} for x in (2.0, -2.0, 2.0, -2.0))
ENDS = tuple({"phase": x, "amplitude": 2.0, "sigma": 0.4} for x in (0.02, 6.26, 0.02, 6.26))

CASES = {
    "linear": Case("linear", partial(linear, rows=200, columns=8)),
    "linear, 40 predictors": Case("linear", partial(linear, rows=400, columns=40)),
    "linear, stored fit": Case("linear", partial(linear, rows=150, columns=6, stored=150)),
    "logistic": Case("logistic", partial(logistic, rows=500, columns=6)),
    "logistic, stored fit": Case("logistic", partial(logistic, rows=100, columns=6, stored=100)),
    "Student-t regression": Case("robust", outliers),
    "ordinal regression": Case("ordinal", ratings),
    "shares": Case("shares", categories),
    "centered, 8 groups": Case("centered", partial(groups, count=8, tau=1.0)),
    "centered, 60 groups": Case("centered", partial(groups, count=60, tau=1.0)),
    "centered, 200 groups": Case("centered", partial(groups, count=200, tau=2.0)),
    "non-centered, 8 groups": Case("noncentered", partial(groups, count=8, tau=1.0)),
    "non-centered, 40 groups": Case("noncentered", partial(groups, count=40, tau=1.0), False),
    "non-centered, 200 groups": Case("noncentered", partial(groups, count=200, tau=0.7)),
    "latent GP": Case("latent_gp", counts),
    "horseshoe": Case("horseshoe", sparse),
    "saturation": Case("saturation", sales, False),
    "saturation, stored contributions": Case("saturation", sales),
    "state space": Case("state_space", walk),
    "item response": Case("item_response", answers),
    "GARCH": Case("garch", returns),
    "stationary AR(2)": Case("autoregression", persistent),
    "wall across three": Case("budget", near_the_budget),
    "two modes": Case("two_modes", squared, False, SIGNS),
    "wrapped angle": Case("angle", wave, False, ENDS),
}
# The cases whose chains can reach the whole posterior, so that a long run gives its truth.
MIXING = [name for name, case in CASES.items() if not case.starts]
# Only the free parameters are stored, and they lie on a ridge that is thin and curved.
RIDGE = {"curved ridge": Case("saturation", partial(sales, channels=2, noise=0.04), False)}
# The chains cross between these two modes, but only a few dozen times.
POORLY_MIXED = {"seldom crossed modes": Case("two_modes", partial(squared, level=0.5), False)}
