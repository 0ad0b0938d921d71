"""What any n points are measured against: the source's own statistics, and thinning's."""

import numpy as np

from sp_thin.diagnostics.baseline import Whole, baseline_of, thinning_rows
from sp_thin.diagnostics.energy import Energies, energies_of, estimated_energies
from sp_thin.sample.sample import Sample
from sp_thin.sample.thinning import jittered_rows
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# Thinned samples read from a long run: as many as fit in these bytes, within the limits.
THINNED_BYTES, THINNED_LIMITS = 2**24, (6, 96)
# Its draws that are ranked for R-hat, at most. They stand in their order, and carry no weights.
RANKED_ROWS = 2**14


def shuffled_order(size: int) -> Array:
    """Return the fixed random order in which rows that are no Markov chain are scored."""
    return np.random.default_rng(0).permutation(size)


class Yardstick:
    """The source's own statistics and errors, and thinning's at n points.

    Rows that are no Markov chain are shuffled first, and have no R-hat.
    """

    def __init__(self, source: Source, n: int, markov: bool) -> None:
        self.size, self._sample = source.layout.size, source.sample
        self._whole = _whole_of(source, n) if markov else None
        if not markov:
            sample, order = source.sample, shuffled_order(len(source.sample))
            self._sample = Sample.of(sample.draws[order], sample.weights_of(order), sample.scaling)
        self.baseline = baseline_of(
            self._sample, source.lengths if markov else None, n, self._whole
        )
        if not markov:
            self.baseline.r_hat[:] = np.nan

    def energies(self, points: Array, basis: Array | None) -> Energies:
        """Return the energy distances of points in the draws' units, and of thinning."""
        if self._whole is None:
            return energies_of(self._sample, points, basis)
        x = self._sample.standardize(points).astype(np.float32)
        return estimated_energies(self._whole.thinned, x, self.size)


def _whole_of(source: Source, n: int) -> Whole | None:
    """Read what a long run's subsample cannot stand in for."""
    if source.run is None:
        return None
    layout, sample = source.layout, source.sample
    offsets = int(np.clip(THINNED_BYTES // (4 * n * len(sample.varying)), *THINNED_LIMITS))
    thinned = thinning_rows(layout.size, n, source.weights, offsets).ravel()
    counted = None if source.weights is None else source.weights > 0
    count = min(max(RANKED_ROWS, 16 * layout.chains), len(sample))
    ranked = np.unique(jittered_rows(layout.size, count, counted, np.random.default_rng(0)))
    read = Sample.of(source.values_at(np.append(thinned, ranked)), None, sample.scaling)
    return Whole(
        source.run.sums,
        source.run.edges,
        source.run.tails,
        read.coordinates(np.arange(len(thinned))).reshape(-1, n, len(sample.varying)),
        Sample.of(read.draws[len(thinned) :].copy(), None, sample.scaling),
        np.bincount(layout.rows.chain_of(ranked)),
    )
