"""Good draws of awkward shapes, and draws with burn-in. A good chain starts from an exact draw."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from sp_thin.compaction.input_draws import checked_draws
from sp_thin.compaction.request import Request
from sp_thin.data.io.read import opened

Rng = np.random.Generator
Shape = tuple[int, ...]


def refusal(data: Any, **options: Any) -> str:
    """Return the message with which the checks of `compact` refuse some draws, or else ""."""
    request = Request(n=10, random_seed=0, **options)
    try:
        with opened(data, "posterior", request.wanted()) as groups:
            checked_draws(groups, request)
    except ValueError as error:
        return str(error)
    return ""


def normal(rng: Rng, shape: Shape, rho: float = 0.0) -> np.ndarray:
    """Return standard normal (chain, draw, ...) chains, with the autocorrelation rho."""
    noise = rng.normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], noise, axis=1)


def metropolis(rng: Rng, shape: Shape, nu: float, step: float) -> np.ndarray:
    """Return random-walk Metropolis chains on Student's t."""
    x, slack = step * rng.normal(size=shape), rng.exponential(2 / (nu + 1), shape)
    x[:, 0] = rng.standard_t(nu, x[:, 0].shape)
    for draw in range(1, shape[1]):
        old = x[:, draw - 1]
        new = old + x[:, draw]
        x[:, draw] = np.where(np.log((nu + new**2) / (nu + old**2)) < slack[:, draw], new, old)
    return x


def _usual(rng: Rng) -> Shape:
    return rng.choice([1, 2, 4, 4]), 1000, rng.choice([3, 10, 30, 100])


def _table(values: np.ndarray, digits: int = 6) -> pd.DataFrame:
    """Return chains as a log prints them."""
    chains, draws, columns = values.shape
    unit = 10 ** (np.floor(np.log10(np.abs(values) + 1e-300)) + 1 - digits)
    table = pd.DataFrame(((values / unit).round() * unit).reshape(-1, columns)).add_prefix("b_")
    return table.assign(chain=np.arange(chains).repeat(draws))


def ratios(rng: Rng) -> Any:
    shape, rho = _usual(rng), rng.choice([0, 0.5, 0.9])
    a, b = 5 + normal(rng, shape, rho), rng.uniform(0, 5) + normal(rng, shape, rho)
    return {"a": a, "b": b, "ratio": a / b}


def odds_ratios(rng: Rng) -> Any:
    b = rng.uniform(0.1, 1) * rng.standard_t(rng.uniform(3, 6), _usual(rng))
    return {"b": b, "odds_ratio": np.exp(b), "percent": 100 * np.expm1(b[..., 0])}


