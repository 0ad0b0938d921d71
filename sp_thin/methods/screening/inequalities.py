"""Linear limits across columns that every draw obeys: a < b, a + b < 1, a + b + c > 0.

Their coefficients are 1 or -1, and their bound is 0, 1 or -1, as models usually write them. Other
limits can only be found where they visibly cut the draws: see `boundaries`.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.types import Array

# Columns tried for orders, and for sums of two and of three, smallest variables first. The elements
# of larger variables are only compared with their neighbours.
ORDERED_COLUMNS, PAIRED_COLUMNS, TRIPLED_COLUMNS = 64, 24, 10
# A bound further than this many sds from the mean is out of any point's reach. Many sums stay
# short of one by chance, and orders, which are more often meant, get twice the distance.
MAX_SDS = 4.5
PROBE, MOSTLY = 256, 0.5


class Limits(NamedTuple):
    """Limit k is sum_j signs[j, k] * x[columns[j, k]] < bounds[k]. Its third sign may be 0."""

    columns: Array
    signs: Array
    bounds: Array

    @classmethod
    def joined(cls, parts: Sequence["Limits"]) -> "Limits":
        """Return the limits of all the parts."""
        empty = cls(np.empty((3, 0), int), np.empty((3, 0)), np.empty(0))
        return cls(*(np.concatenate(field, axis=-1) for field in zip(empty, *parts, strict=True)))

    @property
    def orders(self) -> Array:
        """Which limits say that one column is below another."""
        return (self.signs[2] == 0) & (self.signs[0] != self.signs[1]) & (self.bounds == 0)

    def part(self, kept: Array) -> "Limits":
        """Return some of the limits."""
        return Limits(*(field[..., kept] for field in self))

    @np.errstate(over="ignore", invalid="ignore")
    def excess(self, rows: Array) -> Array:
        """Return (row, limit): how far each row lies past each limit."""
        used, places = np.unique(self.columns, return_inverse=True)
        values = np.array(rows.take(used, axis=1).T, float, order="C")
        places = places.reshape(3, -1)
        terms = [values[places[j]] * self.signs[j, :, None] for j in range(3)]
        return (terms[0] + terms[1] + terms[2]).T - self.bounds

    def obeyed_by(self, rows: Array) -> "Limits":
        """Return the limits that none of the (row, column) values passes."""
        return self.part(self.excess(rows).max(axis=0) <= 0)

    def holds(self, rows: Array) -> Array:
        """Tell for each row whether it obeys all the limits."""
        return self.excess(rows).max(axis=1, initial=-np.inf) < 0


def limits_of(sample: Sample, variables: Sequence[Variable]) -> Limits:
    """Return the limits that all draws obey, and that the columns' ranges alone do not imply."""
    probe = sample.draws[:: max(len(sample) // PROBE, 1)]
    limits = _proposed(sample, variables)
    low, high = sample.scaling.low[limits.columns], sample.scaling.high[limits.columns]
    with np.errstate(over="ignore", invalid="ignore"):
        corner = np.maximum(limits.signs * low, limits.signs * high).sum(axis=0)
        limits = limits.part(corner > limits.bounds)
        limits = limits.obeyed_by(probe[:: PROBE // 8])
        # A sum that hardly varies is a linear relation, which is kept in another way.
        excess = limits.excess(probe) / sample.scaling.sd[limits.columns].max(axis=0)
        spread = excess.std(axis=0)
        near = excess.mean(axis=0) > -MAX_SDS * (1 + limits.orders) * spread
        limits = limits.part((spread > 1e-3) & near)
    limits = limits.obeyed_by(probe)
    start = 0
    while len(limits.bounds) and start < len(sample):
        stop = start + BLOCK_ELEMENTS // len(limits.bounds) + 64
        limits = limits.obeyed_by(sample.draws[start:stop])
        start = stop
    return limits


def _proposed(sample: Sample, variables: Sequence[Variable]) -> Limits:
    small: list[int] = []
    parts = []
    for variable in sorted(variables, key=lambda variable: math.prod(variable.shape)):
        columns = np.arange(variable.columns.start, variable.columns.stop)
        if len(small) + len(columns) <= ORDERED_COLUMNS:
            small += columns[sample.scaling.sd[columns] > 0].tolist()
            continue
        for axis in range(len(variable.shape)):
            line = np.moveaxis(columns.reshape(variable.shape), axis, 0).reshape(
                variable.shape[axis], -1
            )
            # A long vector is ordered as a whole or not at all: a few steps can agree by chance.
            steps = np.sign(np.diff(sample.scaling.mean[line], axis=0))
            line = line[:, np.abs(steps.sum(axis=0)) >= MOSTLY * np.abs(steps).sum(axis=0)]
            neighbours = np.stack([line[:-1].ravel(), line[1:].ravel(), line[1:].ravel()])
            neighbours = neighbours[:, sample.scaling.sd[neighbours].all(axis=0)]
            parts.append(_signed(sample, neighbours, (1, -1, 0), 0))

    pairs = np.stack(np.triu_indices(len(small), 1))[[0, 1, 1]]
    early = pairs[1] < PAIRED_COLUMNS
    pairs = np.array(small, int)[pairs]
    parts.append(_signed(sample, pairs[:, ~early], (1, -1, 0), 0))
    triples = np.array([*combinations(small[:TRIPLED_COLUMNS], 3)], int).reshape(-1, 3).T
    for bound in (-1, 0, 1):
        parts += [_signed(sample, pairs[:, early], (1, sign, 0), bound) for sign in (1, -1)]
        parts += [_signed(sample, triples, (1, a, b), bound) for a in (1, -1) for b in (1, -1)]
    return Limits.joined(parts)


@np.errstate(over="ignore", invalid="ignore")
def _signed(sample: Sample, columns: Array, signs: tuple[int, int, int], bound: int) -> Limits:
    """Propose that each signed sum stays on the side of `bound` where its mean lies."""
    side = np.where(np.dot(signs, sample.scaling.mean[columns]) < bound, 1.0, -1.0)
    return Limits(columns, np.outer(signs, side), bound * side)
