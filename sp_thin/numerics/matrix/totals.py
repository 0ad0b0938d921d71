"""A few combinations of the columns that span the totals and averages that people report.

A regression's average fitted value is its intercept, plus its slopes times the predictors' means,
plus an average of its group effects. Among thousands of columns an eigendecomposition is slow, and
too noisy to find that direction. So it is sought within a small span: that of the small variables'
columns, of the columns that correlate strongly with others, of the widest axes of all the rest, and
of the large variables' averages.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import orth

from sp_thin.numerics.matrix.combinations import PILOT_ROWS, Combinations, axes_within
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable, some_columns
from sp_thin.runtime.threads import matmul, slices, spread
from sp_thin.types import Array

# The most of each kind that span the totals. Each takes some of the balance from the columns.
SMALL_COLUMNS, CORRELATED_COLUMNS, WIDE_AXES, LARGE_VARIABLES = 40, 16, 3, 8
# Strong correlations are sought among so many columns, in quadratic time, and show in so few rows.
SEARCHED_COLUMNS, FEW_ROWS = 2500, 1024
# The values that the widest axes are found from.
PILOT_VALUES = 2**23
# A combination is narrow below this spread, and so many of the narrowest count as further columns.
NARROW, FURTHER_COLUMNS = 0.6, 4


def totals_of(sample: Sample, variables: Sequence[Variable]) -> Combinations:
    """Return the principal axes within that span."""
    p = len(sample.varying)
    if p <= SMALL_COLUMNS:
        return axes_within(sample, sample.varying)
    starts = np.searchsorted(sample.varying, [variable.start for variable in variables])
    places = sorted((part for part in np.split(np.arange(p), starts[1:]) if len(part)), key=len)
    small = np.count_nonzero(np.cumsum([len(part) for part in places]) <= SMALL_COLUMNS)
    single = np.unique(np.concatenate([_correlated(sample, variables), *places[:small]]))
    units = np.zeros((p, len(single)))
    units[single, np.arange(len(single))] = 1
    large = [np.setdiff1d(part, single) for part in places[small:][:LARGE_VARIABLES]]
    averages = [loadings for part in large if len(part) for loadings in _averages(sample, part)]
    sums = np.column_stack([wide_axes(sample, WIDE_AXES, single), *averages])
    sums[single] = 0
    return axes_within(sample, sample.varying, np.hstack([units, orth(sums, rcond=1e-3)]))


def further_columns(totals: Combinations) -> Combinations:
    """Return the narrowest of them, which are balanced and judged as the columns are."""
    return totals.narrower_than(NARROW, FURTHER_COLUMNS)


def _correlated(sample: Sample, variables: Sequence[Variable]) -> Array:
    """Return the places of the columns whose correlations' eighth powers have the largest sums.

    That finds an intercept or a slope, even within a long vector.
    """
    columns = some_columns(variables, sample.varying, SEARCHED_COLUMNS)
    z = sample.block(sample.spaced_rows(FEW_ROWS), columns).clip(-4, 4).astype(np.float32)
    z -= z.mean(axis=0)
    z /= np.linalg.norm(z, axis=0).clip(1e-6)

    def summed(part: slice) -> Array:
        fourths = np.square(np.square(z[:, part].T @ z).clip(1e-6))
        np.fill_diagonal(fourths[:, part], 0)
        return np.vecdot(fourths, fourths)

    sums = np.concatenate(spread(summed, slices(len(columns), 256)))
    return np.searchsorted(
        sample.varying, columns[np.argsort(-sums, kind="stable")[:CORRELATED_COLUMNS]]
    )


def wide_axes(sample: Sample, count: int, without: Array) -> Array:
    """Return (column, axis) the widest axes of all but some columns, by subspace iteration."""
    p = len(sample.varying)
    z = sample.coordinates(sample.spaced_rows(min(max(PILOT_VALUES // p, FEW_ROWS), PILOT_ROWS)))
    z[:, without] = 0
    axes = np.random.default_rng(0).normal(size=(p, 2 * count + 2)).astype(np.float32)
    for _ in range(3):
        axes = np.linalg.svd(matmul(matmul(z, axes).T, z).T, full_matrices=False).U
    return axes[:, :count]


def _averages(sample: Sample, places: Array) -> Iterator[Array]:
    """Yield the loadings of some columns' plain average, and of their precision-weighted one.

    A group's precision is linear in its size, so these two span the average over the observations.
    """
    sd = sample.scaling.sd[sample.varying[places]]
    for weights in sd / sd.max(), sd.min() / sd:
        loadings = np.zeros(len(sample.varying))
        loadings[places] = weights / np.linalg.norm(weights)
        yield loadings
