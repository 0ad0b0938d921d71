"""What is computed on each block. Every task is a pure function, so a lost one can be rerun."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.kernels.scans import scan_rows
from sp_thin.numerics.matrix.axes import moments
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import Scaling, scaling_of
from sp_thin.numerics.matrix.strata import spatial_order
from sp_thin.numerics.matrix.thinning import jittered_rows, resampled_rows
from sp_thin.types import Array

# The subsample is stratified among this many times its size of draws. More costs more to sort.
CANDIDATES = 8


class Measured(NamedTuple):
    """A block's scaling, and its part of the subsample."""

    whole: Scaling  # of all its rows
    weighted: Scaling
    mass: float  # its summed weight
    rows: Array  # those that stand for it
    times: Array  # how often each was taken


def measure(
    matrix: Array, rows: Array, weights: Array | None, count: int, seed: int
) -> list[tuple[Measured, Array]]:
    """Measure a block, and take `count` draws evenly spaced along a k-d tree of its space."""
    whole = weighted = scaling_of(matrix)
    mass = float(len(matrix) if weights is None else weights.sum())
    if weights is not None and mass:
        weighted = scaling_of(matrix[weights > 0], weights[weights > 0])
    chosen, rng = np.empty(0, np.intp), np.random.default_rng(seed)
    if count and not whole.nonfinite().any():
        chosen = np.arange(len(matrix)) if weights is None else np.flatnonzero(weights)
        shares = None if weights is None else weights[chosen]
        if len(chosen) > CANDIDATES * count:
            chosen, shares = jittered_rows(len(matrix), CANDIDATES * count, weights, rng), None
        if len(varying := np.flatnonzero(weighted.sd > 0)):
            order = spatial_order(
                Sample(matrix, None, weighted, varying).coordinates(chosen), CANDIDATES
            )
            chosen, shares = chosen[order], None if shares is None else shares[order]
        chosen = chosen[resampled_rows(len(chosen), count, shares, rng)]
    chosen, times = np.unique(chosen, return_counts=True)
    return [(Measured(whole, weighted, mass, rows[chosen], times), matrix[chosen])]


@dataclass
class Scan:
    """Weighted sums of standardized values."""

    batches: list[tuple[Array, Array]]  # batch numbers, and their (batch, 5, column) sums
    below: Array  # (probe, column)
    moments: Array  # (column + 1, column): the products, then the values

    def __add__(self, other: "Scan") -> "Scan":
        return Scan(
            self.batches + other.batches, self.below + other.below, self.moments + other.moments
        )


def scan(
    matrix: Array,
    rows: Array,
    weights: Array | None,
    scaling: Scaling,
    probes: Array,
    starts: Array,
    covariance: bool,
) -> Scan:
    """Sum a block by the batches that begin at `starts`, and count it at or below each probe."""
    sample = Sample(matrix, weights, scaling, np.flatnonzero(scaling.sd > 0))
    batches = np.searchsorted(starts, rows, side="right") - 1
    firsts = np.flatnonzero(np.diff(batches, prepend=-1))
    sums, below = np.zeros((len(firsts), 5, probes.shape[1])), np.zeros(probes.shape)
    values = matrix if len(sample.varying) == matrix.shape[1] else matrix[:, sample.varying]
    shares = np.ones(len(matrix)) if weights is None else weights
    mean, sd = scaling.mean[sample.varying], scaling.sd[sample.varying]
    scan_rows(np.ascontiguousarray(values), shares, mean, sd, probes, firsts, sums, below)
    products = len(matrix) * np.vstack(moments(sample)[::-1]) if covariance else np.zeros(0)
    return Scan([(batches[firsts], sums)], below, products)
