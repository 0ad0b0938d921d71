"""Errors of what the model recomputes from some points, against the draws or against the truth."""

from collections.abc import Sequence

import numpy as np

from models.fitted import Recomputed

STATISTICS = ("means", "sds", "tails", "other quantiles", "log density")
# None of the other quantiles is a level that balance matches.
TAILS, OTHERS = [0.05, 0.95], [0.075, 0.15, 0.25, 0.4, 0.6, 0.75, 0.85, 0.925]
# A stray's log density is this many of its sds below the lowest of any draw.
STRAY = 2


def statistics(values: np.ndarray) -> np.ndarray:
    """Return (statistic, column): the mean, the sd, then the quantiles `TAILS` and `OTHERS`."""
    quantiles = np.quantile(values, TAILS + OTHERS, axis=0, method="hazen")
    return np.vstack([values.mean(axis=0), values.std(axis=0), quantiles])


def varying(truth: np.ndarray) -> np.ndarray:
    return truth[1] > 1e-9 * np.abs(truth[0])


def squared_errors(sample: Recomputed, truth: np.ndarray) -> np.ndarray:
    """Return the mean squared error of the first four `STATISTICS`, in the truth's variances."""
    found, columns = statistics(accepted(sample).values), varying(truth)
    squares = np.square((found - truth)[:, columns] / truth[1, columns])
    return np.array([part.mean() for part in np.split(squares, [1, 2, 4])])


def accepted(sample: Recomputed) -> Recomputed:
    return sample.take(np.isfinite(sample.log_density))


def thinned(draws: Recomputed, n: int, most: int = 20) -> list[Recomputed]:
    """Return n evenly spaced draws from each of up to `most` starts."""
    stride = len(draws.values) / n
    starts = np.linspace(0, stride, min(int(stride), most), endpoint=False)
    return [draws.take((start + stride * np.arange(n)).astype(int)) for start in starts]


class Scores:
    """Errors against all the draws of one run, in their standard deviations."""

    def __init__(self, draws: Recomputed) -> None:
        self.draws, self.truth = draws, statistics(draws.values)
        self._thinning: dict[int, np.ndarray] = {}

    def squares(self, samples: Sequence[Recomputed]) -> np.ndarray:
        """Return the mean squared error of each of `STATISTICS`."""
        mean, sd = self.draws.log_density.mean(), self.draws.log_density.std()
        density = [(accepted(sample).log_density.mean() - mean) / sd for sample in samples]
        columns = np.mean([squared_errors(sample, self.truth) for sample in samples], axis=0)
        return np.append(columns, np.mean(np.square(density)))

    def thinning(self, n: int) -> np.ndarray:
        if n not in self._thinning:
            self._thinning[n] = self.squares(thinned(self.draws, n))
        return self._thinning[n]

    def ratios(self, samples: Sequence[Recomputed]) -> np.ndarray:
        """Return one ratio for each of `STATISTICS`: above 1, the samples beat thinning."""
        return np.sqrt(self.thinning(len(samples[0].values)) / self.squares(samples))

    def rejected(self, samples: Sequence[Recomputed]) -> int:
        return sum(int((~np.isfinite(s.log_density)).sum()) for s in samples)

    def strays(self, samples: Sequence[Recomputed]) -> int:
        floor = self.draws.log_density.min() - STRAY * self.draws.log_density.std()
        return sum(int((s.log_density < floor).sum()) for s in samples)
