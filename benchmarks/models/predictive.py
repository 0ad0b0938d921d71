"""Textbook PyMC models on simulated data, each set up to predict new cases, and their truths."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from scipy.special import expit

from models.cache import memory
from sp_thin.data.containers.container import Groups, unpack

CASES, NEW_CASES, GROUPS = 120, 60, 30
# Runs of 4 x 1,000 draws, and the further draws of each chain that are behind the truth.
RUNS, DRAWS, TRUTH_DRAWS = 16, 1000, 25_000
# Predictions at each of the truth's draws.
TRUTH_REPEATS = 4
MASS = 0.94

Likelihood = Callable[[Any, Any], Any]
logging.getLogger("pymc").setLevel(logging.ERROR)


def _regression(simulate: Callable[..., np.ndarray], likelihood: Likelihood) -> Callable[..., None]:
    """Return a model of a linear predictor in three covariates, which then gets new ones."""

    def build(rng: np.random.Generator, predicting: bool) -> None:
        x = rng.normal(size=(CASES, 3))
        y = pm.Data("observed", observed := simulate(rng, 1 + x @ [0.5, -0.3, 0.2]))
        eta = pm.Normal("a", 0, 2) + pm.Data("x", x) @ pm.Normal("b", 0, 1, shape=3)
        likelihood(eta, {"name": "y", "observed": y, "shape": y.shape})
        if predicting:
            pm.set_data({"x": rng.normal(size=(NEW_CASES, 3)), "observed": observed[:NEW_CASES]})

    return build


def _sigma() -> Any:
    return pm.HalfNormal("sigma", 2)


def _groups(rng: np.random.Generator) -> tuple[Any, ...]:
    """Add varying intercepts, of groups that have few cases."""
    group, x = rng.integers(GROUPS, size=CASES), rng.normal(size=CASES)
    y = rng.normal(rng.normal(1, 0.6, GROUPS)[group] + 0.5 * x, 0.8)
    mu, tau, slope = pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1), pm.Normal("slope")
    level = pm.Deterministic("level", mu + tau * pm.Normal("z", shape=GROUPS))
    pm.Normal("past", level[group] + slope * x, sigma := _sigma(), observed=y)
    return mu, tau, level, slope, sigma


def _known_groups(rng: np.random.Generator, predicting: bool) -> None:
    _, _, level, slope, sigma = _groups(rng)
    if predicting:
        pm.Normal(
            "y", level[np.arange(NEW_CASES) % GROUPS] + slope * rng.normal(size=NEW_CASES), sigma
        )


def _new_groups(rng: np.random.Generator, predicting: bool) -> None:
    mu, tau, _, slope, sigma = _groups(rng)
    if predicting:
        level = mu + tau * pm.Normal("new_z", shape=GROUPS)
        pm.Normal(
            "y", level[np.arange(NEW_CASES) % GROUPS] + slope * rng.normal(size=NEW_CASES), sigma
        )


def _forecast(rng: np.random.Generator, predicting: bool) -> None:
    steps = rng.normal(0.2, 1, 60)
    pm.Normal("steps", drift := pm.Normal("drift"), sigma := _sigma(), observed=steps)
    if predicting:
        ahead = pm.Normal("ahead", drift, sigma, shape=(5, 12))
        pm.Deterministic("y", steps.sum() + ahead.cumsum(axis=1))


def _correlated(rng: np.random.Generator, predicting: bool) -> None:
    x = rng.normal(size=(CASES, 2))
    y = 0.5 * x + rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], CASES)
    sd, rho = pm.HalfNormal("sd", 2, shape=2), pm.Uniform("rho", -1, 1)
    covariance = sd[:, None] * sd * (np.eye(2) + rho * (1 - np.eye(2)))
    b = pm.Normal("b", shape=(2, 2))
    pm.MvNormal("past", x @ b, covariance, observed=y)
    if predicting:
        pm.MvNormal("y", rng.normal(size=(NEW_CASES // 2, 2)) @ b, covariance)


def _mixture(eta: Any, given: dict[str, Any]) -> None:
    mu = pm.math.stack([eta, eta + pm.Normal("shift", 4, 0.5)], axis=-1)
    pm.NormalMixture(w=pm.Dirichlet("w", np.ones(2)), mu=mu, sigma=_sigma(), **given)


def _ordinal(eta: Any, given: dict[str, Any]) -> None:
    cutpoints = pm.math.concatenate([[0], pm.HalfNormal("gaps", 2, shape=3).cumsum()])
    pm.OrderedLogistic(eta=eta, cutpoints=cutpoints, compute_p=False, **given)


exp = pm.math.exp
MODELS = {
    "normal": _regression(
        lambda rng, eta: rng.normal(eta), lambda eta, y: pm.Normal(mu=eta, sigma=_sigma(), **y)
    ),
    "Student-t": _regression(
        lambda rng, eta: eta + rng.standard_t(7, len(eta)),
        lambda eta, y: pm.StudentT(nu=7, mu=eta, sigma=_sigma(), **y),
    ),
    "gamma": _regression(
        lambda rng, eta: rng.gamma(3, np.exp(eta) / 3),
        lambda eta, y: pm.Gamma(alpha=(k := pm.HalfNormal("k", 5)), beta=k / exp(eta), **y),
    ),
    "censored normal": _regression(
        lambda rng, eta: rng.normal(eta).clip(0),
        lambda eta, y: pm.Censored(dist=pm.Normal.dist(eta, _sigma()), lower=0, upper=None, **y),
    ),
    "normal mixture": _regression(
        lambda rng, eta: rng.normal(eta + 4 * (rng.random(len(eta)) < 0.3)), _mixture
    ),
    "bivariate normal": _correlated,
    "known groups": _known_groups,
    "new groups": _new_groups,
    "random walk": _forecast,
    "Poisson": _regression(
        lambda rng, eta: rng.poisson(np.exp(eta + 1)), lambda eta, y: pm.Poisson(mu=exp(eta), **y)
    ),
    "negative binomial": _regression(
        lambda rng, eta: rng.poisson(rng.gamma(3, np.exp(eta + 1) / 3)),
        lambda eta, y: pm.NegativeBinomial(mu=exp(eta), alpha=pm.HalfNormal("k", 5), **y),
    ),
    "zero-inflated Poisson": _regression(
        lambda rng, eta: rng.poisson(np.exp(eta)) * (rng.random(len(eta)) < 0.7),
        lambda eta, y: pm.ZeroInflatedPoisson(psi=pm.Beta("psi", 1, 1), mu=exp(eta), **y),
    ),
    "ordinal": _regression(lambda rng, eta: np.digitize(rng.logistic(eta), range(4)), _ordinal),
    "Bernoulli": _regression(
        lambda rng, eta: rng.binomial(1, expit(2 * eta - 2)),
        lambda eta, y: pm.Bernoulli(logit_p=eta, **y),
    ),
}


def model_of(name: str, predicting: bool = True) -> pm.Model:
    with pm.Model() as model:
        MODELS[name](np.random.default_rng(0), predicting)
    return model


def of_cells(y: np.ndarray) -> dict[str, np.ndarray]:
    """Return the statistics of each cell of (draw, cell) predictions."""
    ordered = np.sort(y, axis=0)
    inside = int(MASS * len(y))  # as az.hdi has it
    first = (ordered[inside:] - ordered[:-inside]).argmin(axis=0)
    return {
        "means": y.mean(axis=0),
        "sds": y.std(axis=0),
        "limits": np.quantile(ordered, [0.05, 0.95], axis=0, method="hazen"),
        "HDI": np.take_along_axis(ordered, np.array([first, first + inside]), axis=0),
    }


def of_rows(y: np.ndarray) -> np.ndarray:
    """Return the sd over the draws of each test quantity of a row."""
    return np.std([y.sum(axis=1), y.std(axis=1), y.max(axis=1), (y <= 0).mean(axis=1)], axis=1)


def by_pymc(groups: Groups, model: pm.Model, seed: int) -> np.ndarray:
    """Return PyMC's own (draw, cell) predictions."""
    y = pm.sample_posterior_predictive(
        groups.packed(), model, var_names=["y"], random_seed=seed, progressbar=False
    ).posterior_predictive["y"]
    return y.values.reshape(y.shape[0] * y.shape[1], -1)


