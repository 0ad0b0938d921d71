"""Score small samples of one posterior against its own chain, relative to thinning."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.stats import gmean

from sp_thin.numerics.matrix.distances import mean_distances
from sp_thin.numerics.matrix.energy import mean_self_distance
from sp_thin.runtime.threads import team

Array = np.ndarray
UNSEEN = ("exp", "products", "indicators")
FUNCTIONS = 60  # of each unseen kind


def rms(values: Array | Sequence[Array] | Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def standardized(values: Array, draws: Array) -> Array:
    """Return `values` in the standard deviations of `draws`."""
    return (values - draws.mean(axis=0)) / draws.std(axis=0)


class EnergyTo:
    """The exact energy distance to fixed draws, whose quadratic term is computed once."""

    def __init__(self, draws: Array) -> None:
        self.draws = draws
        with team():
            self.constant = mean_self_distance(draws)

    def __call__(self, points: Array) -> float:
        x = points.astype(self.draws.dtype)
        with team():
            distance_terms = 2 * mean_distances(x, self.draws).mean() - mean_self_distance(x)
        return float(distance_terms - self.constant)


class Scorer:
    """`extra` maps a name to a further function of rows, in the draws' units."""

    def __init__(
        self, draws: Array, n: int, extra: Mapping[str, Callable[[Array], Array]] | None = None
    ) -> None:
        rng = np.random.default_rng(0)
        self.draws, self.extra, self.z = draws, extra or {}, standardized(draws, draws)
        p = draws.shape[1]
        self.mixes = rng.normal(size=(p, FUNCTIONS))
        self.mixes /= (self.z @ self.mixes).std(axis=0)
        self.columns = rng.integers(p, size=(3, FUNCTIONS))
        levels = rng.choice([0.02, 0.1, 0.9, 0.98], FUNCTIONS)
        self.cuts = np.diag(np.quantile(self.z @ self.mixes, levels, axis=0))
        self.truth = self.estimates(draws)
        stride = len(draws) / n
        starts = np.linspace(0, stride, min(int(stride), 50), endpoint=False)
        self.thinned = [draws[(start + stride * np.arange(n)).astype(int)] for start in starts]
        self.thinning = self.errors(self.thinned)

    def estimates(self, points: Array) -> dict[str, Array]:
        z = standardized(points, self.draws) if points is not self.draws else self.z
        mixed = z @ self.mixes
        a, b, c = (z[:, columns] for columns in self.columns)
        return {
            "mean": z.mean(axis=0),
            "sd": z.std(axis=0),
            "tails": np.quantile(z, [0.05, 0.95], axis=0, method="hazen"),
            # Capped, because a heavy tail's exponential has no mean to estimate.
            "exp": np.exp(np.minimum(mixed, 6) / 2).mean(axis=0),
            "products": (np.tanh(a) * np.tanh(b) * np.tanh(c + 1)).mean(axis=0),
            "indicators": (mixed > self.cuts).mean(axis=0),
        } | {name: function(points).mean(axis=0) for name, function in self.extra.items()}

    def errors(self, samples: Sequence[Array]) -> dict[str, float]:
        found = [self.estimates(points) for points in samples]
        return {
            name: rms([one[name] - truth for one in found]) for name, truth in self.truth.items()
        }

    def ratios(self, samples: Sequence[Array]) -> dict[str, float]:
        """Return thinning's root mean square error over that of the samples."""
        ratios = {k: self.thinning[k] / max(v, 1e-300) for k, v in self.errors(samples).items()}
        return ratios | {"unseen": gmean([ratios[name] for name in UNSEEN])}

    @cached_property
    def distance(self) -> EnergyTo:
        return EnergyTo(self.z.astype(np.float32))

    def energy(self, samples: Sequence[Array]) -> float:
        return float(np.mean([self.distance(standardized(x, self.draws)) for x in samples[:10]]))
