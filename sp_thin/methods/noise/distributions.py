"""Univariate distributions, as functions that turn one uniform into one draw.

A distribution holds no values. Its methods take its parameters as arrays with a row for each
element, and give NaN where those are invalid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from sp_thin.methods.noise.inversion import first_reaching
from sp_thin.numerics.kernels.count_quantiles import panjer_quantiles
from sp_thin.types import Array

# Up to this mean, summing a count's probabilities is quicker than searching its cdf.
SMALL_COUNT = 300
# The evenly spaced quantiles of a block that are checked, and by how much a level may be off.
CHECKED, LEVEL_ERROR = 16, 1e-4
# A quantile may be this many floating-point numbers away from the exact one.
ROUNDING = 8


class ParameterError(ValueError):
    """An outcome has parameters that its distribution does not allow."""


class Distribution(ABC):
    """A distribution that can be drawn from by inversion."""

    discrete = False
    centered_on_mean = False  # whether `center` is the mean itself

    @abstractmethod
    def quantile(self, u: Array, *parameters: Array) -> Array:
        """Return values that have this distribution if u is uniform."""

    def checked_quantile(self, u: Array, *parameters: Array) -> Array:
        """Return the quantiles, or all NaN if a check of some of them fails.

        Those are the ones where a parameter is least or greatest, and a few evenly spaced ones.
        """
        values = self.quantile(u, *parameters)
        if not len(u) or not np.isfinite(values).all():
            return values
        ends = [end(x) for x in parameters if x.ndim == 1 for end in (np.argmin, np.argmax)]
        at = np.append(np.arange(0, len(u), -(-len(u) // CHECKED)), np.array(ends, np.intp))
        is_sound = self.gives_back(u[at], values[at], *(x[at] for x in parameters))
        return values if is_sound else values * np.nan

    def gives_back(self, u: Array, values: Array, *parameters: Array) -> bool:
        """Tell whether the values lie at the levels u, where there is another way to find that."""
        return True

    def center(self, *parameters: Array) -> Array:
        """Return what orders the elements as their expected values do."""
        return self.quantile(np.full(len(parameters[0]), 0.5), *parameters)


class DistributionWithCdf(Distribution):
    """A distribution with a distribution function, which can be truncated."""

    has_sound_tails = True  # whether a tiny chance is accurate relative to its size

    @abstractmethod
    def logcdf(self, y: Array, *parameters: Array) -> Array:
        """Return log P(Y <= y)."""

    def logsf(self, y: Array, *parameters: Array) -> Array:
        """Return log P(Y > y)."""
        return np.log(-np.expm1(self.logcdf(y, *parameters)))

    def gives_back(self, u: Array, values: Array, *parameters: Array) -> bool:
        """Tell whether u lies between the cdf just below each value and just above it."""
        step = ROUNDING * np.spacing(np.abs(values))
        sides = (values - 1, values) if self.discrete else (values - step, values + step)
        below, above = (np.exp(self.logcdf(side, *parameters)) for side in sides)
        return not ((below > u + LEVEL_ERROR) | (above < u - LEVEL_ERROR)).any()

    def quantile(self, u: Array, *parameters: Array) -> Array:
        """Search the distribution function."""
        return first_reaching(self.logcdf, np.log(u), parameters, np.zeros(len(u)), self.discrete)

    def center(self, *parameters: Array) -> Array:
        """Return the median. Among counts with one median, a lower cdf there is a higher mean."""
        median = super().center(*parameters)
        return median - np.exp(self.logcdf(median, *parameters)) if self.discrete else median


@dataclass
class FromSciPy(DistributionWithCdf):
    """A continuous distribution of SciPy's. `arguments` turns the parameters into SciPy's own."""

    scipy: Any
    arguments: Callable[..., tuple[Any, ...]]
    location: Callable[..., Array] | None = None  # cheaper than the median
    has_quick_quantile: bool = True

    def logcdf(self, y: Array, *parameters: Array) -> Array:
        return np.log(self._cdf(y, *parameters))  # SciPy's logcdf searches for each median

    def logsf(self, y: Array, *parameters: Array) -> Array:
        return np.log(self.scipy.sf(y, *self.arguments(*parameters)))

    def quantile(self, u: Array, *parameters: Array) -> Array:
        if self.has_quick_quantile:
            return self.scipy.ppf(u, *self.arguments(*parameters))
        return first_reaching(self._cdf, u, parameters, self.center(*parameters), False)

    def _cdf(self, y: Array, *parameters: Array) -> Array:
        return self.scipy.cdf(y, *self.arguments(*parameters))

    def center(self, *parameters: Array) -> Array:
        return self.location(*parameters) if self.location else super().center(*parameters)


class Normal(FromSciPy):
    """The commonest distribution, without the time that SciPy takes over its arguments."""

    def __init__(self) -> None:
        super().__init__(stats.norm, lambda mu, sigma: (mu, sigma), lambda mu, sigma: mu)

    def logcdf(self, y: Array, *parameters: Array) -> Array:
        return stats.norm.logcdf(y, *parameters)

    def logsf(self, y: Array, *parameters: Array) -> Array:
        return stats.norm.logsf(y, *parameters)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        mu, sigma = parameters
        return mu + np.where(sigma < 0, np.nan, sigma) * special.ndtri(u)


class SkewNormal(FromSciPy):
    """F = Phi(z) - 2 T(z, alpha), with Owen's T. SciPy's cdf integrates each small value apart."""

    has_sound_tails = False

    def __init__(self) -> None:
        super().__init__(
            stats.skewnorm,
            lambda mu, sigma, alpha: (alpha, mu, sigma),
            lambda mu, sigma, alpha: mu + sigma * (2 / np.pi) ** 0.5 * alpha / np.hypot(1, alpha),
        )

    def _cdf(self, y: Array, *parameters: Array) -> Array:
        mu, sigma, alpha = parameters
        z = (y - mu) / sigma
        return (special.ndtr(z) - 2 * special.owens_t(z, alpha)).clip(0, 1)


class VonMises(Distribution):
    """An angle between -pi and pi."""

    around_zero = FromSciPy(stats.vonmises, lambda kappa: (kappa,), np.zeros_like, False)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        mu, kappa = parameters
        return (mu + self.around_zero.quantile(u, kappa) + np.pi) % (2 * np.pi) - np.pi

    def center(self, *parameters: Array) -> Array:
        return parameters[0]


class Uniform(Distribution):
    """The uniform itself. The one parameter only orders the elements."""

    def quantile(self, u: Array, *parameters: Array) -> Array:
        return u

    def center(self, *parameters: Array) -> Array:
        return parameters[0]


class Constant(Distribution):
    """One value, such as the zero of a zero-inflated distribution."""

    discrete = centered_on_mean = True

    def quantile(self, u: Array, *parameters: Array) -> Array:
        return parameters[0]


class Bernoulli(Distribution):
    """1 with the chance p."""

    discrete = centered_on_mean = True

    def quantile(self, u: Array, *parameters: Array) -> Array:
        (p,) = parameters
        return np.where((p >= 0) & (p <= 1), u > 1 - p, np.nan)

    def center(self, *parameters: Array) -> Array:
        return parameters[0]


class DiscreteUniform(DistributionWithCdf):
    """The whole numbers from one bound to the other. PyMC 5's cdf is 0 at the first."""

    discrete = centered_on_mean = True

    def logcdf(self, y: Array, *parameters: Array) -> Array:
        lower, upper = parameters
        return stats.randint.logcdf(y, lower, upper + 1)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        lower, upper = parameters
        return stats.randint.ppf(u, lower, upper + 1)

    def center(self, *parameters: Array) -> Array:
        return np.mean(parameters, axis=0)


