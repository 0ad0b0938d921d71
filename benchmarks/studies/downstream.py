"""What people compute next, on what the Stan model recomputes from 200 points.

A ratio is thinning's root mean square error divided by the method's, both against all the draws.
"""

import warnings
from collections.abc import Iterator

import arviz_stats as az
import numpy as np
import pandas as pd
from arviz_base import from_dict
from models.fitted import Fitted, Recomputed
from models.scores import thinned
from parallel import Row, by_case
from scipy.special import logsumexp

import sp_thin

N, SEEDS = 200, range(8)
MODELS = [
    "linear",
    "linear, 40 predictors",
    "logistic",
    "ordinal regression",
    "Student-t regression",
    "centered, 8 groups",
    "centered, 200 groups",
    "non-centered, 40 groups",
    "latent GP",
    "horseshoe",
]


def _of_likelihood(sample: Recomputed, free: np.ndarray) -> dict[str, np.ndarray]:
    pointwise = sample.log_lik
    groups = {"posterior": {"x": free[None]}, "log_likelihood": {"y": pointwise[None]}}
    tree = from_dict(groups)
    loo, penalty = az.loo(tree, reff=1.0), pointwise.var(axis=0).sum()
    fit = (logsumexp(pointwise, axis=0) - np.log(len(pointwise))).sum()
    return {
        "LOO": loo.elpd,
        "WAIC": fit - penalty,  # ArviZ 1 has no function for it
        "Power-scaling sensitivity": az.psense(tree, group="likelihood")["x"].values,
    }


def _summary(values: np.ndarray) -> np.ndarray:
    return np.array([values.mean(), values.std()])


def _computed(fitted: Fitted, sample: Recomputed, sd: np.ndarray) -> dict[str, np.ndarray]:
    def variable(stem: str) -> np.ndarray:
        return sample.values[
            :, [k for k, of in enumerate(fitted.names) if of.split(".")[0] == stem]
        ]

    data, program = fitted.data, fitted.case.program
    some = slice(None, len(fitted.free), -(-len(fitted.free) // 12))
    free = sample.values[:, some] / sd[some]
    found = {
        "94% HDIs": az.hdi(free.T, prob=0.94),
        "1% and 99% quantiles": np.quantile(free, [0.01, 0.99], axis=0, method="hazen"),
    }
    if sample.log_lik.size:
        found |= _of_likelihood(sample, free)
    if program == "linear":
        mu, sigma = variable("alpha") + variable("beta") @ data["X"].T, variable("sigma")
        found["Chi-square discrepancy"] = _summary(np.square((data["y"] - mu) / sigma).sum(axis=1))
        found["Bayesian R²"] = _summary(1 / (1 + sigma[:, 0] ** 2 / mu.var(axis=1, ddof=1)))
    if "centered" in program:
        theta = variable("theta")
        ranks = theta.argsort(axis=1).argsort(axis=1)
        found["Mean ranks"] = ranks.mean(axis=0)
        found["Chance of being best"] = np.mean(ranks == theta.shape[1] - 1, axis=0)
        found["Variance components"] = np.r_[_summary(theta.std(axis=1)), variable("tau").mean()]
    return found


def _rows(name: str) -> Iterator[Row]:
    """Support points are scored if the default takes them where no group is at stake."""
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
    fitted = Fitted(name)
    run = fitted.run()
    sd = run.draws.values.std(axis=0)
    truth = _computed(fitted, run.draws, sd)

    def squares(samples: list[Recomputed]) -> pd.Series:
        of_points = [_computed(fitted, sample, sd) for sample in samples]
        return pd.Series(
            {k: np.mean([np.square(one[k] - truth[k]) for one in of_points]) for k in truth}
        )

    thinning = squares(thinned(run.draws, N))
    tree = run.with_log_likelihood() if run.draws.log_lik.size else run.tree
    bare = sp_thin.compact(run.tree, N, diagnostics=False, random_seed=0)
    for method in sorted({bare.compaction.attrs["method"], "draws"}):
        options = {"method": method, "diagnostics": False}
        results = (sp_thin.compact(tree, N, random_seed=k, **options) for k in SEEDS)
        ratios = np.sqrt(thinning / squares([fitted.through(small) for small in results]))
        for quantity, ratio in ratios.items():
            yield {"method": method, "quantity": quantity, "ratio": ratio}


def measure() -> pd.DataFrame:
    return by_case(_rows, MODELS)
