"""What `model=` gains, on runs that have their divergences stored.

A gain is the error of all 4,000 draws divided by that of the points, both against the truth.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from models.catalog import MIXING
from models.fitted import Recomputed
from models.scores import STATISTICS
from models.trials import Setting, Trials
from parallel import Row, by_case

from studies.through_models import against_truth

N = 400


def gains(trials: Trials, samples: Sequence[Recomputed]) -> Row:
    """Score a sample from each run."""
    whole = against_truth(trials, [run.draws for run in trials.runs])
    return dict(zip(STATISTICS[:4], whole / against_truth(trials, samples), strict=True))


def gains_of(trials: Trials, setting: Setting) -> Row:
    """Return the gains, and the shares of runs that used the gradients and that diverged."""
    results = trials.results(setting)
    notes = [result.record.get("gradients", "not used") for result in results]
    return gains(trials, [result.points for result in results]) | {
        "used": np.mean([not note.startswith("not used") for note in notes]),
        "diverged": np.mean([result.record["divergences"] > 0 for result in results]),
    }


def _rows(name: str) -> Iterator[Row]:
    trials = Trials(name)
    for model in True, False:
        yield {
            "model": model,
            "runs": len(trials.runs),
            **gains_of(trials, Setting(N, model=model)),
        }


def measure() -> pd.DataFrame:
    return by_case(_rows, MIXING)
