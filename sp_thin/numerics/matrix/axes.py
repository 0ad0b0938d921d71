"""The principal axes of standardized draws. What they do not span is an exact linear relation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dsyrk

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.threads import matmul, slices, spread
from sp_thin.types import Array

# The smaller of N and p is the order of the eigenproblem, whose time is cubic in it.
MAX_ORDER = 6000
# Variances below this share of the largest are rounding error of the eigenproblem.
RESOLUTION = 2e-14
# Rows tried first on large problems: if they span fewer axes, they may span all the draws.
PROBE_ROWS = 768


class Axes(NamedTuple):
    """The draws' covariance is `directions @ diag(spread**2) @ directions.T`."""

    mean: Array  # zero, but for rounding
    directions: Array  # (p, rank), orthonormal, widest first
    spread: Array

    @property
    def full(self) -> bool:
        """Whether the draws obey no linear relation."""
        return self.directions.shape[0] == self.directions.shape[1]

    def project(self, points: Array) -> Array:
        """Return the nearest points that obey every linear relation."""
        if self.full:
            return points
        scores = matmul(points - self.mean, self.directions)
        return self.mean + matmul(scores, self.directions.T)


def principal_axes(sample: Sample) -> Axes:
    """Return the axes of a sample."""
    return (is_large(sample) and few_axes(sample)) or all_axes(sample)


def is_large(sample: Sample, n: int = 0) -> bool:
    """Tell whether `all_axes` would be slow enough that `few_axes` is worth trying first."""
    return min(len(sample), len(sample.varying)) > 2 * _probe_rows(n)


def _probe_rows(n: int) -> int:
    return max(PROBE_ROWS, n + n // 5)


def few_axes(sample: Sample, n: int = 0) -> Axes | None:
    """Return the axes if a probe of rows spans them all. If not, there are more than n of them."""
    for count in (PROBE_ROWS // 6, _probe_rows(n)):
        rows = np.linspace(0, len(sample) - 1, count).astype(int)
        probe = _from_gram(Sample.of(sample.draws[rows], None, sample.scaling))
        if len(probe.spread) < 0.9 * count and (axes := _within(sample, probe.directions)):
            return axes
    return None


def all_axes(sample: Sample) -> Axes:
    """Return the axes by a full eigendecomposition, whose time is cubic."""
    return _from_gram(sample) if len(sample) < len(sample.varying) else axes_of(*moments(sample))


def moments(sample: Sample) -> tuple[Array, Array]:
    """Return the standardized mean and the upper triangle of the second moments."""
    p = len(sample.varying)
    mean, second = np.zeros(p), np.zeros((p, p), order="F")
    for rows in slices(len(sample), max(BLOCK_ELEMENTS // p, 256)):
        z = sample.standardize(sample.draws[rows])
        root = np.ones(len(z))
        if sample.weights is not None:
            root = np.sqrt(sample.weights[rows])
            z *= root[:, None]
        mean += root @ z / len(sample)
        second = dsyrk(1 / len(sample), z.T, 1.0, second, overwrite_c=True)
    return mean, second


def axes_of(mean: Array, second: Array) -> Axes:
    """Return the axes for the output of `moments`, which is overwritten."""
    variances, directions = _eigen(dsyrk(-1.0, mean[:, None], 1.0, second, overwrite_c=True))
    return Axes(mean, directions, np.sqrt(variances))


def _eigen(upper: Array) -> tuple[Array, Array]:
    # Divide and conquer is the faster, but needs two more matrices of memory.
    driver = "evd" if len(upper) <= 2000 else "evr"
    values, vectors = eigh(upper, lower=False, overwrite_a=True, check_finite=False, driver=driver)
    del upper
    rank = int((values > RESOLUTION * values[-1]).sum())
    return values[::-1][:rank], np.ascontiguousarray(vectors[:, ::-1][:, :rank])


def _from_gram(sample: Sample) -> Axes:
    """With fewer draws than columns, solve the N x N problem instead."""
    size, p = len(sample), len(sample.varying)
    shares = np.full(size, 1 / size) if sample.weights is None else sample.weights / size
    parts = slices(p, 256)
    mean = np.concatenate([sample.columns(part) @ shares for part in parts])

    def centered(part: slice) -> Array:
        return (sample.columns(part) - mean[part, None]) * np.sqrt(shares)

    def gram() -> Array:
        total = np.zeros((size, size), order="F")
        for part in parts:
            total = dsyrk(1.0, centered(part).T, 1.0, total, overwrite_c=True)
        return total

    variances, left = _eigen(gram())
    directions = np.empty((p, len(variances)))
    for part in parts:
        directions[part] = matmul(centered(part), left)
    directions /= np.sqrt(np.einsum("ij,ij->j", directions, directions))
    return Axes(mean, directions, np.sqrt(variances))


def _within(sample: Sample, basis: Array) -> Axes | None:
    """Return the axes if `basis` spans every draw."""
    basis = np.linalg.qr(basis).Q
    origin = sample.standardize(sample.draws[:1])[0]
    scores = np.empty((len(sample), basis.shape[1]))

    def project(rows: slice) -> float:
        z = sample.standardize(sample.draws[rows])
        z -= origin
        scores[rows] = z @ basis
        z -= scores[rows] @ basis.T
        return float(np.vdot(z, z)) / len(sample)

    missed = sum(spread(project, slices(len(sample), 64)))
    center = np.average(scores, axis=0, weights=sample.weights)
    scores -= center
    if sample.weights is not None:
        scores *= np.sqrt(sample.weights)[:, None]
    variances, rotation = _eigen(scores.T @ scores / len(sample))
    if missed > len(origin) * RESOLUTION * variances[0]:
        return None
    return Axes(origin + basis @ center, basis @ rotation, np.sqrt(variances))
