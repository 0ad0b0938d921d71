"""Functions of many parameters at once, on normal posteriors and through the Stan models.

A ratio is thinning's root mean square error divided by the default's, both against all the draws.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from models.catalog import CASES
from models.scores import varying
from models.trials import RUNS, Setting, Trials
from parallel import Row, by_case

import sp_thin

Array = np.ndarray
Sample = tuple[Array, Array]  # (row, column) values, and their log density
Statistics = Callable[[Array, Array], dict[object, Array]]
# Random groups of columns, and the combinations in each simultaneous band.
GROUPS, BAND = 8, 25
DENSITY = ("log density: mean", "log density: sd", "outside 90%", "tempered")
ACROSS = ("sd across", "range", "largest", "band")
# The correlations, the parameters and the points.
NORMALS = {
    f"normal, {p} parameters, {kind}, n = {n}": (kind, p, n)
    for kind, p, n in [
        ("independent", 4, 100),
        ("random", 4, 400),
        ("one factor", 8, 200),
        ("independent", 20, 200),
        ("serial", 20, 100),
        ("random", 25, 400),
        ("independent", 60, 200),
        ("serial", 60, 100),
        ("one factor", 90, 100),
        ("random", 100, 400),
        ("independent", 150, 200),
        ("independent", 300, 100),
        ("serial", 300, 200),
        ("one factor", 300, 400),
    ]
}


def correlation_root(kind: str, p: int, rng: np.random.Generator) -> Array:
    shared, mixing = rng.uniform(-0.7, 0.7, p), rng.normal(size=(p, p + 2))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    correlations = {
        "independent": np.eye(p),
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
    mixes = rng.normal(size=(p, GROUPS * BAND))
    mixes /= (z @ mixes).std(axis=0)
    edge = np.quantile(density, 0.1)

    def across(x: Array) -> Array:
        parts = [x[:, group] for group in groups]
        by_part = [[a.std(axis=1), np.ptp(a, axis=1), np.abs(a).max(axis=1)] for a in parts]
        bands = np.abs(x @ mixes).reshape(len(x), GROUPS, -1).max(axis=2).T
        return np.concatenate([np.swapaxes(by_part, 0, 1), bands[None]])

    units = across(z).std(axis=2, keepdims=True)

    def statistics(values: Array, summaries: Array) -> dict[object, Array]:
        x, level = (values - mean) / sd, (summaries - density.mean()) / density.std()
        of_density = (
            level.mean(),
            level.std(),
            np.mean(summaries < edge),
            np.exp(0.7 * level).mean(),
        )
        found = dict(zip(DENSITY, of_density, strict=True))
        for name, y in zip(ACROSS, across(x) / units, strict=True):
            tails = np.quantile(y, [0.05, 0.95], axis=1, method="hazen")
            found |= {(name, "mean"): y.mean(axis=1), (name, "sd"): y.std(axis=1)}
            found[name, "tails"] = tails
        return found

    return statistics


def _ratios(pairs: Iterable[tuple[Sample, Sample]]) -> Row:
    """Score pairs of draws and points. Across columns, take the least for mean, sd and tails."""
    ours, theirs = defaultdict(list), defaultdict(list)
    for index, (draws, points) in enumerate(pairs):
        statistics = statistics_for(*draws, np.random.default_rng(index))
        truth, stride = statistics(*draws), len(draws[0]) // len(points[0])
        thinned = [
            tuple(run_draws[start::stride] for run_draws in draws)
            for start in range(min(stride, 10))
        ]
        for squares, sample in [(ours, points), *((theirs, one) for one in thinned)]:
            for name, value in statistics(*sample).items():
                squares[name].append(np.mean(np.square(value - truth[name])))
    with np.errstate(divide="ignore"):  # a share can be met exactly
        ratios = {name: np.sqrt(np.mean(theirs[name]) / np.mean(ours[name])) for name in ours}
    least = {name: min(ratios[name, of] for of in ("mean", "sd", "tails")) for name in ACROSS}
    return {name: ratios[name] for name in DENSITY} | least


def of_normal(name: str, runs: int = RUNS, seed: int = 0) -> Row:
    kind, p, n = NORMALS[name]

    def pair(index: int) -> list[Sample]:
        rng, method_rng = np.random.default_rng([index, p, n]), np.random.default_rng([seed, index])
        root = correlation_root(kind, p, rng)
        draws = rng.normal(size=(4000, p)) @ root.T
        small = sp_thin.compact({"x": draws[None]}, n, diagnostics=False, random_seed=method_rng)
        both = draws, small.posterior["x"].values[0]
        return [(x, -np.square(np.linalg.solve(root, x.T)).sum(axis=0) / 2) for x in both]

    return _ratios(map(pair, range(runs)))


def of_model(trials: Trials, setting: Setting | None = None) -> Row:
    columns = varying(trials.scores[0].truth)
    return _ratios(
        [(sample.values[:, columns], sample.log_density) for sample in (run.draws, result.points)]
        for run, result in zip(trials.runs, trials.results(setting or Setting()), strict=True)
    )


def _rows(name: str) -> Iterator[Row]:
    if name in NORMALS:
        yield {"family": "normal", **of_normal(name)}
    else:
        yield {"family": "Stan", **of_model(Trials(name))}


def measure() -> pd.DataFrame:
    return by_case(_rows, [*NORMALS, *CASES])
