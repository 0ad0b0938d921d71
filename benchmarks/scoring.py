"""Score small samples of one posterior against its own chain, relative to thinning."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from posteriors import Array, standardized

from sp_thin.runtime.threads import team
from sp_thin.sample.distances import mean_distances
from sp_thin.sample.energy import mean_self_distance

UNSEEN = ("exp", "products", "indicators")
FUNCTIONS = 60  # of each unseen kind


def rms(values: Array | Sequence[Array] | Sequence[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def geometric_mean(values: Sequence[float]) -> float:
    return float(np.exp(np.mean(np.log(values))))


def shown(ratio: float) -> str:
    if ratio < 0.1:
        return f"{ratio:.1g}"
    return ">100" if ratio > 100 else f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.1f}"


def elpd(pointwise: Array) -> float:
    """Return `az.loo`'s estimate for a (draw, observation) log-likelihood."""
    import arviz as az

    data = {"posterior": {"x": pointwise[None, :, 0]}, "log_likelihood": {"y": pointwise[None]}}
    if az.__version__.startswith("0."):
        return float(az.loo(az.from_dict(**data), reff=1.0).elpd_loo)
    return float(az.loo(az.from_dict(data), reff=1.0).elpd)


class EnergyTo:
    """The exact energy distance to fixed draws, whose quadratic term is computed once."""

    def __init__(self, draws: Array) -> None:
        self.draws = draws
        with team():
            self.constant = mean_self_distance(draws)

    def __call__(self, points: Array) -> float:
        x = points.astype(self.draws.dtype)
        with team():
            own = 2 * mean_distances(x, self.draws).mean() - mean_self_distance(x)
        return float(own - self.constant)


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
        self.distance = EnergyTo(self.z.astype(np.float32))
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
        return ratios | {"unseen": geometric_mean([ratios[name] for name in UNSEEN])}

    def energy(self, samples: Sequence[Array]) -> float:
        return float(np.mean([self.distance(standardized(x, self.draws)) for x in samples[:10]]))
