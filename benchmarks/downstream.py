"""What people compute next: python benchmarks/downstream.py

A ratio is thinning's root mean square error divided by the method's, both against all the draws, on
what the Stan model recomputes from 200 points. Needs the extra `bench`, and ArviZ 1.
"""

import warnings
from collections import defaultdict

import arviz as az
import numpy as np
from models.catalog import CASES
from models.fitted import Fitted, Recomputed, fit
from models.scores import taken
from scipy.special import logsumexp
from scoring import geometric_mean, shown
from timing import header, row, run_parts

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
    tree = az.from_dict(groups)
    loo, penalty = az.loo(tree, reff=1.0), pointwise.var(axis=0).sum()
    fit = (logsumexp(pointwise, axis=0) - np.log(len(pointwise))).sum()
    return {
        "LOO": loo.elpd,
        "LOO's effective parameters": loo.p,
        "WAIC": fit - penalty,  # ArviZ 1 has no function for it
        "WAIC's effective parameters": penalty,
        "Power-scaling sensitivity": az.psense(tree, group="likelihood")["x"].values,
    }


def _summary(values: np.ndarray) -> np.ndarray:
    return np.array([values.mean(), values.std()])


def _computed(name: str, fitted: Fitted, sample: Recomputed) -> dict[str, np.ndarray]:
    def variable(stem: str) -> np.ndarray:
        return sample.values[
            :, [k for k, of in enumerate(fitted.names) if of.split(".")[0] == stem]
        ]

    data = CASES[name].simulate(np.random.default_rng(1))
    some = slice(None, len(fitted.free), -(-len(fitted.free) // 12))
    free = sample.values[:, some] / fitted.chain.values[:, some].std(axis=0)
    found = {
        "94% HDIs": az.hdi(free.T, prob=0.94),
        "1% and 99% quantiles": np.quantile(free, [0.01, 0.99], axis=0, method="hazen"),
    }
    if sample.log_lik.size:
        found |= _of_likelihood(sample, free)
    if CASES[name].program == "linear":
        mu, sigma = variable("alpha") + variable("beta") @ data["X"].T, variable("sigma")
        found["Chi-square discrepancy"] = _summary(np.square((data["y"] - mu) / sigma).sum(axis=1))
        found["Bayesian R²"] = _summary(1 / (1 + sigma[:, 0] ** 2 / mu.var(axis=1, ddof=1)))
    if "centered" in name:
        theta = variable("theta")
        ranks = theta.argsort(axis=1).argsort(axis=1)
        found["Mean ranks"] = ranks.mean(axis=0)
        found["Chance of being best"] = np.mean(ranks == theta.shape[1] - 1, axis=0)
        found["Variance components"] = np.r_[_summary(theta.std(axis=1)), variable("tau").mean()]
    return found


def ratios() -> None:
    """Support points are scored on the models for which the default takes them."""
    found = defaultdict(lambda: defaultdict(dict))
    for name in MODELS:
        fitted = fit(name)
        truth = _computed(name, fitted, fitted.chain)

        def errors(samples: list[Recomputed], name: str = name, fitted=fitted, truth=truth) -> dict:
            own = [_computed(name, fitted, sample) for sample in samples]
            return {k: np.mean([np.square(one[k] - truth[k]) for one in own]) for k in truth}

        thinning = errors([taken(fitted.chain, slice(k, None, 4000 // N)) for k in range(20)])
        tree = fitted.with_log_likelihood() if fitted.chain.log_lik.size else fitted.tree
        default = sp_thin.compact(tree, N, diagnostics=False).compaction.attrs["method"]
        for method in {default, "draws"}:
            options = {"method": method, "diagnostics": False}
            results = (sp_thin.compact(tree, N, random_seed=k, **options) for k in SEEDS)
            for quantity, error in errors([fitted.through(small) for small in results]).items():
                found[quantity][method][name] = np.sqrt(thinning[quantity] / error)
    header("Geometric mean (least)", "Support points", "Real draws")
    for quantity, methods in found.items():
        cells = [
            f"{shown(geometric_mean([*own.values()]))} "
            f"({min(own.values()):.2f}: {min(own, key=own.get)})"
            for own in (methods["support"], methods["draws"])
        ]
        row([quantity, *cells])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(ratios)
