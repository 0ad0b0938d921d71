"""Three ways to use the same gradients, scored as in `gradients`, on the small models."""

from collections import defaultdict
from collections.abc import Iterator

import pandas as pd
from models.catalog import MIXING
from models.trials import Setting, Trials
from models.truth import gradients_of
from parallel import Row, by_case
from peers import debiased_rows, stein_rows

from studies.gradients import N, gains

# With hundreds of parameters, the peers take many minutes a run.
MOST_PARAMETERS, RUNS = 10, 2


def _rows(name: str) -> Iterator[Row]:
    trials, samples = Trials(name, RUNS), defaultdict(list)
    if trials.fitted.model.param_unc_num() > MOST_PARAMETERS:
        return
    samples["`compact`"] = [result.points for result in trials.results(Setting(N, model=True))]
    for seed, (draws, _) in enumerate(trials.runs):
        where, slope = gradients_of(trials.fitted, draws.values)
        samples["`stein-thinning`"].append(draws.take(stein_rows(where, slope, N)))
        samples["`goodpoints`"].append(draws.take(debiased_rows(where, slope, N, seed)))
    for package, some in samples.items():
        yield {"package": package, **gains(trials, some)}


def measure() -> pd.DataFrame:
    return by_case(_rows, MIXING)
