"""Find copies of a draw that lie apart, as in a shuffled resample.

Copies add no information. Once they are moved side by side they look like a Metropolis chain's
repeats, and the usual autocorrelation accounts for them. Repeats that are side by side already do
not move, and so are not counted twice.
"""

import numpy as np

from sp_thin.numerics.matrix.repeats import fingerprints
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# The columns by which rows are told apart, at most.
COLUMNS = 64
# Fewer copies than this share of the rows do not matter.
NEGLIGIBLE = 0.01
# A column is continuous if it has more values than this, and at most this share of the gaps
# between them equal the next gap to 1%. On a lattice that share is about half the share of repeats.
LEVELS, EQUAL_GAPS = 50, 0.05
# This many rounded columns do not repeat together by chance, though each does.
ROUNDED_COLUMNS = 3


def with_copies_together(sample: Sample, order: Array) -> Array | None:
    """Return the rows `order` with each draw's copies gathered at the place of a random one.

    Return None if there is nothing to gather, or if the rows repeat by nature.
    """
    columns = sample.varying[:: -(-len(sample.varying) // COLUMNS)]
    probes = (sample.draws[order, column] for column in columns[:: -(-len(columns) // 3)])
    if not any(map(_stand_apart, probes)):  # as with most samplers
        return None
    values = sample.draws[np.ix_(order, columns)].astype(np.float64)
    if not _stand_apart(fingerprints(np.ascontiguousarray(values))):  # which is quick to see
        return None
    distinct, labels = np.unique(values, axis=0, return_inverse=True)
    if (is_drawn := _is_drawn(distinct)) is None:
        return None
    labels = np.where(
        is_drawn[labels.ravel()], labels.ravel(), len(distinct) + np.arange(len(order))
    )
    if not _stand_apart(labels):
        return None
    places, shuffled = np.empty(labels.max() + 1), np.random.default_rng(0).permutation(len(order))
    places[labels[shuffled]] = shuffled
    return order[np.argsort(places[labels], kind="stable")]


def _stand_apart(values: Array) -> bool:
    """Tell whether enough values recur with other values between them."""
    runs = 1 + np.count_nonzero(values[1:] != values[:-1])
    return bool(runs - len(np.unique(values)) >= NEGLIGIBLE * len(values))


def _is_drawn(distinct: Array) -> Array | None:
    """Mark the distinct rows that could not recur by chance. Return None if all could."""
    gaps = [np.diff(np.unique(column)) for column in distinct.T]
    is_continuous = np.array([len(gap) > LEVELS and not _is_lattice(gap) for gap in gaps])
    is_rounded = np.array([len(gap) > LEVELS for gap in gaps]) & (distinct % 1).any(axis=0)
    is_continuous |= is_rounded & (is_rounded.sum() >= ROUNDED_COLUMNS)
    continuous, discrete = distinct[:, is_continuous], distinct[:, ~is_continuous]
    # If the discrete columns tell the rows apart, the others may be functions of them.
    if not continuous.size or (discrete.size and len(np.unique(discrete, axis=0)) == len(distinct)):
        return None
    at_a_bound = (continuous == continuous.min(axis=0)) | (continuous == continuous.max(axis=0))
    return ~(at_a_bound | (continuous == continuous.round())).all(axis=1)  # no point mass


def _is_lattice(gaps: Array) -> bool:
    return bool(np.isclose(gaps[1:], gaps[:-1], 0.01, 0).mean() > EQUAL_GAPS)
