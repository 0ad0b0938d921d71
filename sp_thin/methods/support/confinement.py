"""Where the default keeps support points that no model checks.

A constraint is mostly among a model's few scalars, or within one variable. Scalars whose names
differ only in their digits, such as `phi1` to `phi4`, count as one variable.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sp_thin.methods.screening.rules import CONSTANT, Rule
from sp_thin.methods.screening.screening import Screening
from sp_thin.numerics.matrix.sample import Sample, as_slice
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.types import Array

# In more parameters than this, most points would lie outside a hull.
COLUMNS = 8
# Each hull takes time and some of the gain. With more of them, real draws are the better choice.
MOST_HULLS = 12
# Repair moves a total this many sds within its range, so that a hull's last move leaves it there.
CLEARANCE = 0.02


class Confinement(NamedTuple):
    """Sets of ascending columns that stay within the draws' hull, and bounds on larger totals."""

    hulls: Sequence[Array] = ()
    totals: Sequence[Rule] = ()

    @classmethod
    def of(cls, screening: Screening) -> "Confinement":
        """Confine the first few parameters together, and each variable on its own."""
        sample, first = screening.sample, screening.first_columns(COLUMNS)
        hulls, totals = [first], []
        for name, columns in _families(screening.variables):
            varying = columns[sample.scaling.sd[columns] > 0]
            if len(varying) > COLUMNS:
                totals += _total_in_range(name, sample, varying)
            elif len(varying) > 1 and not np.isin(varying, first).all():
                hulls.append(varying)
        return cls(hulls, totals)


def _families(variables: Sequence[Variable]) -> Iterator[tuple[str, Array]]:
    """Yield the name and columns of each array, and of each set of like-named scalars."""
    scalars: dict[str, list[Variable]] = {}
    for variable in variables:
        if variable.columns.stop > variable.start + 1:
            yield variable.name, np.arange(variable.start, variable.columns.stop)
        elif variable.columns.stop > variable.start:
            scalars.setdefault(re.sub(r"\d+", "0", variable.name), []).append(variable)
    for alike in scalars.values():
        yield alike[0].name, np.array([variable.start for variable in alike])


@np.errstate(over="ignore", invalid="ignore")
def _total_in_range(name: str, sample: Sample, columns: Array) -> list[Rule]:
    """Return the rule, unless the total is fixed, which is kept as a linear relation."""
    totals = _totals(columns, sample.draws)
    if not totals.std() > CONSTANT * sample.scaling.sd[columns].max():
        return []
    holds = partial(_is_between, totals.min(), totals.max(), columns)
    clearance = CLEARANCE * totals.std()
    aim = columns, totals.min() + clearance, totals.max() - clearance
    return [Rule(name, "has its total within a range", holds, total=aim)]


def _totals(columns: Array, rows: Array) -> Array:
    return rows[:, as_slice(columns)].sum(axis=1, dtype=np.float64)


def _is_between(low: float, high: float, columns: Array, rows: Array) -> Array:
    totals = _totals(columns, rows)
    return (low <= totals) & (totals <= high)
