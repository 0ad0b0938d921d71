"""Thinning's error over a method's, on what the model recomputes from the points."""

from collections.abc import Sequence

import numpy as np

from models.fitted import Recomputed

STATISTICS = ("means", "sds", "tails", "other quantiles", "log density")
# None of the other quantiles is a level that balance matches.
TAILS, OTHERS = [0.05, 0.95], [0.075, 0.15, 0.25, 0.4, 0.6, 0.75, 0.85, 0.925]
# A stray's log density is this many of its sds below the lowest in the chain.
STRAY = 2


class Scores:
    """Errors are root mean squares against the chain, in its standard deviations."""

    def __init__(self, chain: Recomputed) -> None:
        self.chain = chain
        self.varying = chain.values.std(axis=0) > 1e-12 * np.abs(chain.values).max(axis=0)
        self.sd = chain.values[:, self.varying].std(axis=0)
        self.truth = self._statistics(chain)
        self._thinning: dict[int, np.ndarray] = {}

    def _statistics(self, sample: Recomputed) -> list[np.ndarray]:
        accepted = np.isfinite(sample.log_density)
        x = sample.values[accepted][:, self.varying] / self.sd
        quantiles = np.quantile(x, TAILS + OTHERS, axis=0, method="hazen")
        density = sample.log_density[accepted].mean() / self.chain.log_density.std()
        return [x.mean(axis=0), x.std(axis=0), quantiles[:2], quantiles[2:], density]

    def errors(self, samples: Sequence[Recomputed]) -> np.ndarray:
        squares = [
            [
                np.mean(np.square(a - b))
                for a, b in zip(self._statistics(s), self.truth, strict=True)
            ]
            for s in samples
        ]
        return np.sqrt(np.mean(squares, axis=0))

    def thinning(self, n: int) -> np.ndarray:
        if n not in self._thinning:
            stride = len(self.chain.values) / n
            starts = np.linspace(0, stride, int(stride), endpoint=False)
            rows = (starts[:, None] + stride * np.arange(n)).astype(int)
            self._thinning[n] = self.errors([taken(self.chain, some) for some in rows])
        return self._thinning[n]

    def ratios(self, samples: Sequence[Recomputed]) -> np.ndarray:
        """Return one ratio for each of `STATISTICS`: above 1, the samples beat thinning."""
        return self.thinning(len(samples[0].values)) / self.errors(samples)

    def rejected(self, samples: Sequence[Recomputed]) -> int:
        return sum(int((~np.isfinite(s.log_density)).sum()) for s in samples)

    def strays(self, samples: Sequence[Recomputed]) -> int:
        floor = self.chain.log_density.min() - STRAY * self.chain.log_density.std()
        return sum(int((s.log_density < floor).sum()) for s in samples)


def taken(sample: Recomputed, rows: np.ndarray | slice) -> Recomputed:
    return Recomputed(*(part[rows] for part in sample))
