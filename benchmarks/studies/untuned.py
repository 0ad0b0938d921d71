"""Accuracy on real posteriors that no method was tuned on."""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from models.posteriordb import POSTERIORDB, UNTUNED
from models.scores import STATISTICS, squared_errors, thinned
from models.trials import Setting, Trials
from parallel import Row, by_case

from studies.wide_models import RUNS, N, coverage, truth_of


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name, RUNS)
    truth = truth_of(trials.fitted)

    def errors(label: str, samples: list) -> Row:
        roots = np.sqrt(np.mean([squared_errors(sample, truth) for sample in samples], axis=0))
        found = dict(zip(STATISTICS[:4], roots, strict=True))
        return {"sample": label, "columns": len(trials.fitted.names), **found}

    yield errors("thinned", [x for run in trials.runs for x in thinned(run.draws, N)])
    yield errors("all", [run.draws for run in trials.runs])
    for label, model in ("default", False), ("with model", True):
        results = trials.results(Setting(N, model=model))
        pairs = [(scores, [k.points]) for scores, k in zip(trials.scores, results, strict=True)]
        yield errors(label, [result.points for result in results]) | {
            **coverage(trials, results, truth),
            "bad points": sum(scores.strays(x) + scores.rejected(x) for scores, x in pairs),
            "support": np.mean([result.record["method"] == "support" for result in results]),
        }


def measure() -> pd.DataFrame:
    if not POSTERIORDB.exists():
        sys.exit(f"There is no {POSTERIORDB}. Clone posteriordb, and set POSTERIOR_DB_PATH.")
    return by_case(_rows, UNTUNED)
