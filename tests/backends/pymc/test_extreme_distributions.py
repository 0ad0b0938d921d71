"""Over wide and degenerate parameters, `predict` draws whatever PyMC draws, from the same law."""

import numpy as np
import pytest
from scipy import stats
from shared import dataset

from sp_thin import predict

pm = pytest.importorskip("pymc")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("extreme laws"),
    pytest.mark.usefixtures("uncompiled"),
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
]

SETTINGS, POINTS, CELLS = 6, 10, 60
# Each kind of parameter: how to draw it, and its degenerate values.
KINDS = {
    "real": (lambda rng: rng.normal() * 10 ** rng.uniform(-3, 6), [0.0]),
    "scale": (lambda rng: 10 ** rng.uniform(-6, 6), [0.0]),
    "shape": (lambda rng: 10 ** rng.uniform(-2, 4), [0.0, 1e-3, 1e9]),
    "chance": (lambda rng: 1 / (1 + np.exp(rng.normal(0, 5))), [0.0, 1.0]),
    "count": (lambda rng: np.floor(10 ** rng.uniform(0, 7)), [0.0, 1.0]),
}
LAWS = {
    "Normal": "mu=real sigma=scale",
    "StudentT": "nu=shape mu=real sigma=scale",
    "Gamma": "alpha=shape beta=scale",
    "InverseGamma": "alpha=shape beta=scale",
    "ChiSquared": "nu=shape",
    "Beta": "alpha=shape beta=shape",
    "Uniform": "upper=scale",
    "Exponential": "scale=scale",
    "Cauchy": "alpha=real beta=scale",
    "HalfCauchy": "beta=scale",
    "Laplace": "mu=real b=scale",
    "AsymmetricLaplace": "kappa=shape mu=real b=scale",
    "LogNormal": "mu=chance sigma=shape",
    "HalfNormal": "sigma=scale",
    "HalfStudentT": "nu=shape sigma=scale",
    "Weibull": "alpha=shape beta=scale",
    "Wald": "mu=shape lam=shape",
    "ExGaussian": "mu=real sigma=scale nu=scale",
    "SkewNormal": "alpha=real mu=real sigma=scale",
    "SkewStudentT": "a=shape b=shape mu=real sigma=scale",
    "VonMises": "mu=real kappa=scale",
    "Rice": "nu=shape sigma=shape",
    "Gumbel": "mu=real beta=scale",
    "Logistic": "mu=real s=scale",
    "LogitNormal": "mu=real sigma=scale",
    "Kumaraswamy": "a=shape b=shape",
    "Triangular": "c=chance",
    "Pareto": "alpha=shape m=scale",
    "Moyal": "mu=real sigma=scale",
    "TruncatedNormal": "mu=real sigma=scale lower=chance",
    "Bernoulli": "p=chance",
    "Poisson": "mu=scale",
    "Binomial": "n=count p=chance",
    "NegativeBinomial": "mu=scale alpha=shape",
    "BetaBinomial": "n=count alpha=shape beta=shape",
    "Geometric": "p=chance",
    "DiscreteUniform": "lower=0 upper=count",
    "DiscreteWeibull": "q=chance beta=shape",
    "ZeroInflatedPoisson": "psi=chance mu=scale",
    "ZeroInflatedBinomial": "psi=chance n=count p=chance",
    "ZeroInflatedNegativeBinomial": "psi=chance mu=scale alpha=shape",
    "HurdleGamma": "psi=chance alpha=shape beta=scale",
    "HurdleLogNormal": "psi=chance mu=chance sigma=shape",
    "HurdlePoisson": "psi=chance mu=count",
    "HurdleNegativeBinomial": "psi=chance mu=count alpha=count",
    "Censored normal": "mu=real sigma=scale lower=real",
    "Censored count": "mu=scale upper=count",
    "Truncated Weibull": "alpha=shape beta=scale upper=scale",
    "Truncated count": "mu=scale lower=chance",
    "NormalMixture": "w=chance mu=real sigma=scale",
    "Mixture of kinds": "w=chance mu=real alpha=shape",
    "Categorical": "p=chance",
    "OrderedLogistic": "eta=real cut=scale",
    "MvNormal": "mu=real sigma=scale rho=chance",
}
# The laws whose arguments are not plain numbers.
BUILT = {
    "Censored normal": lambda y, mu, sigma, lower, shape: pm.Censored(
        y, pm.Normal.dist(mu, sigma), lower, None, shape=shape
    ),
    "Censored count": lambda y, mu, upper, shape: pm.Censored(
        y, pm.Poisson.dist(mu), None, upper.astype(int), shape=shape
    ),
    "Truncated Weibull": lambda y, alpha, beta, upper, shape: pm.Truncated(
        y, pm.Weibull.dist(alpha, beta), None, upper, shape=shape, max_n_steps=200
    ),
    "Truncated count": lambda y, mu, lower, shape: pm.Truncated(
        y, pm.Poisson.dist(mu), (3 * lower).astype(int), None, shape=shape, max_n_steps=200
    ),
    "NormalMixture": lambda y, w, mu, sigma, shape: pm.NormalMixture(
        y, pm.math.stack([w, 1 - w]), mu * np.array([-1, 1]), sigma, shape=shape
    ),
    "Mixture of kinds": lambda y, w, mu, alpha, shape: pm.Mixture(
        y, pm.math.stack([w, 1 - w]), [pm.Normal.dist(mu), pm.Gamma.dist(alpha, 1)], shape=shape
    ),
    "Categorical": lambda y, p, shape: pm.Categorical(
        y, pm.math.stack([p / 2, 1 - p, p / 2]), shape=shape
    ),
    "OrderedLogistic": lambda y, eta, cut, shape: pm.OrderedLogistic(
        y, eta, cut * np.array([-1, 1]), compute_p=False, shape=shape
    ),
    "MvNormal": lambda y, mu, sigma, rho, shape: pm.Deterministic(
        y, pm.MvNormal.dist(mu, sigma**2 * (rho + (1 - rho) * np.eye(2)), shape=(shape, 2)).sum(1)
    ),
}


