"""Each row must be an exact draw, as PyMC's own are, and the noise must be spread."""

import numpy as np
import pytest
from scipy import stats
from shared import dataset, rms

from sp_thin import predict
from sp_thin.methods.noise import compound_distributions, distributions

pm = pytest.importorskip("pymc")
pt = pytest.importorskip("pytensor.tensor")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("laws"),
    pytest.mark.usefixtures("uncompiled"),
]

CELLS, POINTS = 12, 1500
COVARIANCE = 0.5 + 0.5 * np.eye(CELLS)


def shifted_poisson_logcdf(value, m):
    return pm.logcdf(pm.Poisson.dist(m), value + 3)


# Each is a function of m, which is positive and differs between cells and points.
SPREAD = {
    "Normal": lambda m: pm.Normal("y", m - 1, m),
    "Normal of a stated size": lambda m: pm.Normal("y", m[0], 2, shape=CELLS),
    "StudentT": lambda m: pm.StudentT("y", nu=8 + m, mu=m, sigma=2),
    "Gamma": lambda m: pm.Gamma("y", m, 3 / m),
    "Beta": lambda m: pm.Beta("y", m, 3),
    "Uniform": lambda m: pm.Uniform("y", -1, m),
    "Exponential": lambda m: pm.Exponential("y", m),
    "Laplace": lambda m: pm.Laplace("y", m, 2),
    "AsymmetricLaplace": lambda m: pm.AsymmetricLaplace("y", kappa=1.5, mu=m, b=2),
    "LogNormal": lambda m: pm.LogNormal("y", m, 0.3),
    "HalfNormal": lambda m: pm.HalfNormal("y", m),
    "HalfStudentT": lambda m: pm.HalfStudentT("y", nu=9, sigma=m),
    "Weibull": lambda m: pm.Weibull("y", 2, m),
    "Wald": lambda m: pm.Wald("y", m, 9, alpha=1),
    "ExGaussian": lambda m: pm.ExGaussian("y", mu=m, sigma=0.5, nu=2),
    "SkewNormal": lambda m: pm.SkewNormal("y", alpha=3, mu=-m, sigma=2),
    "SkewStudentT": lambda m: pm.SkewStudentT("y", 5, 7, mu=m, sigma=2),
    "VonMises": lambda m: pm.VonMises("y", m / 4, 3),
    "Rice": lambda m: pm.Rice("y", nu=m, sigma=2),
    "Gumbel": lambda m: pm.Gumbel("y", m, 2),
    "Logistic": lambda m: pm.Logistic("y", m, 2),
    "LogitNormal": lambda m: pm.LogitNormal("y", m, 2),
    "Kumaraswamy": lambda m: pm.Kumaraswamy("y", m, 3),
    "Triangular": lambda m: pm.Triangular("y", -1, 9, m),
    "InverseGamma": lambda m: pm.InverseGamma("y", 9, m),
    "Pareto": lambda m: pm.Pareto("y", 9, m),
    "Moyal": lambda m: pm.Moyal("y", m, 2),
    "Bernoulli": lambda m: pm.Bernoulli("y", logit_p=m - 2),
    "Poisson": lambda m: pm.Poisson("y", m),
    "large Poisson": lambda m: pm.Poisson("y", 400 + m),
    "Binomial": lambda m: pm.Binomial("y", np.arange(1, 1 + CELLS), logit_p=m - 2),
    "large Binomial": lambda m: pm.Binomial("y", 2000, logit_p=m / 50),
    "NegativeBinomial": lambda m: pm.NegativeBinomial("y", mu=m, alpha=0.7),
    "large NegativeBinomial": lambda m: pm.NegativeBinomial("y", mu=500 * m, alpha=2),
    "BetaBinomial": lambda m: pm.BetaBinomial("y", n=10, alpha=m, beta=3),
    "Geometric": lambda m: pm.Geometric("y", 1 / (1 + m)),
    "DiscreteUniform": lambda m: pm.DiscreteUniform("y", -2, pt.ceil(m)),
    "DiscreteWeibull": lambda m: pm.DiscreteWeibull("y", 0.7, m),
    "Categorical": lambda m: pm.Categorical("y", logit_p=m[:, None] * [0, 0.4, -0.3]),
    "OrderedProbit": lambda m: pm.OrderedProbit("y", m, np.array([1, 2.5]), compute_p=False),
    "ZeroInflatedPoisson": lambda m: pm.ZeroInflatedPoisson("y", 0.6, m),
    "ZeroInflatedBinomial": lambda m: pm.ZeroInflatedBinomial("y", 0.6, 9, 1 / (1 + m)),
    "HurdleNegativeBinomial": lambda m: pm.HurdleNegativeBinomial("y", 0.6, mu=m, alpha=2),
    "HurdleGamma": lambda m: pm.HurdleGamma("y", 1 / (1 + m), 3, m),
    "Censored": lambda m: pm.Censored("y", pm.Normal.dist(m, 2), 0, 3),
    "Censored count": lambda m: pm.Censored("y", pm.Poisson.dist(m), None, 2),
    "TruncatedNormal": lambda m: pm.TruncatedNormal("y", m, 2, lower=-1, upper=2),
    "TruncatedNormal far up": lambda m: pm.TruncatedNormal("y", m, 1, lower=12),
    "TruncatedNormal far down": lambda m: pm.TruncatedNormal("y", m, 1, upper=-12),
    "Truncated Weibull": lambda m: pm.Truncated("y", pm.Weibull.dist(2, m), 0.5, 3),
    "Truncated count": lambda m: pm.Truncated("y", pm.Poisson.dist(m), 1, 4),
    "NormalMixture": lambda m: pm.NormalMixture("y", [0.3, 0.7], m[:, None] * [-1, 1], [1, 2]),
    "Mixture of kinds": lambda m: pm.Mixture(
        "y", [0.3, 0.7], [pm.Normal.dist(-m), pm.Gamma.dist(m, 1)]
    ),
    "MvNormal": lambda m: pm.MvNormal("y", m, m[0] * COVARIANCE),
    "MvNormal in rows": lambda m: pm.MvNormal("y", m[:3], chol=np.tri(3), shape=(4, 3)),
    "singular MvNormal": lambda m: pm.MvNormal("y", m, np.ones((CELLS, CELLS)), method="svd"),
    "random walk": lambda m: pm.GaussianRandomWalk(
        "y", m[0] / 9, 1, init_dist=pm.Normal.dist(), shape=CELLS
    ),
    "CustomDist of a graph": lambda m: pm.CustomDist(
        "y", m, dist=lambda m, size: pt.tanh(pm.Normal.dist(m, 2, size=size))
    ),
    "CustomDist with a cdf": lambda m: pm.CustomDist(
        "y",
        m,
        random=lambda m, rng, size: rng.poisson(m, size) - 3,
        logcdf=shifted_poisson_logcdf,
        dtype="int64",
    ),
    "CustomDist of counts, left as floats": lambda m: pm.CustomDist(
        "y",
        m,
        random=lambda m, rng, size: rng.poisson(m, size),
        logcdf=lambda value, m: pt.switch(value < 0, -np.inf, pt.log(pt.gammaincc(value + 1, m))),
    ),
    "Truncated SkewNormal": lambda m: pm.Truncated("y", pm.SkewNormal.dist(3, m, 1), 2, None),
    "Truncated ExGaussian": lambda m: pm.Truncated("y", pm.ExGaussian.dist(m, 2, nu=3), 0, None),
    "CustomDist with an atom": lambda m: pm.CustomDist(
        "y",
        m,
        random=lambda m, rng, size: rng.normal(m - 2, 1, size).clip(0),
        logcdf=lambda y, m: pt.switch(y < 0, -np.inf, pm.logcdf(pm.Normal.dist(m - 2), y)),
    ),
}
ORDINARY = {
    "HyperGeometric": lambda m: pm.HyperGeometric("y", N=20, k=pt.ceil(m).astype(int), n=8),
    "a random size": lambda m: pm.Deterministic(
        "y", m + pm.Gamma.dist(3, 1, shape=(pm.Poisson.dist(m[0]),)).sum()
    ),
    "a zero scale": lambda m: pm.StudentT("y", nu=4, mu=m, sigma=np.arange(CELLS)),
    "Multinomial": lambda m: pm.Multinomial("y", 20, m / m.sum()),
    "AR": lambda m: pm.AR("y", [0.5], m[0], init_dist=pm.Normal.dist(), shape=CELLS),
    "CustomDist without a cdf": lambda m: pm.CustomDist(
        "y", m, random=lambda m, rng, size: rng.normal(m, 1, size)
    ),
    "CustomDist whose cdf holds only on the support": lambda m: pm.CustomDist(
        "y",
        m,
        random=lambda m, rng, size: m + np.arccos(rng.uniform(-1, 1, size)) / 9,
        logcdf=lambda value, m: pt.log((1 - pt.cos(9 * (value - m))) / 2),
    ),
    "CustomDist whose cdf joins the cells": lambda m: pm.CustomDist(
        "y",
        m,
        random=lambda m, rng, size: rng.normal(m - m.mean(), 1, size),
        logcdf=lambda value, m: pm.logcdf(pm.Normal.dist(m - m.mean()), value),
    ),
}


