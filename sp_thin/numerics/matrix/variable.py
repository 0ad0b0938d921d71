"""Where a variable lies among the columns of the matrix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.types import Array


class Variable(NamedTuple):
    """A variable's place among the columns, in C order."""

    name: str
    start: int
    shape: tuple[int, ...]

    @property
    def columns(self) -> slice:
        """The variable's columns."""
        return slice(self.start, self.start + math.prod(self.shape))

    def of(self, rows: Array) -> Array:
        """Return the variable's values in its own shape, in float64."""
        return rows[:, self.columns].astype(np.float64).reshape(len(rows), *self.shape)


def some_columns(variables: Sequence[Variable], among: Array, count: int) -> Array:
    """Return at most `count` of the ascending column numbers `among`.

    Small variables are kept whole, and the large ones share the rest, evenly spaced.
    """
    if len(among) <= count:
        return among
    starts = np.searchsorted(among, [variable.start for variable in variables])
    groups = sorted((group for group in np.split(among, starts[1:]) if len(group)), key=len)
    if len(groups) > count:
        groups = [groups[k] for k in np.linspace(0, len(groups) - 1, count).astype(int)]
    kept = []
    for left, group in zip(range(len(groups), 0, -1), groups, strict=True):
        share = min(len(group), count // left)
        kept.append(group[np.linspace(0, len(group) - 1, share).astype(int)])
        count -= share
    return np.sort(np.concatenate(kept))


def columns_of_small(variables: Sequence[Variable], among: Array, count: int) -> Array:
    """Return those of the columns `among` that the smallest variables hold, up to `count`."""
    owners = owners_of(variables, among)
    sizes = np.bincount(owners)
    order = np.argsort(sizes, kind="stable")
    return among[np.isin(owners, order[np.cumsum(sizes[order]) <= count])]


def owners_of(variables: Sequence[Variable], columns: Array) -> Array:
    """Return the place in `variables` of the one that holds each column."""
    return np.searchsorted([variable.start for variable in variables], columns, side="right") - 1
