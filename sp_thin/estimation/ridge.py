"""Ridge regression on the points, as a model of what their balance leaves of a random error.

Points that are balanced on features F average a series y with the variance of n independent draws,
times the ridge loss min |y - F c|^2 + t |c|^2 of y at unit length. The penalty t says how closely
they are balanced. So a fit that needs large coefficients, as one along a narrow axis does, gets no
credit from it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from sp_thin.types import Array

# Penalties that are tried, as shares of a kernel's mean eigenvalue.
PENALTIES = np.logspace(-5, 2, 15)
# A fit on features in double precision can follow far narrower axes.
SMALL_PENALTIES = np.logspace(-13, 2, 21)
# A fit should leave this share of the degrees of freedom, or its residuals say too little.
FREEDOM = 0.2
# Down to so many of them, it still counts with this factor on its loss, as an exact line does.
LEAST_DEGREES, DOUBT = 8, 10.0
# One less a leverage counts down to this, below which the residual is single precision's rounding.
LEAST_SPARE = 1e-3
# An error is proven beyond so many of its standard errors. Up to that it counts for this share.
PROOF, UNPROVEN = 8.0, 0.4


def held_out_loss(residuals: Array, spare: Array) -> Array:
    """Return the sum of the squared leave-one-out residuals, with `spare` as 1 - leverage."""
    held_out = residuals / spare.clip(LEAST_SPARE)
    return np.vecdot(held_out, held_out)


def proven_square(error: Array, noise: Array, left: Array) -> Array:
    """Return the square of a fitted line's error, whose slopes give it the variance `noise`.

    The points can miss a heavy-tailed parameter's mean by thousands of their own sds. A slope on
    it that is mere noise must not count for more than a part of what the fit has `left`.
    """
    proven = np.square((np.abs(error) - PROOF * np.sqrt(noise)).clip(0))
    return np.maximum(proven, np.minimum(np.square(error), UNPROVEN * left))


class Fit(NamedTuple):
    """The shares of each series' variance that a fit leaves."""

    left: Array  # what the fit does not explain
    erring: Array  # that, and what the points' imbalance leaves of the rest

    def best(self, other: "Fit") -> "Fit":
        """Return for each series the fit that leaves less."""
        return Fit(*np.where(other.left < self.left, other, self))

    def least(self, other: "Fit") -> "Fit":
        """Return the lesser of each share."""
        return Fit(*np.minimum(self, other))


class FittedValues(NamedTuple):
    """The fitted values of some series."""

    values: Array  # (series, point)
    coefficients: Array  # the sum of their squares
    left: Array  # the share of each one's variance that is not linear


