"""Refuse a table that cannot be meant, and warn of one that may have been misread."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.cells import mark_advice, number_of
from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.groups.chains import LONG_TABLE
from sp_thin.io.tables.groups.runs import ColumnValues, Run
from sp_thin.io.tables.groups.schema import Schema
from sp_thin.io.tables.groups.variables import split_group
from sp_thin.io.tables.roles import programs
from sp_thin.io.tables.roles.assign import Role
from sp_thin.io.tables.wanted import ReadOptions
from sp_thin.runtime.exceptions import each_of, listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# Columns, and last rows, in which signs of a summary are looked for.
COLUMNS, FOOT = 8, 10


def require_same_columns(first: Run, others: Sequence[Run]) -> None:
    """Refuse files that are not chains of one model."""
    for other in others:
        if different := sorted((set(first.names) ^ set(other.names)) - {""}):
            raise ValueError(
                f"{first.grid.title} and {other.grid.title} have different columns "
                f"({listed(different)}); give chains of one model."
            )


def require_parameters(
    grid: Grid, schema: Schema, seen: ColumnValues, places: Array, wanted: ReadOptions
) -> None:
    """Check, from the first rows, that there are parameters and that they are numbers."""
    names, posterior = schema.names, schema.groups["posterior"]
    require_wide(grid, names, seen)
    if len(posterior) == len(schema.unchosen):
        others = listed(filter(None, names))
        raise ValueError(f"{grid.title} has no columns of parameters, only {others}.")
    for name in set(programs.known_names(names, "log_weights")) & set(names):
        if wanted.to_compact and not wanted.weighted and names.index(name) not in schema.spared:
            use = option("log_weights", name)
            raise ValueError(
                f"{grid.title} has importance weights. Use them with {use}, or ignore "
                f"them with {option('weights', False)}."
            )
    numeric = schema.roles.having(Role.COUNTER, Role.WEIGHT)
    text = [k for k in [*numeric, *schema.main * wanted.to_compact] if k in schema.text]
    if text:
        row = next(
            (k for k, cell in enumerate(seen[text[0]]) if number_of(cell, grid.mark) is None), 0
        )
        cell, remedy = seen[text[0]][row], "Correct it, or rename the column."
        if text[0] not in numeric:  # name them all, and all that was asked for, at once
            exclusions = [
                f"~{k}" for k, placed in posterior.items() if set(text) & {*placed.columns.flat}
            ]
            asked = [wanted.var_names] if isinstance(wanted.var_names, str) else wanted.var_names
            without = option("var_names", [*(asked or ()), *exclusions])
            remedy = mark_advice(cell).strip() or LONG_TABLE
            remedy = f"Leave such columns out with {without}. {remedy}"
        raise ValueError(
            f"{grid.title} has text in column {names[text[0]]!r}, such as {cell!r} {grid.unit} "
            f"{places[row]}. {remedy}"
        )


def require_wide(grid: Grid, names: Sequence[str], cells: ColumnValues) -> None:
    """Refuse a table that its program marks as long."""
    for name in set(programs.known_names(names, "element")) & set(names):
        if ".draw" in names and pd.Index(cells.get(names.index(".draw"), [])).has_duplicates:
            index = [k for k in (".chain", ".iteration", ".draw") if k in names]
            index = [k for k in index if not pd.isna(cells.get(names.index(k), [0])).all()]
            values = next((k for k in (".value", ".epred", ".prediction") if k in names), names[-1])
            raise ValueError(
                f"{grid.title} is a long table, with a row for each {name!r} of a draw. Pivot it, "
                f"as with pandas: table.pivot(index={index}, columns={name!r}, values={values!r})."
            )


def require_labels(grid: Grid, schema: Schema, beside: ColumnValues, places: Array) -> None:
    """Refuse gaps among the labels and weights."""
    names, roles = schema.names, schema.roles
    require_wide(grid, names, beside)
    empty = (k for k in roles.having(Role.EMPTY) if k not in schema.spared)
    for column in (k for k in empty if not pd.isna(beside[k]).all()):
        raise ValueError(
            f"{grid.title} has values in column {names[column]!r}, which is empty in the first "
            f"file. Leave it out with {option('var_names', ['~' + names[column]])}, or fill it."
        )
    whole = programs.known_names(names, "chain") + programs.known_names(names, "counter")
    for column in roles.having(Role.CHAIN, Role.COUNTER, Role.WEIGHT):
        values, name = beside[column], names[column]
        bad = values == "" if values.dtype == object else np.isnan(values)
        if values.dtype != object and name.lower() in whole:
            bad |= values != np.floor(values)
        if bad.any():
            raise ValueError(
                f"{grid.title} has a gap or a fraction {grid.unit} {places[bad.argmax()]} in "
                f"column {name!r}, which is read as the {roles.of[column]}; correct it. If it is a "
                "parameter, rename it."
            )


def warn_of_columns(run: Run, schema: Schema) -> None:
    """Warn of columns whose role may not be the one meant. None that holds anything is lost."""
    names, roles, title = schema.names, schema.roles, run.grid.title
    for column in (
        k for k in roles.guessed if k not in schema.spared and names[k] in schema.unchosen
    ):
        act = "seems to number the chains" if roles.of[column] == Role.CHAIN else "counts the rows"
        warn(
            f"Column {names[column]!r} of {title} {act}, so it only comes along with real draws. "
            f"To balance them on it too, list it and all the others in {option('var_names')}."
        )
    labels = programs.known_names(names, "chain") + programs.known_names(names, "counter")
    if empty := [names[k] for k in roles.having(Role.EMPTY) if names[k].lower() not in labels]:
        warn(f"In {title}, {each_of(empty)} is empty in every row, and is set aside.")
    if roles.draw is None and (tied := roles.having(Role.COUNTER)) and Role.CHAIN not in roles.of:
        warn(
            f"Several rows of {title} share each {names[tied[0]]!r}, and are read as one chain. If "
            "chains take turns, add a column 'chain', or R-hat cannot compare them."
        )
    if others := dict.fromkeys(split_group(names[k])[0] for k in roles.having(Role.OTHER_RUN)):
        warn(
            f"The columns of {listed(others)} in {title} belong to other draws, and are not read. "
            "To keep those groups, save the run as netCDF."
        )


@np.errstate(all="ignore")
def warn_of_summary(grid: Grid, values: Array, places: Array) -> None:
    """Warn of a last row that has no label, and holds the means of the rows above."""
    if len(values) < 5 * FOOT or not len(
        varying := np.flatnonzero(np.ptp(values[:99], axis=0) > 0)
    ):
        return
    x = values[:, varying[:COLUMNS]]
    spaced = x[:-FOOT][:: len(x) // 2000 + 1]
    # Columns that are not near copies of one another allow for more rounding.
    distinct = np.abs(np.corrcoef(spaced.T)).min() < 0.8
    tolerance, total = spaced.std(axis=0) * (3e-4 if distinct else 1e-6), x[:-FOOT].sum(axis=0)
    for row in range(len(x) - FOOT, len(x)):
        near = (np.abs(x[row : row + 2] - total / row) < tolerance).all(axis=1)
        if near.any() and not np.isin(x[row + near.argmax()], spaced).all():
            warn(
                f"{grid.title} holds the means of the rows above {grid.unit} "
                f"{places[row + near.argmax()]}, and they are read as a draw. Remove any summary."
            )
            return
        total += x[row]


def allow_pooling(sizes: Sequence[tuple[Run, int]], lengths: Sequence[int]) -> None:
    """Refuse Stan's chains if they differ in length, and warn of any others."""
    first, size = sizes[0]
    for run, other in sizes:
        if other != size and (first.stan or run.stan):
            raise ValueError(
                f"The chains have different lengths: {size} draws in {first.grid.title} and "
                f"{other} in {run.grid.title}. Give the chains of one run."
            )
    warn(
        f"The chains differ in length ({min(lengths)} to {max(lengths)} draws), and every draw "
        "counts equally. Check that no file or chain was cut short by mistake."
    )