def setting(kinds, rng, degenerate):
    values = {name: KINDS[kind][0](rng) if kind in KINDS else 0.0 for name, kind in kinds.items()}
    if degenerate:
        name = rng.choice([name for name in kinds if kinds[name] in KINDS])
        values[name] = rng.choice(KINDS[kinds[name]][1])
    return values


def coarse(values):
    """Round off what is beyond either method's precision. NaN counts as one more value."""
    values = np.nan_to_num(np.ravel(values).astype(float), nan=-np.inf).clip(-1e30, 1e30)
    return np.where(np.abs(values) < 1e-12, 0, values).astype(np.float32)


@pytest.mark.parametrize("name", LAWS)
def test_each_setting_has_the_law_of_pymcs_own_draws(rng, name):
    kinds, compared = dict(pair.split("=") for pair in LAWS[name].split()), 0
    with pm.Model() as model:
        given = {key: pm.Flat(key).astype(int if key == "n" else float) for key in kinds}
        y = (BUILT.get(name) or getattr(pm, name))("y", **given, shape=CELLS)
    parameters = [model[key] for key in kinds]
    seed = int(rng.integers(2**31))
    their_draw = pm.pytensorf.compile(parameters, y, random_seed=seed, on_unused_input="ignore")
    for number in range(SETTINGS):
        values = setting(kinds, rng, degenerate=number % 2)
        try:
            theirs = [their_draw(*values.values()) for _ in range(POINTS)]
        except (ValueError, OverflowError, pm.exceptions.TruncationError):
            continue
        draws = dataset(**{key: np.full((1, POINTS), value) for key, value in values.items()})
        ours = predict(draws, model, var_names="y", random_seed=rng).posterior_predictive["y"]
        test = stats.ks_2samp(coarse(ours.values), coarse(theirs), method="asymp")
        assert test.pvalue > 1e-7, values
        compared += 1
    assert compared


@pytest.mark.parametrize(
    ("name", "parameters", "exact"),
    [
        ("HalfStudentT", {"nu": 1e17, "sigma": 2}, stats.halfnorm(0, 2)),
        ("ExGaussian", {"mu": 1.7e12, "sigma": 5, "nu": 5}, stats.exponnorm(1, 1.7e12, 5)),
        ("Wald", {"mu": 2, "lam": 4, "alpha": 1.7e12}, stats.invgauss(0.5, 1.7e12, 4)),
        ("InverseGamma", {"alpha": 0.05, "beta": 1}, stats.invgamma(0.05)),
    ],
)
def test_an_extreme_parameter_gives_the_law_on_its_own_scale(rng, name, parameters, exact):
    with pm.Model() as model:
        getattr(pm, name)("y", **parameters, shape=CELLS)
    found = predict(dataset(a=np.zeros((1, 50))), model, var_names="y", random_seed=rng)
    assert stats.kstest(found.posterior_predictive["y"].values.ravel(), exact.cdf).pvalue > 1e-5