def both(law, rng):
    """Return our draws, and those of PyMC at the same points."""
    with pm.Model() as model:
        law(pm.math.exp(pm.Normal("a") + np.linspace(0, 1, CELLS)))
    draws, options = dataset(a=rng.normal(0, 0.1, (1, POINTS))), {"var_names": ["y"]}
    found = (
        predict(draws, model, random_seed=rng, **options),
        pm.sample_posterior_predictive(draws, model, random_seed=rng, progressbar=False, **options),
    )
    ours, theirs = (drawn.posterior_predictive["y"] for drawn in found)
    assert (ours.dims, ours.shape, ours.dtype) == (theirs.dims, theirs.shape, theirs.dtype)
    return ours.values.reshape(POINTS, -1), theirs.values.reshape(POINTS, -1)


def least_p_value(ours, theirs):
    """Compare the laws of a row's total, sd, largest value and share of zeros, and of two cells."""
    quantities = np.sum, np.std, np.max, lambda y, axis: np.mean(y == 0, axis)
    pairs = [(quantity(ours, 1), quantity(theirs, 1)) for quantity in quantities]
    pairs += [(ours[:, cell], theirs[:, cell]) for cell in (0, -1)]
    return min(stats.ks_2samp(*np.round(pair, 6), method="asymp").pvalue for pair in pairs)


