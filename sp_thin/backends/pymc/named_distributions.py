"""The distributions whose quantile function in PyMC is absent, slow or unsound, by operation class.

The parameters are those of the operation in the graph, not of the distribution that users call.
"""

import numpy as np
from pymc.distributions import continuous, discrete
from pymc.distributions.distribution import DiracDeltaRV
from pytensor.tensor.random import basic
from scipy import stats

from sp_thin.methods.noise import distributions
from sp_thin.methods.noise.distributions import Distribution, FromSciPy

DISTRIBUTIONS: dict[type, Distribution] = {
    basic.NormalRV: distributions.Normal(),
    basic.BernoulliRV: distributions.Bernoulli(),
    basic.CategoricalRV: distributions.Categorical(),
    basic.PoissonRV: distributions.POISSON,
    basic.BinomialRV: distributions.BINOMIAL,
    basic.NegBinomialRV: distributions.NEGATIVE_BINOMIAL,
    basic.VonMisesRV: distributions.VonMises(),
    discrete.DiscreteUniformRV: distributions.DiscreteUniform(),
    DiracDeltaRV: distributions.Constant(),
    basic.StudentTRV: FromSciPy(stats.t, lambda *three: three, lambda nu, mu, sigma: mu),
    basic.GammaRV: FromSciPy(stats.gamma, lambda alpha, scale: (alpha, 0, scale), np.multiply),
    basic.InvGammaRV: FromSciPy(stats.invgamma, lambda alpha, beta: (alpha, 0, beta)),
    basic.BetaRV: FromSciPy(stats.beta, lambda *both: both, np.divide),
    continuous.SkewNormalRV: distributions.SkewNormal(),
    continuous.WaldRV: FromSciPy(
        stats.invgauss,
        lambda mu, lam, shift: (mu / lam, shift, lam),
        lambda mu, lam, shift: mu + shift,
        has_quick_quantile=False,
    ),
    continuous.ExGaussianRV: FromSciPy(
        stats.exponnorm,
        lambda mu, sigma, nu: (nu / sigma, mu, sigma),
        lambda mu, sigma, nu: mu + nu,
        has_quick_quantile=False,
    ),
    continuous.RiceRV: FromSciPy(
        stats.rice,
        lambda b, sigma: (np.where(b < 100, b, np.nan), 0, sigma),  # beyond, its cdf is unsound
        lambda b, sigma: sigma * np.hypot(b, 1),
        has_quick_quantile=False,
    ),
    continuous.AsymmetricLaplaceRV: FromSciPy(
        stats.laplace_asymmetric, lambda b, kappa, mu: (kappa, mu, 1 / b)
    ),
}
