"""Distributions that are made of others: censored, truncated and mixed."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sp_thin.methods.noise.distributions import Categorical, Distribution, DistributionWithCdf
from sp_thin.methods.noise.hypercube import MARGIN
from sp_thin.methods.noise.inversion import first_reaching
from sp_thin.types import Array

# Between bounds that hold less probability than this, the cdf is inverted on the log scale.
LITTLE_MASS = 1e-6


class Censored(Distribution):
    """The parameters are the lower bound, the upper bound, and those of the base."""

    def __init__(self, base: Distribution) -> None:
        self.base = base

    def quantile(self, u: Array, *parameters: Array) -> Array:
        lower, upper, *theirs = parameters
        return self.base.checked_quantile(u, *theirs).clip(lower, upper)

    def center(self, *parameters: Array) -> Array:
        return self.base.center(*parameters[2:])


class Truncated(Distribution):
    """The parameters are the lower bound, the upper bound, and those of the base."""

    def __init__(self, base: DistributionWithCdf) -> None:
        self.base, self.discrete = base, base.discrete

    def center(self, *parameters: Array) -> Array:
        return self.base.center(*parameters[2:])

    def quantile(self, u: Array, *parameters: Array) -> Array:
        """Return the base's quantile at (1 - u) F(lower) + u F(upper)."""
        lower, upper, *theirs = parameters
        if self.discrete:
            lower, upper = np.ceil(lower), np.floor(upper)
        excluded = lower - self.discrete  # the largest value that is cut off below
        below, within = (np.exp(self._logcdf(bound, theirs)) for bound in (excluded, upper))
        level = (below + u * (within - below)).clip(MARGIN, 1 - MARGIN)
        values = self.base.checked_quantile(level, *theirs)
        for upper_tail in False, True:
            far = (within - below < LITTLE_MASS) & ((below > 0.5) == upper_tail)
            if far.any():
                some = [component[far] for component in theirs]
                values[far] = self._far_out(u[far], excluded[far], upper[far], some, upper_tail)
        return np.where(lower <= upper, values.clip(lower, upper), np.nan)

    def _logcdf(self, y: Array, parameters: Sequence[Array], upper_tail: bool = False) -> Array:
        """Return the base's log cdf or log survival function, at infinite bounds too."""
        logs, finite = np.where((y > 0) != upper_tail, 0.0, -np.inf), np.isfinite(y)
        if finite.any():
            function = self.base.logsf if upper_tail else self.base.logcdf
            logs[finite] = function(y[finite], *(parameter[finite] for parameter in parameters))
        return logs

    def _far_out(
        self, u: Array, lower: Array, upper: Array, parameters: Sequence[Array], upper_tail: bool
    ) -> Array:
        if not self.base.has_sound_tails:
            return np.full(len(u), np.nan)
        sign = -1 if upper_tail else 1

        def rising(y: Array, *theirs: Array) -> Array:
            return sign * self._logcdf(y, theirs, upper_tail)

        first, last = (self._logcdf(bound, parameters, upper_tail) for bound in (lower, upper))
        target = sign * np.logaddexp(np.log1p(-u) + first, np.log(u) + last)
        start = lower if upper_tail else upper
        return first_reaching(rising, target, parameters, start, self.discrete)


class Mixture(Distribution):
    """The parameters are (element, component) weights, then each component's own in turn.

    A uniform picks the component, and its place within that one's weight gives the value. For a
    zero-inflated or hurdle distribution this is the quantile function itself.
    """

    def __init__(self, components: Sequence[Distribution], parameter_counts: Sequence[int]) -> None:
        self.components, self.starts = components, np.cumsum([1, *parameter_counts])
        self.centered_on_mean = all(distribution.centered_on_mean for distribution in components)

    def _each(self, parameters: Sequence[Array]) -> Iterator[tuple[Distribution, Sequence[Array]]]:
        for distribution, (start, stop) in zip(self.components, pairwise(self.starts), strict=True):
            yield distribution, parameters[start:stop]

    def quantile(self, u: Array, *parameters: Array) -> Array:
        weights = parameters[0] / parameters[0].sum(axis=1, keepdims=True)
        picked, before = Categorical().quantile(u, weights), weights.cumsum(axis=1) - weights
        values = np.full(len(u), np.nan)
        for k, (distribution, theirs) in enumerate(self._each(parameters)):
            if len(at := np.flatnonzero(picked == k)):
                within = ((u[at] - before[at, k]) / weights[at, k]).clip(MARGIN, 1 - MARGIN)
                values[at] = distribution.checked_quantile(
                    within, *(component[at] for component in theirs)
                )
        return values

    def center(self, *parameters: Array) -> Array:
        centers = [distribution.center(*theirs) for distribution, theirs in self._each(parameters)]
        return np.vecdot(parameters[0], np.column_stack(centers))


class MixtureOfOneKind(Mixture):
    """The components share a distribution, each of whose parameters has a second axis for them."""

    def __init__(self, distribution: Distribution) -> None:
        super().__init__([distribution], [])

    def _each(self, parameters: Sequence[Array]) -> Iterator[tuple[Distribution, Sequence[Array]]]:
        weights, *theirs = parameters
        for k in range(weights.shape[1]):
            yield self.components[0], [component[:, k % component.shape[1]] for component in theirs]