@pytest.mark.parametrize("name", SPREAD | ORDINARY)
def test_rows_have_the_law_of_pymcs_own(rng, name):
    ours, theirs = both((SPREAD | ORDINARY)[name], rng)
    assert least_p_value(ours, theirs) > 1e-6
    if name in SPREAD:
        assert is_spread(name, rng)


def is_spread(name, rng, n=100):
    """At one point n times over, calls agree on each mean far better than fresh noise would."""
    with pm.Model() as model:
        SPREAD[name](pm.math.exp(pm.Normal("a") + np.linspace(0, 1, CELLS)))
    draws = dataset(a=np.zeros((1, n)))
    found = [predict(draws, model, var_names="y", random_seed=rng) for _ in range(2)]
    one, other = (drawn.posterior_predictive["y"].values.reshape(n, -1) for drawn in found)
    return rms(one.mean(axis=0) - other.mean(axis=0)) < 0.5 * rms(one.std(axis=0)) * (2 / n) ** 0.5


@pytest.mark.parametrize("name", ["Normal", "Poisson"])
@pytest.mark.parametrize("fault", ["shared between cells", "evened across cells"])
def test_the_comparison_fails_if_the_cells_are_not_independent(rng, monkeypatch, name, fault):
    def uniforms(order, rng):
        if fault == "shared between cells":
            return np.tile(rng.random(order.shape[1]), (len(order), 1))
        return (stats.rankdata(rng.random(order.shape), axis=0) - rng.random(order.shape)) / CELLS

    monkeypatch.setattr("sp_thin.methods.noise.cells.spread_uniforms", uniforms)
    ours, theirs = both(SPREAD[name], rng)
    assert least_p_value(ours, theirs) < 1e-9


def test_a_certain_success_comes_at_the_first_trial():
    with pm.Model() as model:
        pm.Geometric("y", pm.Flat("p") * np.array([0.5, 1]))
    y = predict(dataset(p=np.ones((1, 50))), model, var_names="y").posterior_predictive["y"]
    assert y.values[..., 0].min() == y.values[..., 1].min() == y.values[..., 1].max() == 1


def test_fresh_noise_is_not_taken_for_spread(rng, monkeypatch):
    monkeypatch.setattr(
        "sp_thin.methods.noise.cells.spread_uniforms", lambda order, rng: rng.random(order.shape)
    )
    assert np.mean([is_spread("Normal", rng) for _ in range(5)]) < 0.5


@pytest.mark.parametrize(
    "law", [distributions.POISSON, distributions.BINOMIAL, distributions.NEGATIVE_BINOMIAL]
)
def test_a_counts_quantile_is_scipys_from_tiny_to_huge_means(rng, law):
    size, chance = 10 ** rng.uniform(-3, 6, 4000), rng.beta(0.3, 0.3, 4000).clip(1e-4, 1 - 1e-9)
    parameters = (size,) if law is distributions.POISSON else (np.ceil(size), chance)
    u = rng.beta(0.3, 0.3, 4000).clip(1e-9, 1 - 1e-9)
    with np.errstate(all="ignore"):
        counts = law.quantile(u, *parameters)
    below, at = (law.scipy.cdf(counts - step, *parameters) for step in (1, 0))
    assert (below < u + 1e-11).all()
    assert (at > u - 1e-11).all()


@np.errstate(all="ignore")
def test_certain_counts_are_certain_and_impossible_parameters_give_nan():
    u = np.array([1e-12, 0.5, 1 - 1e-12])
    for law, parameters, count in [
        (distributions.POISSON, [0], 0),
        (distributions.BINOMIAL, [7, 1], 7),
        (distributions.BINOMIAL, [7, 0], 0),
        (distributions.BINOMIAL, [0, 0.5], 0),
        (distributions.NEGATIVE_BINOMIAL, [3, 1], 0),
        (compound_distributions.Truncated(distributions.POISSON), [1, np.inf, 1e-30], 1),
        (
            compound_distributions.Truncated(distributions.SkewNormal()),
            [-np.inf, -3, 0, 1, 3],
            np.nan,
        ),  # in doubt
        (distributions.POISSON, [-1], np.nan),
        (distributions.POISSON, [np.nan], np.nan),
        (distributions.BINOMIAL, [7, 1.5], np.nan),
        (distributions.BINOMIAL, [7, -0.5], np.nan),
        (distributions.NEGATIVE_BINOMIAL, [-3, 0.5], np.nan),
        (distributions.Bernoulli(), [1.5], np.nan),
        (distributions.Normal(), [0, -1], np.nan),
    ]:
        found = law.quantile(u, *(np.full(3, parameter, float) for parameter in parameters))
        np.testing.assert_array_equal(found, count, f"{law} {parameters}")
