"""How much of an output the points' own values explain, and so how much their balance helps it.

This follows the variance estimators of balanced sampling (Deville and Tillé 2005; Grafström and
Schelin 2014): only what a regression leaves over errs as it would in a random sample.
"""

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
    """Fits on (point, column) standardized values.

    A line, a quadratic and a smooth surface in all the columns are ridge regressions, whose
    decompositions serve all series. Among many columns those miss an output of only a few, so each
    output also gets a quadratic in its own leading columns, and any curve in the first of them.
    """

    def __init__(self, z: Array) -> None:
        self.z = z.astype(np.float32)
        squares = np.square(z) - np.square(z).mean(axis=0)
        self.terms = unit_rows(np.vstack([z.T, squares.T]))
        fits = [_smooth, _quadratic, Ridge.of_features]
        self.smooth, self.quadratic, self.line = spread(lambda fit: fit(z), fits)

    def correlations(self, series: Array) -> Array:
        """Return (row, 2 x column) squared correlations with the columns, then their squares."""
        return np.square(series @ self.terms.T)

    def residuals(self, series: Array, strength: Array) -> Residuals:
        """Judge (output, kind, point) centered series of unit length.

        `strength` is (output, column): how closely each output follows each column.
        """
        n, columns = series.shape[2], strength.shape[1]
        width = min(LEADING, columns)
        while width > 1 and POINTS_PER_TERM * (width + 1) * (width + 2) / 2 > n:
            width -= 1
        leading = self.z.T[np.argpartition(-strength, range(width), axis=1)[:, :width]]
        own_line, own_quadratic = _left_by_quadratic(series, leading, columns)
        own_curve = _left_by_curve(series, leading[:, 0])
        linear = np.minimum(self.line.residuals(series), own_line).clip(max=1)
        quadratic = np.minimum.reduce([linear, self.quadratic.residuals(series), own_quadratic])
        smooth = np.minimum.reduce([quadratic, self.smooth.residuals(series), own_curve])
        return Residuals(linear, quadratic, smooth)


def _quadratic(z: Array) -> "Ridge":
    """Return the fit with the kernel k + k^2, for k = z . z' / p: by its features, if few."""
    n, p = z.shape
    if p * (p + 3) / 2 >= n:
        inner = z @ z.T / p
        return Ridge.of_kernel(inner + inner**2)
    first, second = np.triu_indices(p)
    products = z[:, first] * z[:, second] * np.sqrt((2 - (first == second)) / p)
    return Ridge.of_features(np.hstack([z, products]))


def _smooth(z: Array) -> "Ridge":
    """Return the fit with the Gaussian kernel exp(-|z - z'|^2 / 4p)."""
    inner = z @ z.T / z.shape[1]
    return Ridge.of_kernel(np.exp(-(np.diag(inner)[:, None] + np.diag(inner) - 2 * inner) / 4))


def _left_by_quadratic(series: Array, x: Array, among: int) -> list[Array]:
    """Return what least squares leaves after the linear terms, and after all of them.

    `x` is (output, column, point), and its columns were chosen `among` so many.
    """
    _, width, n = x.shape
    first, second = np.triu_indices(width)
    design = np.concatenate([x, x[:, first] * x[:, second]], axis=1)
    design -= design.mean(axis=2, keepdims=True)
    gram = (design @ design.swapaxes(1, 2)).astype(np.float64)
    gram += 1e-6 * (n + np.trace(gram, axis1=1, axis2=2))[:, None, None] * np.eye(len(gram[0]))
    gains = np.square(np.linalg.solve(np.linalg.cholesky(gram), design @ series.swapaxes(1, 2)))
    # Choosing the columns costs about as much as fitting this many more terms.
    choice = 2 * width * np.log(among / width)
    return [
        (1 - gains[:, :terms].sum(axis=1)).clip(0) / max(1 - (terms + choice) / n, FREEDOM)
        for terms in (width, len(gram[0]))
    ]


def _left_by_curve(series: Array, x: Array) -> Array:
    """Return half the squared steps between neighbours in the (output, point) values x."""
    order = np.argsort(x, axis=1)[:, None]
    return np.square(np.diff(np.take_along_axis(series, order, axis=2))).sum(axis=2) / 2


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
        rows = series.reshape(-1, series.shape[-1])
        squares = (1 - np.square(rows @ self.vectors) @ self.gains).clip(0)
        best = (squares / self.freedom**2).argmin(axis=1)
        left = squares[np.arange(len(best)), best] / self.freedom[best]
        return left.reshape(series.shape[:-1])
