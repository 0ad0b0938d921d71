"""`compact(funcs=)`: the budget that maximises a CVaR, the mean of the worst tenth of outcomes.

The points are aimed at one output, the outcome of an equal split. The truth is from 400,000 draws.
"""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr
from models.simulators import DECISIONS, Decision, posterior
from parallel import Row, by_case
from scipy.optimize import minimize
from scipy.special import softmax

import sp_thin

DRAWS, N, RUNS, THINNED, TRUE_DRAWS = 4000, 200, 30, 200, 400_000
EQUAL = np.full(4, 0.25)
NEARBY = np.random.default_rng(0).dirichlet(np.full(4, 12), 20)
KINDS = {"budget": slice(4), "value": slice(4, 5), "quantiles": slice(5, None)}
# Each has a method, and whether it is aimed.
SETTINGS = {"plain": ("auto", False), "aimed": ("auto", True), "aimed draws": ("draws", True)}


def _answers(decision: Decision, x: np.ndarray) -> np.ndarray:
    """Return the best budget, its CVaR, and the 5% and 95% quantiles at the nearby budgets."""

    def loss(logits: np.ndarray) -> float:
        outcomes, worst = decision.value(x, softmax([*logits, 0])), len(x) // 10
        return -np.partition(outcomes, worst)[:worst].mean()

    options = {"initial_simplex": 0.3 * np.eye(4, 3), "xatol": 2e-3, "fatol": 1e-6}
    best = minimize(loss, np.zeros(3), method="Nelder-Mead", options=options)
    quantiles = np.quantile(_nearby(decision, x), [0.05, 0.95], axis=0, method="hazen")
    return np.r_[softmax([*best.x, 0]), -best.fun, quantiles.ravel()]


def _nearby(decision: Decision, x: np.ndarray) -> np.ndarray:
    return np.column_stack([decision.value(x, budget) for budget in NEARBY])


def _of_equal_split(decision: Decision, draws: xr.Dataset) -> np.ndarray:
    return decision.value(draws["x"].values.reshape(-1, decision.p), EQUAL)


@cache
def _reference(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the true answers, and the mean squared errors of thinning's."""
    decision, rng = DECISIONS[name], np.random.default_rng(0)
    truth = _answers(decision, posterior(rng, TRUE_DRAWS, decision.p))
    thinned = [_answers(decision, posterior(rng, N, decision.p)) for _ in range(THINNED)]
    return truth, np.square(thinned - truth).mean(axis=0)


def of_decision(name: str, runs: int, seed: int = 0) -> Iterator[Row]:
    decision, (truth, unit) = DECISIONS[name], _reference(name)
    sources = [
        posterior(np.random.default_rng([1, seed, k]), DRAWS, decision.p) for k in range(runs)
    ]

    def gains(errors: np.ndarray) -> Row:
        squares = np.square(errors).mean(axis=0)
        return {k: np.sqrt(unit[part].sum() / squares[part].sum()) for k, part in KINDS.items()}

    for label, (method, is_aimed) in SETTINGS.items():
        funcs = {"outcome": partial(_of_equal_split, decision)} if is_aimed else None
        errors, mcses = [], []
        for run, x in enumerate(sources):
            draws = {"x": x.reshape(4, -1, decision.p)}
            small = sp_thin.compact(draws, N, method=method, funcs=funcs, random_seed=run)
            points = small["posterior"]["x"].values[0]
            errors.append(_answers(decision, points) - truth)
            found = sp_thin.estimate(small, _nearby(decision, points))
            mcses.append(found[["mcse_q5", "mcse_q95"]].values.T.ravel())
        of_quantiles = np.array(errors)[:, KINDS["quantiles"]]
        yield {
            "sample": label,
            "tuned": decision.is_tuned,
            **gains(np.array(errors)),
            "covered": np.mean(np.abs(of_quantiles) <= 2 * np.array(mcses)),
            "reported": np.sqrt(np.square(mcses).sum() / np.square(of_quantiles).sum()),
        }
    whole = [_answers(decision, x) - truth for x in sources]
    yield {"sample": "all", "tuned": decision.is_tuned, **gains(np.array(whole))}


def measure() -> pd.DataFrame:
    return by_case(partial(of_decision, runs=RUNS), DECISIONS)
