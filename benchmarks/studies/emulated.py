"""`estimate(source=)` on outputs of many shapes, beside a Gaussian process on thinned draws.

The truth is from a million exact draws. The thresholds are the true median and 90% quantile.
"""

import time
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.simulators import OUTPUTS, Output, posterior
from parallel import Row, by_case

import sp_thin

DRAWS, N, FIRST, RUNS, TRUE_DRAWS, MASS = 4000, 200, 50, 30, 10**6, 0.94
# The columns of `estimate` that make up each kind of statistic.
KINDS = {"quantiles": slice(0, 2), "HDI": slice(2, 4), "chances": slice(4, 6)}


def _statistics(y: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    y, span = np.sort(y), int(MASS * len(y))
    widths, window = y[span:] - y[: len(y) - span], np.ones(len(y) // 500 * 2 + 1)
    start = np.convolve(widths, window, "valid").argmin() + len(window) // 2
    quantiles = np.quantile(y, [0.05, 0.95], method="hazen")
    return np.r_[quantiles, y[[start, start + span]], (y[:, None] > thresholds).mean(axis=0)]


def _by_gaussian_process(x: np.ndarray, y: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Fit a length scale for each parameter and a noise level, and predict at all the draws."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(x.shape[1], x.shape[1] ** 0.5))
    process = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.1), normalize_y=True)
    return process.fit(x, y).predict(draws)


def _truth(output: Output) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    y = output.of(posterior(rng, TRUE_DRAWS, output.p), rng)
    thresholds = np.quantile(y, [0.5, 0.9])
    return _statistics(y, thresholds), thresholds


def of_output(name: str, runs: int, seed: int = 0, with_peer: bool = True) -> Iterator[Row]:
    """Yield a row for all the points, and one for the first few."""
    output, (truth, thresholds) = OUTPUTS[name], _truth(OUTPUTS[name])
    errors, mcses, seconds = defaultdict(list), defaultdict(list), defaultdict(list)
    for run in range(runs):
        rng = np.random.default_rng([seed, run, *name.encode()])
        x = posterior(rng, DRAWS, output.p)
        source, y = {"x": x.reshape(4, -1, output.p)}, output.of(x, rng)
        small = sp_thin.compact(source, N, random_seed=rng)
        at_points = output.of(small["posterior"]["x"].values[0], rng)
        for n in N, FIRST:
            errors[n, "all"].append(_statistics(y, thresholds) - truth)
            errors[n, "thinned"] += [_statistics(v, thresholds) - truth for v in y.reshape(-1, n)]
            for label, given in ("plain", None), ("source", source):
                start = time.perf_counter()
                found = sp_thin.estimate(
                    small, at_points[:n], hdi=MASS, above=thresholds, source=given
                )
                seconds[n, label].append(time.perf_counter() - start)
                errors[n, label].append(found.values[0, 2:8] - truth)
                mcses[n, label].append(found.values[0, 10:16])
            if with_peer:
                start, thinned = time.perf_counter(), slice(None, None, DRAWS // n)
                emulated = _by_gaussian_process(x[thinned], y[thinned], x)
                seconds[n, "process"].append(time.perf_counter() - start)
                errors[n, "process"].append(_statistics(emulated, thresholds) - truth)
    for n in N, FIRST:
        row = {"points": n, "kind": output.kind, "tuned": output.is_tuned}
        row |= {f"seconds {label}": np.median(x) for (k, label), x in seconds.items() if k == n}
        for kind, part in KINDS.items():
            row |= _scores(kind, _part(errors, n, part), _part(mcses, n, part))
        yield row


def _part(by_run: dict, n: int, part: slice) -> dict[str, np.ndarray]:
    return {label: np.array(x)[:, part] for (points, label), x in by_run.items() if points == n}


def _scores(kind: str, errors: dict[str, np.ndarray], mcses: dict[str, np.ndarray]) -> Row:
    """Leave out a statistic that thinning gets exactly, such as a quantile at a point mass."""
    unit = np.square(errors.pop("thinned")).mean(axis=0)
    used, row = unit > 0, {}
    for label, x in errors.items():
        row[f"{kind} {label}"] = np.mean(np.square(x[:, used]) / unit[used]).clip(1e-4) ** -0.5
    for label, mcse in mcses.items():
        is_known = np.isfinite(mcse) & used
        error, mcse = errors[label][is_known], mcse[is_known]
        row[f"{kind} covered {label}"] = np.mean(np.abs(error) <= 2 * mcse)
        row[f"{kind} reported {label}"] = np.sqrt(np.sum(mcse**2) / np.sum(error**2).clip(1e-12))
    return row


def measure() -> pd.DataFrame:
    return by_case(lambda name: of_output(name, RUNS), OUTPUTS)
