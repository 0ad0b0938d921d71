"""Accuracy on what a Stan model recomputes from the points' free parameters."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from models.catalog import CASES, MIXING
from models.fitted import Recomputed
from models.scores import STATISTICS, squared_errors, thinned
from models.trials import Setting, Trials
from parallel import Row, by_case

SETTINGS = {
    "Default, n = 100": Setting(100),
    "Default, n = 200": Setting(200),
    "Default, n = 400": Setting(400),
    "Default, n = 1,000": Setting(1000),
    "The first 100 of 400": Setting(400, first=100),
    "Real draws, n = 200": Setting(200, "draws"),
    "Support points, n = 200": Setting(200, "support"),
}


def against_draws(trials: Trials, setting: Setting) -> Row:
    """Return thinning's error over the points', both against all the draws of their run."""
    results = trials.results(setting)
    pairs = [
        (scores, [result.points]) for scores, result in zip(trials.scores, results, strict=True)
    ]
    ours = sum(scores.squares(points) for scores, points in pairs)
    theirs = sum(scores.thinning(setting.first or setting.n) for scores in trials.scores)
    return dict(zip(STATISTICS, np.sqrt(theirs / ours), strict=True)) | {
        "rejected": sum(scores.rejected(points) for scores, points in pairs),
        "strays": sum(scores.strays(points) for scores, points in pairs),
        "support": np.mean([result.record["method"] == "support" for result in results]),
    }


def against_truth(trials: Trials, samples: Sequence[Recomputed]) -> np.ndarray:
    """Return root mean square errors in posterior sds, for the first four `STATISTICS`."""
    return np.sqrt(np.mean([squared_errors(one, trials.truth.columns) for one in samples], axis=0))


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name)
    for label, setting in SETTINGS.items():
        yield {"against": "draws", "setting": label, **against_draws(trials, setting)}
    if name not in MIXING:
        return
    samples = {"All 4,000 draws": [run.draws for run in trials.runs]}
    for n in 200, 400:
        samples[f"{n} thinned draws"] = [x for run in trials.runs for x in thinned(run.draws, n)]
        samples[f"{n} points from `compact`"] = [
            result.points for result in trials.results(Setting(n))
        ]
    for label, some in samples.items():
        errors = dict(zip(STATISTICS[:4], against_truth(trials, some), strict=True))
        yield {"against": "truth", "setting": label, **errors}


def measure() -> pd.DataFrame:
    return by_case(_rows, CASES)
