"""Replace the quantiles and chances of those outputs that an emulator has learnt."""

import numpy as np

from sp_thin.estimation.emulated_quantiles import Emulated, emulated, may_be_learnt
from sp_thin.estimation.emulator import Emulator
from sp_thin.estimation.error_model import BLOCK, ErrorModel
from sp_thin.estimation.outputs import Outputs
from sp_thin.estimation.source_draws import VALUES, SourceDraws
from sp_thin.estimation.statistics import Levels, Statistics
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Below this trust an output keeps its plain estimates. Those of `predict` are good already, and
# keep them below the second.
LEAST_TRUST, LEAST_TRUST_OF_PREDICTIONS = 0.2, 0.95


class Emulation:
    """The emulators of outputs at any of the points, for one source."""

    def __init__(self, source: SourceDraws, wanted: Levels) -> None:
        self.source, self.wanted, self._emulators = source, wanted, dict[bytes, Emulator]()

    def revised(self, table: Array, outputs: Outputs, model: ErrorModel) -> Array:
        """Return the table of `estimate`. Means and sds gain nothing, and stay as they are."""
        # Repeated runs differ by noise, which no emulator can learn.
        if len(outputs.values) > 1 or not (self.source.draws.shape[1] and model.z.shape[1]):
            return table
        values, table, count = outputs.values[0], table.copy(), table.shape[1] // 2
        columns = np.r_[2:count, count + 2 : 2 * count]
        rows = np.flatnonzero(may_be_learnt(values.T))
        least = np.where(np.isnan(outputs.measured[:, 0]), LEAST_TRUST, LEAST_TRUST_OF_PREDICTIONS)
        for part in slices(len(rows), VALUES // 4 // len(self.source.draws)):
            found = emulated(self._at(outputs.points), self.source.weights, values.T[rows[part]])
            if (is_learnt := found.trust >= least[rows[part]]).any():
                learnt = rows[part][is_learnt]
                better = self._table(values.T[learnt], found.of(is_learnt), model)
                table[np.ix_(learnt, columns)] = better[:, columns]
        return table

    def _table(self, values: Array, found: Emulated, model: ErrorModel) -> Array:
        """Return the statistics of (output, point) values, and then their MCSEs."""
        _ = model.regressions  # before the threads need them

        def judge(part: slice) -> Array:
            own = found.of(part)
            statistics = Statistics(values[part, None], self.wanted, own.ordered)
            variances, of_source = model.terms(statistics.series, statistics.outer_variances())
            levels = statistics.all_levels()
            of_draws = np.maximum(of_source[:, 2:], self.source.least_error) + self.source.variance
            variances[:, 2:] = own.level_variances(levels, variances[:, 2:])
            variances[:, 2:] += of_draws * levels * (1 - levels)
            return np.hstack([statistics.table(), statistics.standard_errors(variances)])

        return np.concatenate(spread(judge, slices(len(values), BLOCK // values.shape[1])))

    def _at(self, places: Array) -> Emulator:
        if (key := places.tobytes()) not in self._emulators:
            self._emulators[key] = Emulator(self.source.points[places], self.source.draws)
        return self._emulators[key]
