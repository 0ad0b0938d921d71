"""What any n points are measured against, for a source in memory or in chunks."""

import numpy as np

from sp_thin.diagnostics.baseline import baseline_of
from sp_thin.diagnostics.energy import Energies, energies_of, estimated_energies
from sp_thin.posterior.source import LoadedSource, Source
from sp_thin.sample.sample import Sample
from sp_thin.types import Array


def shuffled_order(size: int) -> Array:
    """Return the fixed random order in which rows that are no Markov chain are scored."""
    return np.random.default_rng(0).permutation(size)


class Yardstick:
    """The source's own statistics and errors, and thinning's at n points.

    Rows that are no Markov chain are shuffled first, and have no R-hat.
    """

    def __init__(self, source: Source, n: int, markov: bool) -> None:
        self.size = source.layout.size
        self._thinned: Array | None = None
        if not markov:
            sample, order = source.sample, shuffled_order(len(source.sample))
            self._whole = Sample.of(sample.draws[order], sample.weights_of(order), sample.scaling)
            found = baseline_of(self._whole, np.array([len(order)]), n)
            self.baseline = found._replace(r_hat=np.full_like(found.r_hat, np.nan))
        elif isinstance(source, LoadedSource):
            self._whole = source.sample
            self.baseline = baseline_of(source.sample, source.lengths, n)
        else:
            from sp_thin.diagnostics.chunked import chunked_baseline
            from sp_thin.posterior.chunked import ChunkedSource

            assert isinstance(source, ChunkedSource)
            self._whole = source.sample
            self.baseline, self._thinned = chunked_baseline(source, n)

    def energies(self, points: Array, basis: Array | None) -> Energies:
        """Return the energy distances of points in the draws' units, and of thinning."""
        if self._thinned is None:
            return energies_of(self._whole, points, basis)
        x = self._whole.standardize(points).astype(np.float32)
        return estimated_energies(self._thinned, x, self.size)
