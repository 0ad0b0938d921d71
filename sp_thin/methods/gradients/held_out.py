"""What control variates gain on draws that they were not fitted to.

The draws are cut into four stretches, which are the chains if there are four. A series in each is
predicted from the others, and the variance of the residuals' batch means is its error.
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from sp_thin.numerics.matrix.autocorrelation import variance_of_mean
from sp_thin.runtime.threads import matmul, spread
from sp_thin.types import Array

FOLDS = 4
# Each control variate's variance is raised by this share, for those that nearly repeat others.
RIDGE = 3e-6


def batch_means(series: Array, edges: Array) -> Array:
    """Return (series, batch) for (series, draw) values."""
    sums = np.add.reduceat(series, edges[:, :-1].ravel(), axis=1).astype(np.float64)
    return sums / np.diff(edges).ravel()


class HeldOut:
    """Regressions on any first so many of the (feature, draw) `controls`, which are rescaled."""

    def __init__(self, controls: Array, edges: Array) -> None:
        controls /= np.sqrt(np.vecdot(controls, controls) / controls.shape[1]).clip(1e-30)[:, None]
        self.controls, self.edges, self.means = controls, edges, batch_means(controls, edges)
        cuts = np.linspace(0, self.means.shape[1], FOLDS + 1).astype(int)
        starts = np.append(edges[:, :-1], edges[-1, -1])
        self.batches = [slice(*ends) for ends in pairwise(cuts)]
        self.rows = [slice(starts[fold.start], starts[fold.stop]) for fold in self.batches]
        self.sizes = np.diff(edges).ravel().astype(np.float64)
        grams = spread(lambda rows: _gram(controls[:, rows]), self.rows)
        self.gram = np.sum(grams, axis=0)

        def factor(fold: int) -> tuple[Array, Array, Array]:
            shares = self._others(fold)
            center = self.means @ shares
            count = self.sizes.sum() - self.sizes[self.batches[fold]].sum()
            root = root_of((self.gram - grams[fold]) / count - np.outer(center, center))
            fold_means = self.means[:, self.batches[fold]]
            return root, center, solve_triangular(root, fold_means, lower=True, check_finite=False)

        self.folds = spread(factor, range(FOLDS))
        self._predictors: dict[int, Array] = {}

    def _others(self, fold: int) -> Array:
        """Return each batch's share of the draws outside a fold."""
        shares = self.sizes.copy()
        shares[self.batches[fold]] = 0
        return shares / shares.sum()

    def predictions(self, series: Array, counts: list[int]) -> tuple[Array, list[Array]]:
        """Return (series, batch) means, and what the first `counts` controls predict of them."""
        means, count = batch_means(series, self.edges), self.sizes.sum()
        if len(series) > means.shape[1] < min(counts):  # it is then quicker to start from the right
            return means, [matmul(series, self._predictor(k)).astype(np.float64) for k in counts]
        most = max(counts)
        crossed = spread(lambda rows: self.controls[:most, rows] @ series[:, rows].T, self.rows)
        total = np.sum(crossed, axis=0, dtype=np.float64)

        def predict(fold: int) -> list[Array]:
            others = count - self.sizes[self.batches[fold]].sum()
            center = np.outer(self.folds[fold][1][:most], means @ self._others(fold))
            covariance = (total - crossed[fold]) / others - center
            return [covariance[:k].T @ self._solved(fold, k) for k in counts]

        return means, [
            np.hstack(by_fold) for by_fold in zip(*spread(predict, range(FOLDS)), strict=True)
        ]

    def _solved(self, fold: int, count: int) -> Array:
        """Return the other folds' inverse covariance times this one's (control, batch) means."""
        root, _, white = self.folds[fold]
        return solve_triangular(root[:count, :count].T, white[:count], check_finite=False)

    def _predictor(self, count: int) -> Array:
        """Return the (draw, batch) matrix that takes a series to its predicted batch means."""
        if count not in self._predictors:
            solved = [self._solved(fold, count) for fold in range(FOLDS)]
            parts = spread(
                lambda rows: self.controls[:count, rows].T @ np.hstack(solved), self.rows
            )
            matrix = np.vstack(parts)
            for fold, (rows, batches) in enumerate(zip(self.rows, self.batches, strict=True)):
                matrix[:, batches] -= self.folds[fold][1][:count] @ solved[fold]
                matrix[:, batches] /= len(matrix) - (rows.stop - rows.start)
                matrix[rows, batches] = 0
            self._predictors[count] = matrix.astype(np.float32)
        return self._predictors[count]

    def variance(self, means: Array) -> Array:
        """Return the Monte Carlo variance of each series' mean, from (series, batch) means."""
        return variance_of_mean(means.reshape(len(means), len(self.edges), -1))

    def kept_variance(self, series: Array, count: int) -> Array:
        """Return the share of each series' Monte Carlo variance that `count` controls leave."""
        means, (predicted,) = self.predictions(series, [count])
        before, after = self.variance(means), self.variance(means - predicted)
        return np.where(before > 1e-20, after / before.clip(1e-20), 1.0)


def _gram(values: Array) -> Array:
    """Sum the products in pieces, which float32 rounds less."""
    parts = np.array_split(values, -(-values.shape[1] // 2048), axis=1)
    return sum((part @ part.T).astype(np.float64) for part in parts)  # type: ignore[return-value]


def root_of(covariance: Array) -> Array:
    """Return the lower Cholesky factor, with the least ridge under which there is one."""
    ridge = RIDGE
    while True:
        try:
            ridged = covariance + ridge * np.eye(len(covariance))
            return cholesky(ridged, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            ridge *= 10
