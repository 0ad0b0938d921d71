"""How much of an output the points' own values explain, and so how much their balance helps it.

This follows the variance estimators of balanced sampling (Deville and Tillé 2005; Grafström and
Schelin 2014): only what a regression leaves over errs as it would in a random sample.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# Ridge penalties that are tried, as shares of a kernel's mean eigenvalue.
PENALTIES = np.logspace(-5, 2, 15)
# A fit must leave this share of the degrees of freedom, or its residuals say too little.
FREEDOM = 0.2
# The columns in an output's own quadratic, and the points that each of its terms needs.
LEADING, POINTS_PER_TERM = 4, 3


class Residuals(NamedTuple):
    """The share of each series' variance that ever richer fits leave unexplained."""

    linear: Array
    quadratic: Array
    smooth: Array


class Regressions:
    """Fits on (point, column) standardized values. One decomposition a kernel serves all series."""

    def __init__(self, z: Array) -> None:
        self.z = z.astype(np.float32)
        squares = np.square(z) - np.square(z).mean(axis=0)
        self.terms = unit_rows(np.vstack([z.T, squares.T]))
        n, p = z.shape
        inner = z @ z.T / p
        distances = np.diag(inner)[:, None] + np.diag(inner) - 2 * inner
        if p * (p + 3) / 2 < n:
            first, second = np.triu_indices(p)
            products = z[:, first] * z[:, second] * np.sqrt((2 - (first == second)) / p)
            quadratic = partial(Ridge.of_features, np.hstack([z, products]))
        else:
            quadratic = partial(Ridge.of_kernel, inner + inner**2)
        fits = [partial(Ridge.of_kernel, np.exp(-distances / 4)), quadratic]
        fits += [
            partial(Ridge.of_features, features) for features in (np.hstack([z, squares / 2]), z)
        ]
        self.bases = spread(lambda fit: fit(), fits)

    def correlations(self, series: Array) -> Array:
        """Return (row, 2 x column) squared correlations with the columns, then their squares."""
        return np.square(series @ self.terms.T)

    def residuals(self, series: Array, strength: Array) -> Residuals:
        """Judge (output, kind, point) centered series of unit length.

        `strength` is (output, column): how closely each output follows each column.
        """
        count, kinds, n = series.shape
        gaussian, products, squares, linear = (
            basis.residuals(series.reshape(-1, n)).reshape(count, kinds) for basis in self.bases
        )
        width = min(LEADING, strength.shape[1])
        while width > 1 and POINTS_PER_TERM * (width + 1) * (width + 2) / 2 > n:
            width -= 1
        leading = np.argpartition(-strength, range(width), axis=1)[:, :width]
        leading_linear, leading_quadratic = self._leading_fits(series, leading)
        linear = np.minimum(np.minimum(linear, leading_linear), 1)
        quadratic = np.minimum.reduce([linear, squares, products, leading_quadratic])
        order = np.argsort(self.z.T[leading[:, 0]], axis=1)[:, None]
        steps = np.square(np.diff(np.take_along_axis(series, order, axis=2))).sum(axis=2) / 2
        return Residuals(linear, quadratic, np.minimum.reduce([quadratic, gaussian, steps]))

    def _leading_fits(self, series: Array, leading: Array) -> tuple[Array, Array]:
        """Return what a line and a quadratic in each output's leading columns leave over."""
        n, x = series.shape[2], self.z.T[leading]
        first, second = np.triu_indices(width := leading.shape[1])
        design = np.concatenate([x, x[:, first] * x[:, second]], axis=1)
        design -= design.mean(axis=2, keepdims=True)
        gram = (design @ design.swapaxes(1, 2)).astype(np.float64)
        gram += (
            1e-5 * (n + np.trace(gram, axis1=1, axis2=2))[:, None, None] * np.eye(len(gram[0])) / 10
        )
        gains = np.square(np.linalg.solve(np.linalg.cholesky(gram), design @ series.swapaxes(1, 2)))
        # Choosing the columns costs about as much as fitting this many more terms.
        choice = 2 * width * np.log(self.z.shape[1] / width)
        line, quadratic = (
            (1 - gains[:, :terms].sum(axis=1)).clip(0) / max(1 - (terms + choice) / n, FREEDOM)
            for terms in (width, len(gram[0]))
        )
        return line, quadratic


def unit_rows(values: Array) -> Array:
    """Return centered rows at unit length in float32. One that is all but zero becomes zero."""
    lengths = np.sqrt(np.vecdot(values, values))[..., None]
    return (values / np.where(lengths > 1e-9, lengths, np.inf)).astype(np.float32)


class Ridge:
    """Kernel ridge regression, at the penalty of least generalized cross-validation error."""

    def __init__(self, values: Array, vectors: Array) -> None:
        n = len(vectors)
        values = values.clip(0) * (n / max(values.sum(), 1e-300))
        fitted = values[:, None] / (values[:, None] + PENALTIES)
        freedom = 1 - fitted.sum(axis=0) / (n - 1)
        self.freedom, fitted = freedom[freedom > FREEDOM], fitted[:, freedom > FREEDOM]
        self.vectors, self.gains = vectors.astype("f4"), (fitted * (2 - fitted)).astype("f4")

    @classmethod
    def of_kernel(cls, kernel: Array) -> "Ridge":
        """Decompose a (point, point) kernel."""
        means = kernel.mean(axis=0)
        return cls(
            *eigh((kernel - means - means[:, None] + means.mean()).astype("f4"), driver="evd")
        )

    @classmethod
    def of_features(cls, features: Array) -> "Ridge":
        """Decompose the kernel of (point, feature) values, which is quick if they are few."""
        features = features - features.mean(axis=0)
        if features.shape[1] >= len(features):
            return cls.of_kernel(features @ features.T)
        values, axes = np.linalg.eigh(features.T @ features)
        real = values > 1e-10 * values[-1]
        return cls(values[real], features @ axes[:, real] / np.sqrt(values[real]))

    def residuals(self, series: Array) -> Array:
        """Return the residual variance of rows of unit length, without the error of fitting it."""
        squares = (1 - np.square(series @ self.vectors) @ self.gains).clip(0)
        best = (squares / self.freedom**2).argmin(axis=1)
        return squares[np.arange(len(best)), best] / self.freedom[best]
