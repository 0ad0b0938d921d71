"""Random functions of a draw that neither calibration nor balance tries to match."""

from collections.abc import Sequence

import numpy as np

from sp_thin.data.record import KINDS
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.totals import NARROW
from sp_thin.numerics.matrix.variable import Variable, some_columns
from sp_thin.types import Array

# Functions of each kind: the relative error of a kind's figure is about sqrt(2 / this).
COUNT = 64
COLUMNS, PILOT_ROWS = 128, 512
# Of the joint kind's COUNT / 2 norms, so many are soft maxima of columns, and of combinations.
PEAKS, BANDS = 8, 8
# Probability levels between those that balance matches.
LEVELS = (0.075, 0.133, 0.2, 0.267, 0.333, 0.4, 0.467)


class UnseenFunctions:
    """`COUNT` functions of each of `KINDS`, the same for every seed.

    Quantiles: one column lies below a value. Probabilities: a contrast of two columns, or a random
    combination of all, does. Smooth: bounded products, waves and exponentials of combinations.
    Joint: how far from usual the root mean square, or a soft maximum, of many columns or
    combinations is. Only these show whether the points fill the posterior or lie on a shell.
    Narrow: probabilities and waves of combinations that lie mostly along the narrow `totals`, or
    along all of them if none is narrow.
    """

    def __init__(self, sample: Sample, variables: Sequence[Variable], totals: Combinations) -> None:
        rng = np.random.default_rng(2018)
        self.sample = sample
        self.columns = some_columns(variables, sample.varying, COLUMNS)
        p, half = len(self.columns), COUNT // 2
        unit, singles = np.eye(p), np.resize(rng.permutation(p), COUNT)
        first = rng.integers(p, size=half)
        other = (first + rng.integers(1, max(p, 2), size=half)) % p
        contrasts = unit[first] - unit[other] * (p > 1)
        mixes = np.vstack([unit[singles], contrasts, rng.normal(size=(half + COUNT, p))])

        pilot = self._standardized(sample.draws[sample.spaced_rows(PILOT_ROWS)])
        spreads = (mixes @ pilot).std(axis=1, keepdims=True)
        # A contrast of two copies is zero but for rounding, and is replaced by the first of them.
        mixes = np.where(spreads > 1e-3, mixes / spreads.clip(1e-3), unit[singles[0]])
        self.mixes = mixes.astype(np.float32)
        levels = rng.choice(LEVELS, 2 * COUNT)
        levels = np.where(rng.random(2 * COUNT) < 0.5, levels, 1 - levels)
        ordered = np.sort(self.mixes[: 2 * COUNT] @ pilot, axis=1)
        cuts = ordered[np.arange(2 * COUNT), (levels * ordered.shape[1]).astype(int)]
        self.cuts = cuts[:, None] + np.float32(1e-4)  # ties must not hang on rounding
        self.shifts = rng.uniform(-1.5, 1.5, (COUNT, 1)).astype(np.float32)

        shares = rng.uniform(0.2, 0.8, (half, 1))
        groups = rng.random((half - BANDS, p)) < shares[BANDS:]
        groups[np.arange(len(groups)), singles[: len(groups)]] = True
        self.groups = groups.astype(np.float32)
        self.bands = (rng.random((BANDS, COUNT)) < shares[:BANDS]).astype(np.float32)
        sizes = self._sizes(pilot, self.mixes[2 * COUNT :] @ pilot)
        self.usual, self.unit = sizes.mean(axis=1)[:, None], sizes.std(axis=1)[:, None] + 1e-4

        self.narrow = totals.narrower_than(NARROW if (totals.spread < NARROW).any() else np.inf)
        mixes = rng.normal(size=(COUNT, len(self.narrow.spread)))
        self.narrow_mixes = (mixes / np.linalg.norm(mixes, axis=1)[:, None]).astype(np.float32)
        self.center = self.narrow(sample.scaling.mean[None])

    def _sizes(self, z: Array, mixed: Array) -> Array:
        """Return (function, row) the 2-norm or 8-norm of a group, or the 8-norm of a band."""
        squares, mixed = np.square(z).clip(1e-8, 100), np.square(mixed).clip(1e-8, 100)
        peaks = [self.groups[:PEAKS] @ np.square(squares**2), self.bands @ np.square(mixed**2)]
        return np.sqrt(
            np.vstack([self.groups[PEAKS:] @ squares, *map(np.sqrt, map(np.sqrt, peaks))])
        )

    def _standardized(self, values: Array) -> Array:
        z = self.sample.scaling.standardize(values.take(self.columns, axis=1), self.columns)
        return z.clip(-1e4, 1e4, out=z).T.astype(np.float32)

    def __call__(self, values: Array) -> Array:
        """Return (function, row) for (row, column) values in the draws' units."""
        z, out = self._standardized(values), np.empty((len(KINDS) * COUNT, len(values)), "f4")
        np.matmul(self.mixes, z, out=out[: 3 * COUNT])
        single, mixed = out[:COUNT], out[2 * COUNT : 3 * COUNT]
        unusual = np.square((self._sizes(z, mixed) - self.usual) / self.unit)
        out[3 * COUNT : 4 * COUNT] = np.vstack([np.minimum(unusual, 9), unusual > 2])
        scores = (self.narrow(values) - self.center).clip(-1e4, 1e4).astype(np.float32)
        below, wave = np.split(self.narrow_mixes @ scores.T + mixed / 2 + self.shifts, 2)
        out[4 * COUNT :] = np.vstack([below <= 0, np.cos(wave)])
        products, waves, growth = slice(COUNT // 2), slice(COUNT // 2, -16), slice(-16, None)
        np.tanh(mixed[products] + self.shifts[products], out=mixed[products])
        mixed[products] *= np.tanh(single[products])
        np.cos(mixed[waves] + self.shifts[waves], out=mixed[waves])
        np.exp(np.minimum(mixed[growth], 4) / 2, out=mixed[growth])
        np.less_equal(out[: 2 * COUNT], self.cuts, out=out[: 2 * COUNT])
        return out
