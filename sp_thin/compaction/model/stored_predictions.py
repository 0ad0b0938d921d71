"""Draw a fit's stored predictions anew, at support points."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from sp_thin.backends.density import Formula, by_draw
from sp_thin.backends.interface import Backend
from sp_thin.backends.prediction import SAMPLED_DATA, Asked
from sp_thin.data.containers.container import Groups
from sp_thin.prediction.replicates import SpreadNoise
from sp_thin.prediction.scenarios import Scenarios
from sp_thin.types import Array

GROUP = "posterior_predictive"


class Predictions:
    """The formula for stored predictions. `source` has the data that were sampled with."""

    def __init__(self, backend: Backend, source: Groups) -> None:
        self.backend, self.spread_noise = backend, SpreadNoise()
        self.data = {k: source.datasets[k] for k in SAMPLED_DATA if k in source.datasets}

    def spread(self, rng: np.random.Generator) -> Formula:
        """Return the formula with its noise spread over the points."""
        return partial(self._drawn, rng)

    def _drawn(
        self, rng: np.random.Generator, names: Sequence[str], draws: xr.Dataset
    ) -> dict[str, Array]:
        asked = Asked(names, GROUP, int(rng.integers(2**30)))
        each = self.backend.scenarios(Groups({"posterior": draws, **self.data}), asked)
        return by_draw(self.spread_noise(Scenarios(each, GROUP), rng).datasets[GROUP], names)
