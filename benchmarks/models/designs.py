"""Badly conditioned regressions whose posterior is known exactly, and the totals that they report.

Each is y = X b + noise of sd 1, with normal priors, so the posterior of b is normal. The Stan
models of `catalog` all have centered predictors, groups of one size, a few hundred columns at most,
full precision and no stored noise. Each of these designs departs from that in some way.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.signal import lfilter

Array = np.ndarray
Rng = np.random.Generator
# Totals, and averages over a group, of each design.
TOTALS, AVERAGES = 6, 24
ONES = np.ones((1, 1))


class Regression(NamedTuple):
    terms: dict[str, tuple[Array, float]]  # each variable's columns of X, and its prior sd
    groups: list[Array]  # for each way of grouping the rows, each row's group


def _levels(rng: Rng, rows: int, count: int, unevenness: float = 0.0) -> Array:
    """Return each row's group. The groups' sizes are log-normal, and none is empty."""
    shares = rng.lognormal(0, unevenness, count)
    return rng.permutation(
        np.r_[np.arange(count), rng.choice(count, rows - count, p=shares / shares.sum())]
    )


def _dummies(levels: Array) -> Array:
    return np.eye(levels.max() + 1)[levels]


def crossed(rng: Rng) -> Regression:
    state, education = _levels(rng, 1200, 48, 0.7), _levels(rng, 1200, 4)
    share = rng.normal(0.55, 0.06, 48)[state, None]
    terms = {"state": (_dummies(state), 0.4), "education": (_dummies(education), 0.5)}
    return Regression({"intercept": (ONES, 5), "slope": (share, 10)} | terms, [state, education])


def calendar(rng: Rng, degree: int = 1) -> Regression:
    year = rng.integers(2000, 2024, 400)
    terms = {"intercept": (ONES, 1e8), "trend": (year[:, None] ** np.arange(1.0, degree + 1), 1e5)}
    return Regression(terms | {"b": (rng.normal(size=(400, 3)), 5)}, [year - 2000])


def collinear(rng: Rng) -> Regression:
    factors = rng.normal(size=(600, 3))
    x = 2 + factors @ rng.normal(size=(3, 30)) + 0.15 * rng.normal(size=(600, 30))
    return Regression({"intercept": (ONES, 5), "b": (x, 5)}, list((factors.T > 0).astype(int)))


def grouped(rng: Rng, count: int, unevenness: float = 0.0, tau: float = 1.0) -> Regression:
    group = _levels(rng, 10 * count, count, unevenness)
    age = rng.normal(45, 12, (len(group), 1))
    terms = {"intercept": (ONES, 10), "age": (age, 1), "group": (_dummies(group), tau)}
    # No choice of 200 draws can balance each of a thousand groups, so only smaller counts ask it.
    return Regression(terms, [group] if count <= 250 else [])


def slopes(rng: Rng) -> Regression:
    group = _levels(rng, 1600, 40, 0.5)
    dummies, age = _dummies(group), rng.normal(45, 5, (1600, 1))
    terms = {"level": (dummies, 3), "slope": (dummies * age, 0.1)}
    return Regression({"intercept": (ONES, 10), "age": (age, 1)} | terms, [group])


def nested(rng: Rng) -> Regression:
    school = _levels(rng, 3000, 150, 0.5)
    district = _levels(rng, 150, 15)[school]
    terms = {"district": (_dummies(district), 1), "school": (_dummies(school), 0.6)}
    return Regression({"intercept": (ONES, 10)} | terms, [district])


def as_one_vector(draws: dict[str, Array], x: Array, rng: Rng) -> dict[str, Array]:
    return {"b": np.concatenate(list(draws.values()), axis=2)}


def with_rounded_fit(draws: dict[str, Array], x: Array, rng: Rng) -> dict[str, Array]:
    """Add 100 fitted values, and keep six digits of everything, as a Stan CSV file does."""
    stored = draws | {"fit": np.concatenate(list(draws.values()), axis=2) @ x[:100].T}
    units = {k: 10 ** np.floor(np.log10(np.abs(v)) - 5) for k, v in stored.items()}
    return {k: np.rint(v / units[k]) * units[k] for k, v in stored.items()}


def with_predictions(draws: dict[str, Array], x: Array, rng: Rng) -> dict[str, Array]:
    """Add 200 predictions, which are mostly noise, as Stan's generated quantities do."""
    fitted = np.concatenate(list(draws.values()), axis=2) @ x[:200].T
    return draws | {"y_rep": rng.normal(fitted)}