class Categorical(Distribution):
    """0, 1 and so on, with (element, category) probabilities. Ordinal outcomes are these too."""

    discrete = centered_on_mean = True

    def quantile(self, u: Array, *parameters: Array) -> Array:
        cumulative = np.cumsum(parameters[0], axis=1)
        passed = (cumulative[:, :-1] < u[:, None] * cumulative[:, -1:]).sum(axis=1)
        return np.where(cumulative[:, -1] > 0, passed, np.nan)

    def center(self, *parameters: Array) -> Array:
        (p,) = parameters
        return p @ np.arange(p.shape[1])


@dataclass
class Count(DistributionWithCdf):
    """A Poisson, binomial or negative binomial count: P(k) = (a + b / k) P(k - 1)."""

    scipy: Any
    recursion: Callable[..., tuple[Array, Array, Array]]  # log P(0), a and b

    discrete = centered_on_mean = True

    def logcdf(self, y: Array, *parameters: Array) -> Array:
        return self.scipy.logcdf(y, *parameters)

    def logsf(self, y: Array, *parameters: Array) -> Array:
        return self.scipy.logsf(y, *parameters)

    def center(self, *parameters: Array) -> Array:
        _, a, b = self.recursion(*parameters)
        mean = (a + b) / (1 - a)
        certain = np.isinf(a)  # a binomial with p = 1
        return np.where(certain, parameters[0], mean)

    def quantile(self, u: Array, *parameters: Array) -> Array:
        """Sum the probabilities of a small count, and search the cdf of any other."""
        log_zero, a, b = self.recursion(*parameters)
        mean, counts = self.center(*parameters), np.empty(len(u))
        small = (mean >= 0) & (mean < SMALL_COUNT) & (log_zero <= 0) & (log_zero > -2 * SMALL_COUNT)
        panjer_quantiles(u * small, np.exp(log_zero), a, b, counts)
        if len(rest := np.flatnonzero(~small)):
            # Cornish and Fisher's guess, which is mostly the answer itself.
            z, mean, a = special.ndtri(u[rest]), mean[rest], np.nan_to_num(a[rest])
            guess = mean + np.sqrt(mean / (1 - a)) * z + (1 + a) / (1 - a) * (z * z - 1) / 6
            theirs = [values[rest] for values in parameters]
            start = np.nan_to_num(guess).round()
            counts[rest] = first_reaching(self.scipy.cdf, u[rest], theirs, start, True)
        return counts


POISSON = Count(stats.poisson, lambda mu: (-mu, np.zeros_like(mu), mu))
BINOMIAL = Count(
    stats.binom, lambda n, p: (special.xlog1py(n, -p), -p / (1 - p), (n + 1) * p / (1 - p))
)
NEGATIVE_BINOMIAL = Count(stats.nbinom, lambda n, p: (n * np.log(p), 1 - p, (n - 1) * (1 - p)))
