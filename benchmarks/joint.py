"""Functions of many parameters at once: python benchmarks/joint.py [PART...]

A ratio is thinning's root mean square error divided by the default's, both against all the draws.
The part `models` needs the extra `bench`.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from scoring import geometric_mean, shown
from timing import header, row, run_parts

import sp_thin

Array = np.ndarray
Statistics = Callable[[Array, Array], dict[str, Array]]
SEEDS, GROUPS = 8, 8
DENSITY = ("log density: mean", "sd", "outside 90%", "tempered")
ACROSS = ("sd across", "range", "largest", "band")
UNFITTED = ("exp", "products", "indicators", "other quantiles")
# The correlations, the parameters and the points.
NORMALS = [
    ("none", 4, 100),
    ("random", 4, 400),
    ("one factor", 8, 200),
    ("none", 20, 200),
    ("serial", 20, 100),
    ("random", 25, 400),
    ("none", 60, 200),
    ("serial", 60, 100),
    ("one factor", 90, 100),
    ("random", 100, 400),
    ("none", 150, 200),
    ("none", 300, 100),
    ("serial", 300, 200),
    ("one factor", 300, 400),
]


def correlation_root(kind: str, p: int, rng: np.random.Generator) -> Array:
    shared, mixing = rng.uniform(-0.7, 0.7, p), rng.normal(size=(p, p + 2))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    correlations = {
        "none": np.eye(p),
        "one factor": np.diag(1 - shared**2) + np.outer(shared, shared),
        "serial": 0.8 ** np.abs(np.subtract.outer(range(p), range(p))),
        "random": mixing @ mixing.T,
    }
    return np.linalg.cholesky(correlations[kind])


def statistics_for(draws: Array, density: Array, rng: np.random.Generator) -> Statistics:
    """Return a function of some (row, column) values and their log density."""
    mean, sd, p = draws.mean(axis=0), draws.std(axis=0), draws.shape[1]
    z = (draws - mean) / sd
    groups = [
        rng.permutation(p)[: max(3, int(share * p))] for share in rng.uniform(0.15, 1, GROUPS)
    ]
    mixes = rng.normal(size=(p, GROUPS * 25))
    mixes /= (z @ mixes).std(axis=0)
    triples, edge = rng.integers(p, size=(3, 60)), np.quantile(density, 0.1)
    cuts = np.diag(np.quantile(z @ mixes[:, :60], rng.choice([0.02, 0.1, 0.9, 0.98], 60), axis=0))

    def across(x: Array) -> Array:
        parts = [x[:, group] for group in groups]
        own = [[a.std(axis=1), np.ptp(a, axis=1), np.abs(a).max(axis=1)] for a in parts]
        bands = np.abs(x @ mixes).reshape(len(x), GROUPS, -1).max(axis=2).T
        return np.concatenate([np.swapaxes(own, 0, 1), bands[None]])

    units = across(z).std(axis=2, keepdims=True)

    def statistics(values: Array, own: Array) -> dict[str, Array]:
        x, level = (values - mean) / sd, (own - density.mean()) / density.std()
        of_density = level.mean(), level.std(), np.mean(own < edge), np.exp(0.7 * level).mean()
        found = dict(zip(DENSITY, of_density, strict=True))
        for name, y in zip(ACROSS, across(x) / units, strict=True):
            tails = np.quantile(y, [0.05, 0.95], axis=1, method="hazen")
            found |= {(name, "mean"): y.mean(axis=1), (name, "sd"): y.std(axis=1)}
            found[name, "tails"] = tails
        a, b, c = (x[:, columns] for columns in triples)
        levels = [0.075, 0.15, 0.25, 0.4, 0.6, 0.75, 0.85, 0.925]
        unfitted = [
            np.exp(np.minimum(x @ mixes[:, :60], 6) / 2).mean(axis=0),
            (np.tanh(a) * np.tanh(b) * np.tanh(c + 1)).mean(axis=0),
            (x @ mixes[:, :60] > cuts).mean(axis=0),
            np.quantile(x[:, :60], levels, axis=0, method="hazen"),
        ]
        return found | dict(zip(UNFITTED, unfitted, strict=True))

    return statistics


class Errors:
    """Squared errors of the points and of thinning, over replicates."""

    def __init__(self) -> None:
        self.squares = defaultdict(lambda: ([], []))

    def add(self, draws: tuple[Array, Array], points: tuple[Array, Array], seed: int) -> None:
        statistics = statistics_for(*draws, np.random.default_rng(seed))
        truth, stride = statistics(*draws), len(draws[0]) // len(points[0])
        thinned = [tuple(own[start::stride] for own in draws) for start in range(min(stride, 10))]
        for side, sample in [(0, points), *((1, one) for one in thinned)]:
            for name, value in statistics(*sample).items():
                self.squares[name][side].append(np.mean(np.square(value - truth[name])))

    def ratios(self) -> dict[object, float]:
        return {
            name: min(np.sqrt(np.mean(theirs) / (np.mean(ours) + 1e-300)), 1000)
            for name, (ours, theirs) in self.squares.items()
        }


def report(title: str, results: Iterable[tuple[str, dict[object, float]]]) -> None:
    """Print a row for each case. A cell across parameters is the least of mean, sd and tails."""
    header(title, *DENSITY, *ACROSS, *UNFITTED)
    rows = []
    for label, ratios in results:
        least = [min(ratios[name, of] for of in ("mean", "sd", "tails")) for name in ACROSS]
        rows.append([*(ratios[k] for k in DENSITY), *least, *(ratios[k] for k in UNFITTED)])
        row([label, *(f"{own:.2f}" if own < 1.5 else shown(own) for own in rows[-1])])
    row(["Geometric mean", *(f"{geometric_mean(own):.3g}" for own in np.transpose(rows))])
    row(["Least", *(f"{own:.3g}" for own in np.min(rows, axis=0))])


def _normal(kind: str, p: int, n: int, first: int | None = None) -> tuple[str, dict]:
    errors = Errors()
    for seed in range(SEEDS):
        rng = np.random.default_rng([seed, p, n])
        root = correlation_root(kind, p, rng)
        draws = rng.normal(size=(4000, p)) @ root.T
        small = sp_thin.compact({"x": draws[None]}, n, diagnostics=False, random_seed=seed)
        both = draws, small.posterior["x"].values[0, :first]
        errors.add(*((x, -np.square(np.linalg.solve(root, x.T)).sum(0) / 2) for x in both), seed)
    return f"{p}, {kind}, n = {n}, {small.compaction.attrs['method']}", errors.ratios()


def normals() -> None:
    report("Parameters, correlations", (_normal(*case) for case in NORMALS))


def prefixes() -> None:
    """The first 100 of 400 points, against thinning to 100."""
    report("The first 100", (_normal(kind, p, 400, 100) for kind, p, _ in NORMALS[2:10:2]))


def models() -> None:
    """The Stan models, on what the model recomputes from the points."""
    from models.catalog import CASES
    from models.fitted import fit

    def scored(name: str, n: int) -> tuple[str, dict]:
        fitted, errors, methods = fit(name), Errors(), set()
        chain = fitted.chain
        varying = chain.values.std(axis=0) > 1e-12
        for seed in range(SEEDS):
            small = sp_thin.compact(fitted.tree, n, diagnostics=False, random_seed=seed)
            methods.add(small.compaction.attrs["method"])
            both = chain, fitted.through(small)
            errors.add(*((own.values[:, varying], own.log_density) for own in both), seed)
        return f"{name}, {' and '.join(sorted(methods))}", errors.ratios()

    report("n = 200", (scored(name, 200) for name in CASES))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp_thin.SpThinWarning)
    run_parts(normals, prefixes, models)
