"""Several runs of one model, each compacted and put back through the model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

import sp_thin
from models.fitted import Fitted, Recomputed
from models.scores import Scores
from models.truth import Truth, truth_of

# The runs of each model behind the manual's tables.
RUNS = 8


class Setting(NamedTuple):
    """How `compact` is called, and how many of its points are then used."""

    n: int = 200
    method: str = "auto"
    model: bool = False
    weighted: bool = False
    first: int | None = None
    density: bool = True  # whether the sampler's log density is stored


class Result(NamedTuple):
    small: xr.DataTree
    points: Recomputed

    @property
    def record(self) -> dict:
        return self.small["compaction"].attrs


class Trials:
    """The runs are always the same ones, and `seed` varies only what is done with them."""

    def __init__(self, name: str, runs: int = RUNS, seed: int = 0) -> None:
        self.fitted, self.seed = Fitted(name), seed
        self.runs = [self.fitted.run(index) for index in range(runs)]
        self.scores = [Scores(run.draws) for run in self.runs]
        self._results: dict[tuple[Setting, int], Result] = {}

    @cached_property
    def truth(self) -> Truth:
        return truth_of(self.fitted)

    def results(self, setting: Setting) -> list[Result]:
        """Return a result for each run."""
        whole = (self._result(setting._replace(first=None), k) for k in range(len(self.runs)))
        return [Result(small, points.take(slice(setting.first))) for small, points in whole]

    def _result(self, setting: Setting, index: int) -> Result:
        if setting.method == "draws":  # the default's support points also keep to the draws' hull
            default = self._result(setting._replace(method="auto"), index)
            if default.record["method"] == setting.method:
                return default
        if (setting, index) not in self._results:
            draws, tree = self.runs[index]
            small = sp_thin.compact(
                tree if setting.density else tree.drop_nodes("sample_stats"),
                setting.n,
                method=setting.method,
                model=self.fitted.model if setting.model else None,
                weights=self.truth.outputs.weights(draws.values) if setting.weighted else None,
                random_seed=np.random.default_rng([self.seed, index]),
                progressbar=False,
            )
            self._results[setting, index] = Result(small, self.fitted.through(small))
        return self._results[setting, index]