def with_draws(groups: Groups, draws: slice) -> Groups:
    return Groups(
        {
            name: dataset.isel(draw=draws) if "draw" in dataset.dims else dataset
            for name, dataset in groups.datasets.items()
        }
    )


class Fit(NamedTuple):
    runs: list[Groups]
    of_cells: dict[str, np.ndarray]  # the truth
    of_rows: np.ndarray


def fit(name: str) -> Fit:
    datasets, cells, rows = _fit(name, Path(__file__).read_text("utf-8"), pm.__version__)
    runs = (slice(run * DRAWS, (run + 1) * DRAWS) for run in range(RUNS))
    return Fit([with_draws(Groups(datasets), run) for run in runs], cells, rows)


@memory.cache
def _fit(name: str, *code: str) -> tuple[dict[str, xr.Dataset], dict[str, np.ndarray], np.ndarray]:
    """Sample once, and cut the chains into the runs and the truth's draws."""
    options = {"chains": 4, "cores": 1, "target_accept": 0.9, "compute_convergence_checks": False}
    sampled = pm.sample(
        RUNS * DRAWS + TRUTH_DRAWS,
        model=model_of(name, predicting=False),
        nuts_sampler="nutpie",
        random_seed=0,
        progressbar=False,
        **options,
    )
    kept = "posterior", "observed_data", "constant_data"
    groups = Groups(
        {k: dataset for k, dataset in unpack(sampled, "posterior").datasets.items() if k in kept}
    )
    long_run, model = with_draws(groups, slice(RUNS * DRAWS, None)), model_of(name)
    y = np.vstack([by_pymc(long_run, model, seed) for seed in range(TRUTH_REPEATS)])
    return with_draws(groups, slice(RUNS * DRAWS)).datasets, of_cells(y), of_rows(y)