class Design(NamedTuple):
    regression: Callable[[Rng], Regression]
    stored: Callable[[dict[str, Array], Array, Rng], dict[str, Array]] | None = None
    # The autocorrelation along the widest axis. It falls with an axis's width, as a sampler's does.
    slowest: float = 0.0


DESIGNS = {
    "crossed effects": Design(crossed),
    "raw year": Design(calendar),
    "raw year and its square": Design(partial(calendar, degree=2)),
    "30 collinear predictors": Design(collinear),
    "250 groups": Design(partial(grouped, count=250)),
    "1,000 uneven groups": Design(partial(grouped, count=1000, unevenness=1.0)),
    "1,000 groups in one vector": Design(partial(grouped, count=1000), as_one_vector),
    "varying slopes on a raw age": Design(slopes),
    "nested groups": Design(nested),
    "collinear, stored fit, rounded": Design(collinear, with_rounded_fit),
    "crossed, stored predictions": Design(crossed, with_predictions),
    "crossed, slow chains": Design(crossed, slowest=0.9),
}


class Posterior:
    """A design's posterior, b = mean + root z for standard normal z, and its linear outputs."""

    def __init__(self, design: Design) -> None:
        rng, self.design = np.random.default_rng(0), design
        terms, groups = design.regression(rng)
        rows = max(len(columns) for columns, _ in terms.values())
        blocks = [np.broadcast_to(x, (rows, x.shape[1])) for x, _ in terms.values()]
        self.x, widths = np.hstack(blocks), [block.shape[1] for block in blocks]
        self.names, self.ends = list(terms), np.cumsum(widths)[:-1]
        prior = np.diag(1 / np.repeat([sd for _, sd in terms.values()], widths))
        root = solve_triangular(np.linalg.qr(np.vstack([self.x, prior]), "r"), np.eye(len(prior)))
        self.sd = np.linalg.norm(root, axis=1)
        axes, self.spread, _ = np.linalg.svd(root / self.sd[:, None])
        self.root, self.mean = (
            self.sd[:, None] * axes * self.spread,
            root @ rng.normal(size=len(root)),
        )

        # The rows' plain average, and poststratified ones.
        weights = np.vstack([np.ones(rows), rng.lognormal(0, 0.5, (TOTALS - 1, rows))])
        self.outputs = {"totals": weights / weights.sum(axis=1, keepdims=True) @ self.x}
        if groups:
            means = [
                self.x[levels == level].mean(axis=0)
                for levels in groups
                for level in rng.permutation(levels.max() + 1)[: AVERAGES // len(groups)]
            ]
            self.outputs["averages"] = np.array(means)

    def draws(self, rng: Rng, length: int = 1000) -> dict[str, Array]:
        """Return four chains of what the user stores."""
        z = rng.normal(size=(len(self.root), 4, length))
        if self.design.slowest:
            for k, rho in enumerate(self.design.slowest ** (self.spread[0] / self.spread) ** 2):
                z[k, :, 1:] *= np.sqrt(1 - rho**2)
                z[k] = lfilter([1], [1, -rho], z[k])
        b = self.mean + np.moveaxis(z, 0, 2) @ self.root.T
        draws = dict(zip(self.names, np.split(b, self.ends, axis=2), strict=True))
        return self.design.stored(draws, self.x, rng) if self.design.stored else draws

    def coefficients(self, stored: dict[str, Array]) -> Array:
        """Return b as (draw, coefficient), from the stored variables."""
        b = np.concatenate([np.asarray(values) for values in stored.values()], axis=2)
        return b.reshape(-1, b.shape[2])[:, : len(self.root)]

    def standardized(self, kind: str, b: Array) -> Array:
        """Return outputs of some kind, or the "parameters", as (draw, k) standard normals."""
        if kind == "parameters":
            return (b - self.mean) / self.sd
        weights = self.outputs[kind]
        return (b - self.mean) @ weights.T / np.linalg.norm(weights @ self.root, axis=1)
