"""Accuracy on real posteriors that no method was tuned on."""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.posteriordb import POSTERIORDB, UNTUNED
from models.scores import STATISTICS, squared_errors, thinned
from models.trials import Setting, Trials
from parallel import Row, by_case

from studies.wide_models import RUNS, N, long_run_statistics, soundness


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name, RUNS)
    truth = long_run_statistics(trials.fitted)

    def errors(label: str, samples: list) -> Row:
        roots = np.sqrt(np.mean([squared_errors(sample, truth) for sample in samples], axis=0))
        found = dict(zip(STATISTICS[:4], roots, strict=True))
        return {"sample": label, "columns": len(trials.fitted.names), **found}

    yield errors("thinned", [x for run in trials.runs for x in thinned(run.draws, N)])
    yield errors("all", [run.draws for run in trials.runs])
    for label, model in ("default", False), ("with model", True):
        results = trials.results(Setting(N, model=model))
        points = [result.points for result in results]
        yield errors(label, points) | soundness(trials, results, truth)


def measure() -> pd.DataFrame:
    if not POSTERIORDB.exists():
        sys.exit(f"There is no {POSTERIORDB}. Clone posteriordb, and set POSTERIOR_DB_PATH.")
    return by_case(_rows, UNTUNED)
