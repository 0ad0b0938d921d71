"""Properties that every draw has, and that a support point might lack.

Each is proposed from the shapes of the variables alone and kept only if all draws obey it. Ranges
and linear relations are not rules: `Scaling` and `Axes` hold those.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sp_thin.methods.screening.inequalities import Limits, limits_of
from sp_thin.numerics.matrix.sample import Sample, as_slice
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.numerics.matrix.variable import Variable, owners_of
from sp_thin.runtime.exceptions import each_of
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Draws that a proposed rule must pass before all are read.
PROBE = 32
# A column is discrete if this many spread-out draws show at most this many values.
LEVEL_ROWS, MAX_LEVELS = 1000, 50
# A sum is constant if it varies this much less than its terms: room for six printed digits.
CONSTANT = 1e-3
# Rounding can leave a nearly singular draw this indefinite. Points must be this definite.
ROUNDING, DEFINITE = 1e-5, 1e-7


class Rule(NamedTuple):
    """A property. `holds` tests it row by row, and is None if support points cannot keep it."""

    variable: str
    statement: str
    holds: Callable[[Array], Array] | None = None
    limits: Limits | None = None  # if it is linear, which lets repair keep it
    total: tuple[Array, float, float] | None = None  # likewise: columns, and bounds on their sum


def stated(rules: Sequence[Rule]) -> str:
    """Put some rules into one clause."""
    names: dict[str, list[str]] = {}
    for rule in rules:
        names.setdefault(rule.statement, []).append(rule.variable)
    return "; ".join(f"{each_of(variables)} {statement}" for statement, variables in names.items())


def whole_columns(sample: Sample) -> Array:
    """Return the varying columns that hold only whole numbers."""
    # From 2^mantissa on, every float is whole.
    limit = 2.0 ** np.finfo(sample.draws.dtype).nmant
    typical = np.maximum(np.abs(sample.scaling.mean), sample.scaling.sd)
    columns = sample.varying[typical[sample.varying] < limit]
    for rows in _blocks(sample):
        values = rows[:, columns]
        columns = columns[(values == np.rint(values)).all(axis=0)]
        if not len(columns):
            break
    return columns


def rules_of(sample: Sample, variables: Sequence[Variable]) -> list[Rule]:
    """Return the rules that all draws obey."""
    probe = _spread_rows(sample, PROBE)
    rules = _discrete(sample, variables)
    for variable in variables:
        if variable.shape and sample.scaling.sd[variable.columns].any():
            rules += _constant_sums(variable, probe)
            rules += _definite(variable, sample, probe)
    return rules + _limited(sample, variables)


def _spread_rows(sample: Sample, count: int) -> Array:
    return sample.draws[:: max(len(sample) // count, 1)]


def _blocks(sample: Sample) -> Iterator[Array]:
    yield _spread_rows(sample, PROBE)
    for rows in slices(len(sample), max(BLOCK_ELEMENTS // sample.draws.shape[1], PROBE)):
        yield sample.draws[rows]


def _discrete(sample: Sample, variables: Sequence[Variable]) -> list[Rule]:
    whole, few = np.zeros((2, sample.draws.shape[1]), bool)
    whole[whole_columns(sample)] = True
    rows = _spread_rows(sample, LEVEL_ROWS)
    for part in slices(len(sample.varying), 128):
        ordered = np.sort(np.array(rows[:, as_slice(sample.varying[part])].T, order="C"), axis=1)
        levels = 1 + (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)
        few[sample.varying[part]] = levels <= min(MAX_LEVELS, len(rows) // 4)
    return [
        Rule(v.name, "holds whole numbers" if whole[v.columns].any() else "takes only a few values")
        for v in variables
        if whole[v.columns].any() or few[v.columns].any()
    ]


def _constant_sums(variable: Variable, probe: Array) -> Iterator[Rule]:
    """Find fixed norms (unit vectors, Cholesky factors of correlations) and log-simplexes.

    A few draws are enough to test, since they would not agree this closely by chance.
    """
    values = variable.of(probe)
    axes = tuple(range(1, values.ndim))
    with np.errstate(all="ignore"):
        proposals = {
            "has a fixed norm": np.square(values / np.abs(values).max()),
            "has exponentials of fixed sum": np.exp(values),
        }
        for statement, terms in proposals.items():
            spreads = terms.std(axis=0, keepdims=True)
            for axis in [*axes, axes]:
                if (terms.sum(axis=axis).std(axis=0) < CONSTANT * spreads.max(axis=axis)).any():
                    yield Rule(variable.name, statement)
                    return


def _definite(variable: Variable, sample: Sample, probe: Array) -> Iterator[Rule]:
    """Find square slices, or a packed triangle of correlations, that are positive definite."""
    shape, values = variable.shape, variable.of(probe)
    proposals = [
        partial(_square, variable, axes)
        for axes in combinations(range(1, len(shape) + 1), 2)
        if values.shape[axes[0]] == values.shape[axes[1]] > 1
        and np.abs(values - values.swapaxes(*axes)).max() <= ROUNDING * np.abs(values).max()
    ]
    order = (1 + math.isqrt(1 + 8 * shape[-1])) // 2
    if order > 2 and order * (order - 1) == 2 * shape[-1] and np.abs(values).max() < 1:
        proposals.append(partial(_unpacked, variable, order))
    for matrices in proposals:
        if all(_definite_above(matrices, -ROUNDING, rows).all() for rows in _blocks(sample)):
            holds = partial(_definite_above, matrices, DEFINITE)
            yield Rule(variable.name, "is positive definite", holds)


def _square(variable: Variable, axes: tuple[int, int], rows: Array) -> Array:
    return np.moveaxis(variable.of(rows), axes, (-2, -1))


def _unpacked(variable: Variable, order: int, rows: Array) -> Array:
    values = variable.of(rows)
    matrices = np.tile(np.eye(order), (*values.shape[:-1], 1, 1))
    above, beside = np.triu_indices(order, 1)
    matrices[..., beside, above] = values
    return matrices


def _definite_above(matrices: Callable[[Array], Array], floor: float, rows: Array) -> Array:
    """Tell if each row's matrices, scaled to a unit diagonal, have eigenvalues above `floor`."""
    values = matrices(rows)
    diagonal = np.abs(np.einsum("...ii->...i", values))
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    lowest = np.linalg.eigvalsh(values / root[..., None] / root[..., None, :])[..., 0]
    return lowest.reshape(len(rows), -1).min(axis=1) > floor


def _limited(sample: Sample, variables: Sequence[Variable]) -> list[Rule]:
    """Return the linear limits across columns as rules, each under one of its variables."""
    limits, rules = limits_of(sample, variables), []
    owners = owners_of(variables, limits.columns[1])
    for statement, kind in ("is ordered", limits.orders), ("has a joint bound", ~limits.orders):
        for owner in np.unique(owners[kind]):
            of_variable = limits.part(kind & (owners == owner))
            rules.append(Rule(variables[owner].name, statement, of_variable.holds, of_variable))
    return rules
