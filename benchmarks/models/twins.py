"""Three models, each written in PyMC and in NumPyro."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpyro
import pymc as pm
from numpyro import distributions as dist


class Twins(NamedTuple):
    pymc: Callable[[], None]  # to be called within a pm.Model
    numpyro: Callable[[], Any]


def logistic() -> Twins:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 6)) + 0.5 * rng.normal(size=(300, 1))
    y = (rng.logistic(size=300) < x @ np.linspace(-1, 1, 6)).astype(int)

    def in_pymc() -> None:
        eta = pm.Normal("a", 0, 2) + x @ pm.Normal("b", 0, 2, shape=6)
        pm.Bernoulli("y", logit_p=eta, observed=y)

    def in_numpyro() -> None:
        a, b = (numpyro.sample(k, dist.Normal(0, 2).expand(n)) for k, n in [("a", []), ("b", [6])])
        numpyro.sample("y", dist.Bernoulli(logits=a + x @ b), obs=y)

    return Twins(in_pymc, in_numpyro)


def shares() -> Twins:
    """A simplex and a scale, whose transforms differ between the packages."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 5))
    y = rng.normal(x @ rng.dirichlet(np.full(5, 4)), 0.4)

    def in_pymc() -> None:
        mean = x @ pm.Dirichlet("w", np.full(5, 2.0))
        pm.Normal("y", mean, pm.HalfNormal("sigma", 1), observed=y)

    def in_numpyro() -> None:
        mean = x @ numpyro.sample("w", dist.Dirichlet(np.full(5, 2.0)))
        numpyro.sample("y", dist.Normal(mean, numpyro.sample("sigma", dist.HalfNormal(1))), obs=y)

    return Twins(in_pymc, in_numpyro)


def hierarchy(groups: int = 300) -> Twins:
    rng = np.random.default_rng(2)
    group = np.arange(4 * groups) % groups
    y = rng.normal(rng.normal(1, 0.7, groups)[group], 1)

    def in_pymc() -> None:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 1)
        alpha = pm.Deterministic("alpha", mu + tau * pm.Normal("z", shape=groups))
        pm.Normal("y", alpha[group], pm.HalfNormal("sigma", 1), observed=y)

    def in_numpyro() -> None:
        mu, tau = numpyro.sample("mu", dist.Normal(0, 5)), numpyro.sample("tau", dist.HalfNormal(1))
        with numpyro.plate("group", groups):
            alpha = numpyro.deterministic("alpha", mu + tau * numpyro.sample("z", dist.Normal()))
        sigma = numpyro.sample("sigma", dist.HalfNormal(1))
        numpyro.sample("y", dist.Normal(alpha[group], sigma), obs=y)

    return Twins(in_pymc, in_numpyro)


TWINS = {
    "Logistic regression, 7 parameters": logistic,
    "A simplex and a scale, 5 parameters": shares,
    "A hierarchy, 303 parameters": hierarchy,
}
