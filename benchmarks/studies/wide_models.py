"""What `model=` gains on wide hierarchies, and on how many models it makes support points."""

import sys
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.cache import memory
from models.catalog import CASES, RIDGE
from models.fitted import CHAINS, DRAWS, Fitted, Recomputed, variables_of
from models.posteriordb import POSTERIORDB
from models.scores import STATISTICS, squared_errors, statistics, thinned, varying
from models.trials import Result, Setting, Trials
from models.wide import REAL, SIMULATED
from parallel import Row, by_case

import sp_thin

RUNS, N = 4, 200
# The draws in each of the long run's four chains.
LONG_RUN = 10_000
SUMMARIES = ("log density", "sd across", "largest", "largest score", "total")


def available() -> list[str]:
    """Return the wide models, without those of real data if posteriordb is not at hand."""
    if not POSTERIORDB.exists():
        print(f"Two wide models are left out, since there is no {POSTERIORDB}.", file=sys.stderr)
    return [*(REAL if POSTERIORDB.exists() else ()), *SIMULATED]


@memory.cache(ignore=["fitted"])
def _truth(fitted: Fitted, key: tuple, draws: int) -> np.ndarray:
    return statistics(fitted.recompute(fitted.reference(draws)).values)


def long_run_statistics(fitted: Fitted) -> np.ndarray:
    """Return the statistics of a long independent run."""
    return _truth(fitted, fitted.key, LONG_RUN)


def soundness(trials: Trials, results: list[Result], truth: np.ndarray) -> Row:
    """Return the coverage of two MCSEs, the bad points, and the share of support points."""
    columns = varying(truth)
    tables = np.array([sp_thin.estimate(result.small)[columns] for result in results])
    # With gradients the points rival the long run, so its standard errors are added to their MCSEs.
    # Those are a statistic's sd between the runs' chains, scaled to the long run's length.
    chains = [chain for run in trials.runs for chain in np.split(run.draws.values, CHAINS)]
    between = np.std([statistics(chain)[:4, columns] for chain in chains], axis=0, ddof=1)
    tables[..., 4:8] = np.hypot(tables[..., 4:8], between.T * (DRAWS / CHAINS / LONG_RUN) ** 0.5)
    covered = np.abs(tables[..., :4] - truth[:4, columns].T) <= 2 * tables[..., 4:8]
    pairs = [(scores, [k.points]) for scores, k in zip(trials.scores, results, strict=True)]
    return {
        "covered means": covered[..., 0].mean(),
        "covered sds": covered[..., 1].mean(),
        "covered tails": covered[..., 2:].mean(),
        "bad points": sum(scores.strays(x) + scores.rejected(x) for scores, x in pairs),
        "support": np.mean([result.record["method"] == "support" for result in results]),
    }


def _summaries(sample: Recomputed, truth: np.ndarray, vectors: list[list[int]]) -> list[np.ndarray]:
    """Return (vector, point) values of each of `SUMMARIES`."""
    scores = np.abs(sample.values - truth[0]) / truth[1]
    pairs = [(sample.values[:, columns], scores[:, columns]) for columns in vectors]
    across = [[x.std(axis=1), x.max(axis=1), z.max(axis=1), x.sum(axis=1)] for x, z in pairs]
    return [sample.log_density[None], *np.swapaxes(across, 0, 1)]


def _across(trials: Trials, points: list[Recomputed]) -> Row:
    """Score the mean and the sd of each summary against the draws', in its sds."""
    vectors = [
        columns for columns in variables_of(trials.fitted.names).values() if len(columns) > 99
    ]
    errors = defaultdict(list)
    for scores, ours in zip(trials.scores, points, strict=True):
        whole = _summaries(scores.draws, scores.truth, vectors)
        for who, sample in [("ours", ours), *(("thinning", x) for x in thinned(scores.draws, N))]:
            found = _summaries(sample, scores.truth, vectors)
            for name, x, y in zip(SUMMARIES, found, whole, strict=True):
                for statistic in np.mean, np.std:
                    gaps = (statistic(x, axis=1) - statistic(y, axis=1)) / y.std(axis=1)
                    errors[who, f"{name}: {statistic.__name__}"].extend(np.abs(gaps))
    rms = {key: np.sqrt(np.mean(np.square(gaps))) for key, gaps in errors.items()}
    names = [name for who, name in errors if who == "ours"]
    ratios = {name: rms["thinning", name] / rms["ours", name] for name in names}
    return ratios | {"largest gap": max(max(errors["ours", name]) for name in names)}


def of_model(name: str, runs: int = RUNS, seed: int = 0, only_model: bool = False) -> Iterator[Row]:
    """Yield thinning's error over that of each kind of sample, against the long run."""
    trials = Trials(name, runs, seed)
    truth = long_run_statistics(trials.fitted)

    def gains(samples: list[Recomputed], n: int = N) -> Row:
        theirs = [x for run in trials.runs for x in thinned(run.draws, n, 5)]
        errors = [
            np.mean([squared_errors(x, truth) for x in xs], axis=0) for xs in (theirs, samples)
        ]
        return dict(zip(STATISTICS[:4], np.sqrt(errors[0] / errors[1]), strict=True))

    results = trials.results(Setting(N, model=True))
    points = [result.points for result in results]
    yield {
        "sample": "With `model=`",
        **gains(points),
        **_across(trials, points),
        **soundness(trials, results, truth),
    }
    if not only_model:
        yield {"sample": "Their first 50", **gains([x.take(slice(50)) for x in points], 50)}
        yield {"sample": "Without", **gains([x.points for x in trials.results(Setting(N))])}
        yield {"sample": "All 4,000 draws", **gains([run.draws for run in trials.runs])}


def _share_of_support(name: str) -> Iterator[Row]:
    results = Trials(name, RUNS).results(Setting(N, model=True))
    yield {"support": np.mean([result.record["method"] == "support" for result in results])}


def measure() -> pd.DataFrame:
    return pd.concat([by_case(of_model, available()), by_case(_share_of_support, CASES | RIDGE)])
