"""Posteriors whose truth is known, and test functions other than those that `compact` checks."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

Array = np.ndarray
KINDS = ("quantiles", "probabilities", "smooth", "joint")


class Known:
    """A correlated normal posterior of p columns, sampled by chains of autocorrelation `rho`."""

    def __init__(self, p: int, rho: float, count: int = 150, reference: int = 200_000) -> None:
        rng = np.random.default_rng(p)
        self.p, self.rho = p, rho
        self.shared = rng.uniform(-0.7, 0.7, p)
        self.singles = rng.integers(p, size=count)
        self.mixes = rng.normal(size=(2, p, count)) * (rng.random((2, p, count)) < max(0.3, 3 / p))
        self.mixes[:, 0] += 1e-3
        self.mixes /= np.linalg.norm(self._loadings().T @ self.mixes, axis=1, keepdims=True)
        self.cuts = rng.uniform(-1.6, 1.6, (3, count))
        self.members = (rng.random((p, count)) < 0.5) | (np.arange(p)[:, None] == self.singles)
        sizes = self._sizes(rng.normal(size=(5000, p + 1)) @ self._loadings().T)
        self.usual = np.quantile(sizes, [0.1, 0.5, 0.9], axis=0)
        sums = np.zeros((2, len(KINDS), count))
        for _ in range(reference // 10_000):
            values = self.functions(rng.normal(size=(10_000, p + 1)) @ self._loadings().T)
            sums += values.mean(axis=1), np.square(values).mean(axis=1)
        self.mean, square = sums / (reference // 10_000)
        self.variance, self.noise = square - self.mean**2, 1 / reference

    def _loadings(self) -> Array:
        return np.column_stack([np.diag(np.sqrt(1 - self.shared**2)), self.shared])

    def chains(self, rng: np.random.Generator, draws: int = 1000) -> Array:
        """Return (4, draw, column) stationary chains."""
        noise = rng.normal(size=(4, draws, self.p + 1))
        noise[:, 1:] *= np.sqrt(1 - self.rho**2)
        return lfilter([1], [1, -self.rho], noise, axis=1) @ self._loadings().T

    def _sizes(self, x: Array) -> Array:
        """Return the 1-norm or the 6-norm of groups of columns."""
        sums = (
            np.abs(x) @ self.members[:, ::2],
            (np.square(x) ** 3 @ self.members[:, 1::2]) ** (1 / 6),
        )
        return np.hstack(sums)

    def functions(self, x: Array) -> Array:
        """Return (kind, row, function)."""
        one, other = x @ self.mixes
        smooth = expit(2 * (other - self.cuts[2])) * np.sqrt(1 + np.square(x[:, self.singles] - 1))
        sizes, (low, middle, high) = self._sizes(x), self.usual
        outside = (sizes < low) | (sizes > high)
        joint = np.where(np.arange(len(low)) % 2, outside, np.abs(sizes - middle) ** 1.5)
        return np.stack([x[:, self.singles] > self.cuts[0], one > self.cuts[1], smooth, joint])

    def errors(self, points: Array) -> Array:
        """Return each kind's squared error against the posterior, in units of one draw's."""
        squares = np.square(self.functions(points).mean(axis=1) - self.mean) / self.variance
        return squares.mean(axis=1) - self.noise
