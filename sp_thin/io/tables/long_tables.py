"""Refuse a long table, which has a row for each element of a draw, where it would pass for chains.

Chains are alike and independent of each other. The elements of the same draws seldom are both.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.groups.chains import LONG_TABLE
from sp_thin.io.tables.groups.schema import Schema
from sp_thin.io.tables.roles.assign import Role
from sp_thin.io.tables.wanted import ReadOptions
from sp_thin.runtime.spelling import in_command
from sp_thin.types import Array

# The columns and the parts that are compared, and the rows that a part needs.
COLUMNS, PARTS, LEAST_ROWS = 8, 8, 50
# Two parts move together if their steps agree in sign by this many standard errors, and differ if
# their medians lie this many interquartile ranges apart.
ERRORS, APART = 6.0, 1.0


def refuse_long_table(
    grid: Grid,
    schema: Schema,
    main: Array,
    beside: Mapping[int, Array],
    chains: list[Array],
    wanted: ReadOptions,
) -> None:
    """Examine chains that only a guess or a restart shows, and rows that share a step."""
    roles = schema.roles
    labels, counters = roles.having(Role.CHAIN), roles.having(Role.COUNTER)
    guessed = [schema.names[k] for k in labels if k in roles.guessed]
    if wanted.chain or grid.breaks or len(guessed) < len(labels):
        return
    remedy = "name their column in --chain" if in_command() else "call their column 'chain'"
    if guessed:
        parts, how = chains, f"{guessed[0]!r} seems to number chains"
    elif roles.draw is not None:
        parts, how = chains, f"{schema.names[roles.draw]!r} restarts as if for further chains"
    elif counters:
        turns = pd.Series(steps := beside[counters[0]]).groupby(steps).cumcount().to_numpy()
        parts = [np.flatnonzero(turns == turn) for turn in range(PARTS)]
        how = f"several rows share each {schema.names[counters[0]]!r}"
    else:
        return
    first, *others = (main[rows, :COLUMNS] for rows in parts[:PARTS])
    # Chains that are known by a restart alone may differ because they have not mixed.
    may_differ = not guessed and roles.draw is not None
    alike = (other for other in others if len(other) == len(first) >= LEAST_ROWS)
    if any(_are_elements(first, other, may_differ) for other in alike):
        raise ValueError(
            f"In {grid.title}, {how}, but they look like parts of the same draws. {LONG_TABLE} If "
            f"they are chains, give each its own label, and {remedy}."
        )


@np.errstate(all="ignore")
def _are_elements(first: Array, second: Array, may_differ: bool) -> bool:
    quartiles = np.quantile([first, second], [0.25, 0.5, 0.75], axis=1)
    gaps, widths = np.ptp(quartiles[1], axis=0), (quartiles[2] - quartiles[0]).mean(axis=0)
    is_constant = np.ptp(first, axis=0) + np.ptp(second, axis=0) == 0
    differs = (gaps > APART * widths) & (is_constant | ((widths > 0) & (not may_differ)))
    a, b = (np.sign(np.diff(x, axis=0)) for x in (first, second))
    return bool((differs | (np.abs((a * b).sum(axis=0)) > ERRORS * np.sqrt(len(a)))).any())