def rare_modes(rng: Rng) -> Any:
    """The mode holds 0.5% to 5% of the mass, and a visit lasts 1 to 5 draws."""
    shape, visit = (4, 1000, rng.integers(1, 10)), rng.choice([1, 2, 5])
    is_rare = rng.random((4, 1000 // visit, 1)).repeat(visit, 1) < 0.05 * 0.1 ** rng.random()
    return {"x": normal(rng, shape) + 10 ** rng.uniform(1, 4) * is_rare}


def funnels(rng: Rng) -> Any:
    shape = 4, 1000, rng.choice([8, 50])
    tau = np.exp(1.5 * normal(rng, (4, 1000, 1), rng.uniform(0.8, 0.98)))
    return {"tau": tau[..., 0], "theta": tau * normal(rng, shape, 0.5)}


def short_logs(rng: Rng) -> Any:
    shape, rho = (rng.choice([1, 2]), rng.choice([100, 200]), 3), rng.choice([0, 0.5, 0.9])
    z = [normal(rng, shape, rho) for _ in range(3)]
    likelihood = -400 - np.square(np.concatenate(z, axis=2)).sum(axis=2, keepdims=True) / 2
    parts = [likelihood, z[0], np.exp(0.5 * z[1]), z[2] / np.sqrt(rng.chisquare(4, shape) / 4)]
    return _table(np.concatenate(parts, axis=2))


def thousand_columns(rng: Rng) -> Any:
    b = rng.standard_t(rng.uniform(3, 8), (4, 250, 500))
    return {"b": b, "odds_ratio": np.exp(b / 2)}


def wide_tables(rng: Rng) -> Any:
    """Predictions with a common part, in a table of more columns than rows, and no names."""
    means = rng.choice([0, 1, 10]) * rng.normal(size=300)
    return pd.DataFrame(means + rng.normal(size=(100, 1)) / 2 + rng.standard_t(4, (100, 300)))


def many_short_chains(rng: Rng) -> Any:
    chains = rng.choice([16, 64, 256, 1000])
    z = normal(rng, (chains, 4000 // chains, 6), rng.choice([0, 0.9, 0.99]))
    return {"z": z[..., :3], "scale": np.exp(2 * z[..., 3:5]), "event": z[..., 5] > 2.5}


def counts_and_spikes(rng: Rng) -> Any:
    shape = 2, 1000, 3
    slab = rng.normal(rng.uniform(0, 30), 1, shape) * (rng.random(shape) < rng.uniform(0.01, 0.9))
    counts = rng.poisson(rng.gamma(0.3, 10 ** rng.uniform(-2, 3), shape))
    return _table(np.concatenate([slab, counts], axis=2))


def unlucky_names(rng: Rng) -> Any:
    """Slopes called as weights are, unlabelled; and anything so called that a sampler stored."""
    z = normal(rng, (4, 1000, 3), rng.choice([0, 0.9]))
    if rng.random() < 0.5:
        slope = rng.uniform(-5, 30) + z[..., 0]
        return {rng.choice(["weight", "wt", "mult"]): slope, "intercept": z[..., 1] - 2 * slope}
    name = rng.choice(["weight", "log_weight", "logwt", "mult", "multiplicity"])
    values = {name: np.exp(z[..., 0]), "lp": z[..., 0] + z[..., 1], "sample": z[..., 2]}
    variables = {key: (("chain", "draw"), x) for key, x in values.items()}
    return xr.Dataset(variables, attrs={"inference_library": "pymc"})


GOOD: dict[str, Callable[[Rng], Any]] = {
    "Student-t, 1 to 5 degrees of freedom": lambda rng: {
        "x": rng.standard_t(rng.uniform(1, 5), _usual(rng))
    },
    "The same in a table of 3 to 6 digits": lambda rng: _table(
        rng.standard_t(rng.uniform(1, 5), _usual(rng)), rng.integers(3, 7)
    ),
    "Ratios, with poles": ratios,
    "Odds ratios of Student-t effects": odds_ratios,
    "Rare far modes": rare_modes,
    "Sticky Metropolis chains on Student-t": lambda rng: {
        "x": metropolis(rng, _usual(rng), rng.uniform(2, 6), rng.choice([0.5, 3, 20]))
    },
    "Slow log-normal chains": lambda rng: {
        "x": np.exp(rng.uniform(0.1, 3) * normal(rng, _usual(rng), rng.choice([0.9, 0.99])))
    },
    "Funnels": funnels,
    "Logs of 100 or 200 rows": short_logs,
    "1,000 columns, half of them odds ratios": thousand_columns,
    "Nameless tables, wider than long": wide_tables,
    "16 to 1,000 short chains": many_short_chains,
    "Tables of counts and point masses": counts_and_spikes,
    "Parameters named as weights": unlucky_names,
}


def with_burn_in(rng: Rng, chains: int, draws: int, size: float) -> tuple[Any, np.ndarray]:
    """Return ten columns, of which one starts `size` sds off, and its offset at each draw.

    The approach takes one draw, a tenth of the run or 40% of it, and is straight or curved.
    Another column is so slow that it has not mixed.
    """
    length = rng.choice([1, 0.1 * draws, 0.4 * draws])
    offset = size * (1 - np.arange(draws) / length).clip(0) ** rng.choice([1, 4])
    x = normal(rng, (chains, draws, 9), rng.choice([0, 0.5, 0.9]))
    x[..., 0] += rng.choice([-1, 1]) * offset
    return {"x": x, "slow": normal(rng, (chains, draws), 0.995)}, offset