class Ridge:
    """A kernel's eigenvalues and (point, axis) eigenvectors, for fits of any series."""

    def __init__(self, values: Array, vectors: Array, penalties: Array = PENALTIES) -> None:
        self.unit = max(values.clip(0).sum(), 1e-300) / len(vectors)
        self.values, self.penalties = values.clip(0) / self.unit, penalties
        self.vectors, self._single = vectors, vectors.astype(np.float32)

    @classmethod
    def of_kernel(cls, kernel: Array) -> "Ridge":
        """Decompose a (point, point) kernel."""
        means = kernel.mean(axis=0)
        centered = kernel - means - means[:, None] + means.mean()
        return cls(*eigh(centered.astype(np.float32), driver="evd"))

    @classmethod
    def of_features(cls, features: Array) -> "Ridge":
        """Decompose the kernel of (point, feature) values, which is quick if they are few."""
        features = features - features.mean(axis=0)
        if features.shape[1] >= len(features):
            values, vectors = np.linalg.eigh(features @ features.T)
        else:
            vectors, roots, _ = np.linalg.svd(features, full_matrices=False)
            values = np.square(roots)
        real = values > 1e-14 * values.max(initial=0)
        return cls(values[real], vectors[:, real], SMALL_PENALTIES)

    def penalty_for(self, imbalance: float) -> float:
        """Return the penalty at which the features' own loss is, on average, `imbalance`."""
        grid = np.logspace(-14, 6, 81)
        losses = self.values @ (grid / (self.values[:, None] + grid)) / len(self.vectors)
        return float(np.exp(np.interp(imbalance, losses, np.log(grid))))

    def with_imbalance(self, series: Array, imbalance: float) -> Fit:
        """Fit some series, for points whose features have this average imbalance."""
        scores = self._scores(series)
        left = self._left(series, scores)[0]
        return Fit(left, np.maximum(left, self._least_loss(scores, self.penalty_for(imbalance))[0]))

    def with_errors(self, series: Array, products: Array) -> Fit:
        """Fit some series, for points whose features' averages have known errors.

        `products` holds each point's centered features times those errors, which are scaled so that
        the squared error of a fitted series' average is a share of a random sample's.
        """
        scores = self._scores(series)
        left, penalty = self._left(series, scores)
        effects = (products @ self.vectors / self.unit) / (self.values + penalty[..., None])
        noise = left * np.vecdot(effects, effects) / len(self.vectors)
        return Fit(left, left + proven_square(np.vecdot(scores, effects), noise, left))

    def line(self, series: Array) -> FittedValues:
        """Return the fit of least loss to each of some (series, point) values."""
        scores = self._scores(series)
        left, penalty = self._least_loss(scores, 0)
        inverse = 1 / (self.values + penalty[:, None])
        return FittedValues(
            (scores * self.values * inverse).astype(np.float32) @ self._single.T,
            np.square(scores * inverse) @ self.values / self.unit,
            left,
        )

    def held_out_residuals(self, series: Array, penalties: Array) -> Array:
        """Return the (penalty, ..., point) leave-one-out residuals of centered series.

        Each is the fit's own residual over 1 - h, with h the point's leverage.
        """
        left = (penalties[:, None] / (self.values + penalties[:, None])).astype(np.float32)
        spare = (left @ np.square(self._single).T - 1 / len(self.vectors)).clip(1e-7)
        scores = self._scores(series.astype(np.float32)).reshape(-1, len(self.values))
        residuals = (scores * left[:, None]) @ self._single.T / spare[:, None]
        return residuals.reshape(len(penalties), *series.shape)

    def dual(self, series: Array, penalties: Array) -> Array:
        """Return the kernel's (series, point) coefficients, given a penalty for each series."""
        scaled = self._scores(series) / (self.values + penalties[:, None]) / self.unit
        coefficients = scaled @ self.vectors.T
        return coefficients - coefficients.mean(axis=1, keepdims=True)

    def _scores(self, series: Array) -> Array:
        rows = series.reshape(-1, series.shape[-1])
        return (rows @ self._single).reshape(*series.shape[:-1], len(self.values))

    def _left(self, series: Array, scores: Array) -> tuple[Array, Array]:
        """Return the least loss, or that fit's leave-one-out error if it is more, and the penalty.

        The loss alone trusts a fit that passes through isolated points, and predicts none of them.
        """
        loss, penalty = self._least_loss(scores, 0)
        fitted = (self.values / (self.values + self.penalties[:, None])).astype(np.float32)
        spare = 1 - 1 / len(self.vectors) - fitted @ np.square(self._single).T
        chosen = np.searchsorted(self.penalties, penalty)
        residuals = series - (scores * fitted[chosen]) @ self._single.T
        return np.maximum(loss, held_out_loss(residuals, spare[chosen])), penalty

    def _least_loss(self, scores: Array, floor: float) -> tuple[Array, Array]:
        """Return the least loss over the penalties from `floor` up, and that penalty.

        Each loss is divided by that of pure noise, which is the residual share of the degrees of
        freedom.
        """
        penalties, degrees = np.maximum(self.penalties, floor), len(self.vectors) - 1
        fitted = self.values[:, None] / (self.values[:, None] + penalties)
        freedom = 1 - fitted.sum(axis=0) / degrees
        usable = freedom > min(FREEDOM, LEAST_DEGREES / degrees)
        explained = np.square(scores) @ fitted[:, usable].astype(np.float32)
        factors = (np.where(freedom > FREEDOM, 1, DOUBT) / freedom.clip(1e-9))[usable]
        losses = (1 - explained).clip(0) * factors
        return losses.min(axis=-1), penalties[usable][losses.argmin(axis=-1)]
