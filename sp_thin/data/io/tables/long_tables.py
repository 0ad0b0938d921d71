"""Refuse a long table, which has a row for each element of a draw, where it would pass for chains.

Chains are alike and independent of each other. The elements of the same draws seldom are both.
"""

import numpy as np
import pandas as pd

from sp_thin.data.io.tables.chains import LONG_TABLE, chain_advice
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.programs import known_names
from sp_thin.data.io.tables.roles import Role
from sp_thin.data.io.tables.runs import ColumnValues, Run
from sp_thin.data.io.tables.stack import Stack
from sp_thin.types import Array

# The columns and the parts that are compared, and the rows that a part needs.
COLUMNS, PARTS, LEAST_ROWS = 8, 8, 50
# Two parts move together if their steps agree in sign by this many standard errors, and differ if
# their medians lie this many interquartile ranges apart.
ERRORS, APART = 6.0, 1.0


def refuse_marked_as_long(run: Run, values: ColumnValues) -> None:
    """Refuse a table that tidybayes's columns show to be long."""
    names = run.names
    for name in set(known_names(names, "element")) & set(names):
        if ".draw" in names and pd.Index(values.get(names.index(".draw"), [])).has_duplicates:
            index = [k for k in (".chain", ".iteration", ".draw") if k in names]
            index = [k for k in index if not pd.isna(values.get(names.index(k), [0])).all()]
            cells = next((k for k in (".value", ".epred", ".prediction") if k in names), names[-1])
            raise ValueError(
                f"{run.grid.title} is a long table, with a row for each {name!r} of a draw. Pivot "
                f"it, as with pandas: table.pivot(index={index}, columns={name!r}, "
                f"values={cells!r})."
            )


def refuse_long_table(stack: Stack, main: Array, wanted: ReadOptions) -> None:
    """Examine chains that only a guess or a restart shows, and rows that share a step."""
    grid, names, roles = stack.runs[0].run.grid, stack.schema.names, stack.schema.roles
    labels, counters = roles.having(Role.CHAIN), roles.having(Role.COUNTER)
    guessed = [names[k] for k in labels if k in roles.guessed]
    if wanted.chain or grid.breaks or len(guessed) < len(labels) or not (guessed or counters):
        return
    parts = np.split(np.arange(len(main)), stack.rows.starts[1:])
    if guessed:
        how = f"{guessed[0]!r} seems to number chains"
    elif roles.draw is not None:
        how = f"{names[roles.draw]!r} restarts as if for further chains"
    else:
        turns = pd.Series(steps := stack.beside[counters[0]]).groupby(steps).cumcount().to_numpy()
        parts = [np.flatnonzero(turns == turn) for turn in range(PARTS)]
        how = f"several rows share each {names[counters[0]]!r}"
    first, *others = (main[rows, :COLUMNS] for rows in parts[:PARTS])
    # Chains that are known by a restart alone may differ because they have not mixed.
    may_differ = not guessed and roles.draw is not None
    alike = (other for other in others if len(other) == len(first) >= LEAST_ROWS)
    if any(_are_elements(first, other, may_differ) for other in alike):
        raise ValueError(
            f"In {grid.title}, {how}, but they look like parts of the same draws. {LONG_TABLE} "
            f"{chain_advice()}"
        )


@np.errstate(all="ignore")
def _are_elements(first: Array, second: Array, may_differ: bool) -> bool:
    quartiles = np.quantile([first, second], [0.25, 0.5, 0.75], axis=1)
    gaps, widths = np.ptp(quartiles[1], axis=0), (quartiles[2] - quartiles[0]).mean(axis=0)
    is_constant = np.ptp(first, axis=0) + np.ptp(second, axis=0) == 0
    differs = (gaps > APART * widths) & (is_constant | ((widths > 0) & (not may_differ)))
    a, b = (np.sign(np.diff(x, axis=0)) for x in (first, second))
    return bool((differs | (np.abs((a * b).sum(axis=0)) > ERRORS * np.sqrt(len(a)))).any())
