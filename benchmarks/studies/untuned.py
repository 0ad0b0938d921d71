"""Accuracy on real posteriors that no method was tuned on."""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.outputs import TailedOutputs
from models.posteriordb import POSTERIORDB, UNTUNED
from models.scores import STATISTICS, TAILS, squared_errors, statistics, thinned
from models.trials import Setting, Trials
from parallel import Row, by_case

import sp_thin
from studies.wide_models import LONG_RUN, RUNS, N, long_run_statistics, soundness

# The kinds of `TailedOutputs` whose 90% intervals are scored.
DERIVED = ("log-normal", "compounded", "reciprocal")


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name, RUNS)
    truth = long_run_statistics(trials.fitted)

    reference = trials.fitted.recompute(trials.fitted.reference(LONG_RUN)).values
    tailed = TailedOutputs(reference)

    def derived(values: np.ndarray) -> np.ndarray:
        outputs = tailed.named(values)
        return np.hstack([outputs[kind] for kind in DERIVED])

    _, sd, *limits = statistics(derived(reference))[:4]

    def errors(label: str, samples: list, intervals: list | None = None) -> Row:
        intervals = intervals or [statistics(derived(sample.values))[2:4] for sample in samples]
        roots = np.sqrt(np.mean([squared_errors(sample, truth) for sample in samples], axis=0))
        found = dict(zip(STATISTICS[:4], roots, strict=True))
        found["derived"] = np.sqrt(np.mean(np.square(np.subtract(intervals, limits) / sd)))
        return {"sample": label, "columns": len(trials.fitted.names), **found}

    yield errors("thinned", [x for run in trials.runs for x in thinned(run.draws, N)])
    yield errors("all", [run.draws for run in trials.runs])
    for label, model in ("default", False), ("with model", True):
        results = trials.results(Setting(N, model=model))
        points = [result.points for result in results]
        tables = (
            sp_thin.estimate(small, derived(found.values), quantiles=TAILS, source=run.tree)
            for (small, found), run in zip(results, trials.runs, strict=True)
        )
        intervals = [table[["q5", "q95"]].to_numpy().T for table in tables]
        yield errors(label, points, intervals) | soundness(trials, results, truth)


def measure() -> pd.DataFrame:
    if not POSTERIORDB.exists():
        sys.exit(f"There is no {POSTERIORDB}. Clone posteriordb, and set POSTERIOR_DB_PATH.")
    return by_case(_rows, UNTUNED)
