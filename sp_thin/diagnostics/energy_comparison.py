"""The energy distance of a result and of thinning, in time linear in N."""

from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.association import spaced
from sp_thin.numerics.matrix.distances import ALL_PAIRS, WIDE, mean_distances, mean_distances_within
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.strata import spatial_order
from sp_thin.numerics.matrix.thinning import thinning_rows
from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# Up to `ALL_PAIRS` draws, or this many a point, all the draws are used.
EXACT_PER_POINT = 16
# Draws a block beyond that: the estimate's variance falls, and its time rises, in proportion.
BLOCK = 768
# The draws that a regression is fitted to, and its largest standard error over a random subset's E.
REGRESSED, PRECISION = 256, 0.005
# Thinned samples averaged over where each one's distance is known exactly.
EXACT_OFFSETS = 16
# Those that stand for all the draws where it is estimated. Its error falls as their root.
ESTIMATED_OFFSETS = 64


class Energies(NamedTuple):
    """Energy distances to all the draws, on standardized columns."""

    ours: float
    thinning: float  # the mean over offsets
    random: float  # the mean for a random subset


def energies_of(sample: Sample, points: Array, basis: Array | None) -> Energies:
    """Return the energy distances for draws in memory and points in their units.

    Distances are the same along a (column, axis) `basis` that spans both, and quicker to take.
    """
    size, n = len(sample), len(points)
    x = sample.standardize(points)
    x = (x if basis is None else x @ basis).astype(np.float32)
    if size > max(ALL_PAIRS, EXACT_PER_POINT * n):
        rows = thinning_rows(size, n, sample.weights, max(ESTIMATED_OFFSETS, 2**14 // n))
        return estimated_energies(
            sample.coordinates(rows.ravel(), basis).reshape(len(rows), n, -1), x, size
        )
    if n == size and sample.weights is None:
        return Energies(0.0, 0.0, 0.0)
    z = sample.coordinates(np.arange(size), basis)
    if sample.weights is not None or (to_all := _regressed_distances(z, n)) is None:
        to_all = (
            sample.mean_distances if basis is None else mean_distances_within(z, sample.weights)
        )
    between = np.average(to_all, weights=sample.weights)
    rows = thinning_rows(size, n, sample.weights, EXACT_OFFSETS)
    thinning = 2 * to_all[rows].mean() - np.mean(
        spread(lambda thinned: _within(z[thinned]), list(rows))
    )
    ours = 2 * mean_distances(x, z, sample.weights).mean() - _within(x)
    energies = ours - between, thinning - between, between * (1 / n - 1 / size)
    return Energies(*(max(float(energy), 0.0) for energy in energies))


def estimated_energies(thinned: Array, x: Array, size: int) -> Energies:
    """Estimate them from (offset, n, p) thinned samples of `size` draws, all standardized.

    The samples together stand for all the draws, and have the same mean distance to them.
    """
    z = thinned.reshape(-1, thinned.shape[-1])
    between = _estimated_within(z)
    # How far the samples together would lie from all the draws if those were independent.
    shortfall = between * max(1 / len(z) - 1 / size, 0.0)
    thinning = between - np.mean(spread(_within, list(thinned))) + shortfall
    ours = 2 * mean_distances(x, z).mean() - _within(x) - between - shortfall
    energies = ours, thinning, between * (1 / len(x) - 1 / size)
    return Energies(*(max(float(energy), 0.0) for energy in energies))


def _regressed_distances(z: Array, n: int) -> Array | None:
    """Return each draw's mean distance to all, if a regression gives their mean closely enough.

    A draw's root mean square distance r to all follows from its norm. Among many columns its mean
    distance is nearly a r + b / r, which is fitted to some of the draws.
    """
    if z.shape[1] < WIDE or len(z) < 4 * REGRESSED:
        return None
    norms = np.vecdot(z, z).astype(np.float64)
    r = np.sqrt(norms + norms.mean() - 2 * (z @ z.mean(axis=0)))
    # Both ends of r are among the fitted draws, so that none lies beyond them.
    terms, rows = np.c_[r, 1 / r], np.argsort(r)[spaced(len(z), REGRESSED)]
    exact = mean_distances(z[rows], z)
    fitted = terms @ np.linalg.lstsq(terms[rows], exact)[0]
    error = np.std(exact - fitted[rows]) / REGRESSED**0.5
    return fitted if error < PRECISION * fitted.mean() / n else None


def _within(z: Array) -> float:
    return float(mean_distances(z, z).mean())


def _estimated_within(z: Array) -> float:
    """Estimate the mean distance over all pairs of rows.

    The rows are dealt into k like blocks. It is the mean within blocks plus (k - 1) / 2k times the
    mean energy distance between two blocks. Only neighbouring blocks are compared, and a
    regression on the distance between their means, known for all pairs, corrects for that choice.
    """
    count = len(z) // BLOCK
    if count < 5:
        return _within(z)
    rng = np.random.default_rng(0)  # the figure depends on the data alone
    order = spatial_order(z, count)
    # Each run of `count` neighbours is dealt out at random, one row to a block.
    deals = np.tile(np.arange(count), (-(-len(z) // count), 1))
    hands = rng.permuted(deals, axis=1).ravel()[: len(z)]
    blocks = np.split(order[np.argsort(hands, kind="stable")], np.cumsum(np.bincount(hands))[:-1])

    def measure(index: int) -> tuple[float, float, Array]:
        block = z[blocks[index]]
        across = float(mean_distances(block, z[blocks[index - 1]]).mean())
        return _within(block), across, block.mean(axis=0, dtype=np.float64)

    within, across, means = map(np.array, zip(*spread(measure, range(count)), strict=True))
    energy = 2 * across - within - np.roll(within, 1)
    apart = np.square(means - np.roll(means, 1, axis=0)).sum(axis=1)
    slope = np.mean((apart - apart.mean()) * energy) / (apart.var() + 1e-300)
    expected = energy.mean() + slope * (2 * means.var(axis=0, ddof=1).sum() - apart.mean())
    return float(within.mean() + (count - 1) / (2 * count) * expected)
