"""The part of the draws that is searched for signs that new points cannot be trusted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import ndtri

from sp_thin.methods.screening.fixed_sums import FixedSums
from sp_thin.methods.screening.inequalities import Limits
from sp_thin.numerics.matrix.repeats import fingerprints
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable, owners_of, some_columns
from sp_thin.types import Array

# Draws and columns examined, at most. The columns are also kept to a share of the draws, beyond
# which their covariance is too uncertain.
ROWS, COLUMNS, COLUMN_SHARE = 4096, 256, 1 / 8
# A column that the others determine to this share of its sd is a linear function of them.
LINEAR = 3e-4
# An order shows as a boundary if the mean step is within this many sds of zero.
NEAR = 3.3


class ScreenedDraws(NamedTuple):
    """Some distinct draws of linearly independent columns, smallest variables first."""

    z: Array  # (draw, column), standardized, in the draws' order
    names: list[str]  # each column's variable
    columns: Array


def screened_rows(sample: Sample) -> Array:
    """Return distinct, evenly spaced rows, no more than the weights make count."""
    size = len(sample)
    effective = size if sample.weights is None else size / np.mean(np.square(sample.weights))
    rows = sample.spaced_rows(min(ROWS, round(effective)))
    spaced = sample.block(rows, sample.varying[:: -(-len(sample.varying) // 32)])
    _, first = np.unique(fingerprints(spaced.astype(np.float32)), return_index=True)
    return rows[np.sort(first)]


def screened_draws(
    sample: Sample,
    rows: Array,
    variables: Sequence[Variable],
    limits: Limits,
    sums: Sequence[FixedSums],
) -> ScreenedDraws:
    """Return the draws in `rows`, ready for screening.

    Repair keeps orders and simplexes, so their boundaries must not count against new points. An
    ordered column is replaced by its difference from the one before. A simplex is replaced by the
    normal scores of its stick-breaking fractions.
    """
    count = min(COLUMNS, int(COLUMN_SHARE * len(rows)))
    columns = some_columns(variables, sample.varying, count)
    elements = np.array([math.prod(variable.shape) for variable in variables])
    columns = columns[np.argsort(elements[owners_of(variables, columns)], kind="stable")]
    z = sample.block(rows, columns)
    kept = independent_columns(z, elements[owners_of(variables, columns)] ** -0.5, LINEAR)
    columns, z = columns[kept], z[:, kept]

    place = {column: k for k, column in enumerate(columns.tolist())}
    orders = limits.part(limits.orders)
    lower, upper = np.where(orders.signs[0] > 0, orders.columns[:2], orders.columns[1::-1])
    for k in np.argsort(sample.scaling.mean[lower]):  # the nearest lower column comes last
        if lower[k] in place and upper[k] in place:
            step = sample.draws[rows, upper[k]] - sample.draws[rows, lower[k]]
            step = step / sample.scaling.sd[[lower[k], upper[k]]].max()
            if step.mean() < NEAR * step.std():
                z[:, place[upper[k]]] = step
    for simplex in (group for fixed in sums if fixed.total for group in fixed.columns):
        present = [column for column in simplex.tolist() if column in place]
        if present and sample.scaling.low[simplex].min() >= 0:
            shares = sample.draws[np.ix_(rows, present)].astype(np.float64)
            left = 1 - np.cumsum(shares, axis=1) + shares
            parts = shares / left.clip(1e-12)
            ranks = np.argsort(np.argsort(parts, axis=0, kind="stable"), axis=0)
            z[:, [place[column] for column in present]] = ndtri((ranks + 0.5) / len(rows))

    z -= z.mean(axis=0)
    z /= z.std(axis=0) + 1e-300
    kept = independent_columns(z, np.ones(len(columns)), LINEAR)
    names = [variables[owner].name for owner in owners_of(variables, columns[kept])]
    return ScreenedDraws(z[:, kept], names, columns[kept])


def independent_columns(z: Array, preference: Array, tolerance: float) -> Array:
    """Return ascending places of columns that each keep `tolerance` of their sd given the rest.

    Among related columns, those of higher `preference` are kept.
    """
    centered = (z - z.mean(axis=0)) * preference
    factor, pivots, rank, _ = dpstrf(centered.T @ centered / len(z), tol=1e-14)
    order = pivots[:rank] - 1
    return np.sort(order[np.diag(factor)[:rank] > tolerance * preference[order]])
