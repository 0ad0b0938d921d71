"""Calibrate the radius: put the points as far from the mean as the draws are, rank for rank.

Points of least energy distance lie on too thin a shell. The covariance fixes the mean of the
squared Mahalanobis distance d^2, and not its spread, so whatever depends on many parameters at once
would be too narrow. The shell is thin at every scale, so d^2 is split into *bands* of principal
axes of similar variance, and the bands' radii get the draws' correlations and quantiles too.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.methods.screening.narrow_axes import TIGHT
from sp_thin.methods.support.spared_axes import NARROW
from sp_thin.numerics.matrix.quantiles import SortedColumns
from sp_thin.types import Array

# A band ends where the variance has fallen by the first factor, if it holds this share of the axes,
# and by the second in any case. Finer bands fit better, and move the points more.
BAND_FALL, BAND_SHARE, STEEP_FALL = 1.25, 0.1, 4.0
# The degree of the polynomial in normal scores that carries the radii to their targets.
DEGREE = 2
# Under an exact covariance, d^2 / n is a leverage and cannot reach 1. Targets stop at this.
MAX_LEVERAGE = 0.96
# Restoring the covariance undoes the share d^2 / n of a step, which is lengthened by up to this.
MAX_LENGTHENING = 6.0


def band_starts(spread: Array) -> Array:
    """Return the first axis of each band, and last the number of axes that count."""
    variances = np.square(spread[spread > TIGHT])
    rank, starts = len(variances), [0]
    for axis in range(1, rank):
        fall, widest = variances[starts[-1]] / variances[axis], spread[starts[-1]]
        full = axis - starts[-1] >= max(BAND_SHARE * rank, 3) and rank - axis >= 3
        if widest > NARROW and fall > (BAND_FALL if full else STEEP_FALL):
            starts.append(axis)
    return np.array([*starts, rank])


def band_squares(white: Array, starts: Array) -> Array:
    """Return (band, row) squared radii for (row, axis) whitened values."""
    return np.add.reduceat(np.square(white[:, : starts[-1]]), starts[:-1], axis=1).T


class Radii(NamedTuple):
    """The target radii of n points, band by band, taken from the draws' radii."""

    targets: Array  # (band, rank), with the whole radius in a last row
    correlation: Array  # of the bands' radii
    ease: Array  # (band, 1): how far each moves, against the others, to set the whole radius
    smoother: Array  # (rank, term): orthonormal polynomials in the ranks' normal scores

    @classmethod
    def of(cls, squares: Array, weights: Array | None, ease: Array, n: int) -> "Radii":
        """Measure the draws' (band, draw) squared radii, the widest band first."""
        squares = squares.astype(np.float64)
        both = np.vstack([squares, squares.sum(axis=0)])
        mean, sd = both.mean(axis=1, keepdims=True), both.std(axis=1, keepdims=True) + 1e-300
        targets = mean + sd * SortedColumns((both - mean) / sd, weights).slice_means(n)
        _, _, correlation = _moments(np.sqrt(squares), weights)
        terms = np.vander(ndtri((np.arange(n) + 0.5) / n), DEGREE + 1)
        return cls(np.sqrt(targets.clip(0)), correlation, ease[:, None], np.linalg.qr(terms).Q)

    def factors(self, squares: Array, strength: float, exact: bool) -> Array:
        """Return the (band, point) factors for points with these squared radii.

        `strength` is the margins' pull. `exact` says that the exact covariance is restored next.
        """
        (bands, n), before = squares.shape, np.sqrt(squares.clip(1e-24))
        radii = before
        if bands > 1:
            mean, sd, correlation = _moments(radii, None)
            mixing = _least_move(correlation, self.correlation, self.ease)
            radii = mean + sd * (mixing @ ((radii - mean) / sd))
            radii = self._moved(radii, self.targets[:-1], strength).clip(0.6 * before, 1.6 * before)
        whole, start = (np.sqrt(np.square(by_band).sum(axis=0)) for by_band in (radii, before))
        targets = self.targets[-1:].clip(max=np.sqrt(MAX_LEVERAGE * n) if exact else np.inf)
        wanted = self._moved(whole[None], targets, strength)[0].clip(start / 2)
        if exact:
            lengthening = 1 / np.maximum(1 - np.square(start) / n, 1 / MAX_LENGTHENING)
            wanted = start * (wanted / start) ** lengthening
        growth = (np.square(wanted) - np.square(whole)) / (self.ease * np.square(radii)).sum(axis=0)
        return radii / before * np.sqrt((1 + self.ease * growth).clip(0.25, 4))

    def _moved(self, radii: Array, targets: Array, strength: float) -> Array:
        """Close the smooth trend in the gaps to the targets fully, and the rest by the pull."""
        order, rows = np.argsort(radii, axis=1), np.arange(len(radii))[:, None]
        gaps = targets - radii[rows, order]
        smooth = gaps @ self.smoother @ self.smoother.T
        moved = radii.copy()
        moved[rows, order] += (smooth + strength * gaps) / (1 + strength)
        return moved


def _moments(radii: Array, weights: Array | None) -> tuple[Array, Array, Array]:
    """Return the rows' means and sds, as columns, and their correlations."""
    shares = np.full(radii.shape[1], 1 / radii.shape[1]) if weights is None else weights
    shares = shares / shares.sum()
    centered = radii - (mean := (radii @ shares)[:, None])
    covariance = (centered * shares) @ centered.T
    sd = np.sqrt(np.diag(covariance))[:, None] + 1e-12
    return mean, sd, covariance / sd / sd.T


def _least_move(have: Array, want: Array, ease: Array) -> Array:
    """Return the linear map between two covariances whose squared moves, over `ease`, are least.

    It is the optimal transport of normals, A^-1/2 (A^1/2 B A^1/2)^1/2 A^-1/2, on rescaled rows.
    """
    scale = np.sqrt(ease / ease.min())
    have, want = (
        (matrix + 1e-3 * np.eye(len(matrix))) / scale / scale.T for matrix in (have, want)
    )
    inverse = np.linalg.inv(root := _root(have))
    return scale * (inverse @ _root(root @ want @ root) @ inverse) / scale.T


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
