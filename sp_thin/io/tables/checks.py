"""Refuse a table that cannot be meant, and warn of one that may have been misread."""

import numpy as np
import pandas as pd

from sp_thin.io.tables import programs
from sp_thin.io.tables.cells import mark_advice, number_of
from sp_thin.io.tables.chains import LONG_TABLE
from sp_thin.io.tables.grid import Grid
from sp_thin.io.tables.options import ReadOptions
from sp_thin.io.tables.roles import Role
from sp_thin.io.tables.runs import ColumnValues, Run
from sp_thin.io.tables.schema import Schema
from sp_thin.io.tables.stack import Stack
from sp_thin.io.tables.variables import split_group
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import each_of, listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# Columns, and last rows, in which signs of a summary are looked for.
COLUMNS, FOOT = 8, 10


def require_room(rows: int, schema: Schema) -> None:
    """Refuse a matrix that could not be read and then compacted."""
    memory.require(
        12 * rows * len(schema.main),
        f"Name the parameters in {option('var_names')}: the table's other columns are then read "
        "for the chosen rows alone.",
    )


def require_parameters(
    grid: Grid, schema: Schema, seen: ColumnValues, places: pd.Index, wanted: ReadOptions
) -> None:
    """Check, from the first rows, that there are parameters and that they are numbers."""
    names, posterior = schema.names, schema.groups["posterior"]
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
    chosen = [k for name in schema.chosen * wanted.to_compact for k in posterior[name].columns.flat]
    if text := [k for k in [*numeric, *chosen] if k in schema.text]:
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


def require_labels(grid: Grid, schema: Schema, beside: ColumnValues, places: Array) -> None:
    """Refuse gaps among the labels and weights."""
    names, roles = schema.names, schema.roles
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
def warn_of_summaries(stack: Stack, main: Array) -> None:
    """Warn of a run's last row that has no label, and holds the means of the rows above."""
    varying = np.flatnonzero(np.ptp(main[:99], axis=0) > 0)[:COLUMNS]
    for run, places, rows in stack.by_run(np.arange(len(main))):
        if len(rows) < 5 * FOOT or not len(varying):
            continue
        foot, above = main[rows[-FOOT:]][:, varying], rows[: -FOOT : len(rows) // 2000 + 1]
        spaced = main[above][:, varying]
        # Columns that are not near copies of one another allow for more rounding.
        tolerance = spaced.std(axis=0) * (
            3e-4 if np.abs(np.corrcoef(spaced.T)).min() < 0.8 else 1e-6
        )
        total = np.ones(len(rows)) @ main[rows.min() : rows.max() + 1]
        sums = total[varying] - np.cumsum(foot[::-1], axis=0)[::-1]
        means = sums / np.arange(len(rows) - FOOT, len(rows))[:, None]
        # A row of counts, say, may stand between the draws and their means.
        near = [np.abs(foot - mean) < tolerance for mean in (means, np.roll(means, 1, axis=0))]
        is_mean = np.all(near, axis=2).any(axis=0) & ~np.isin(foot, spaced).all(axis=1)
        if is_mean.any():
            warn(
                f"{run.grid.title} holds the means of the rows above {run.grid.unit} "
                f"{places[is_mean.argmax() - FOOT]}, which are read as a draw. Remove them."
            )


def allow_pooling(stack: Stack) -> None:
    """Refuse Stan's chains if they differ in length, and warn of any others."""
    first, lengths = stack.runs[0], stack.lengths
    for other in stack.runs:
        grids = first.run.grid, other.run.grid
        if len(other.places) != len(first.places) and any(grid.is_stans for grid in grids):
            raise ValueError(
                f"The chains have different lengths: {len(first.places)} draws in {grids[0].title} "
                f"and {len(other.places)} in {grids[1].title}. Give the chains of one run."
            )
    if min(lengths) < max(lengths):
        warn(
            f"The chains differ in length ({min(lengths)} to {max(lengths)} draws), and every draw "
            "counts equally. Check that no file or chain was cut short by mistake."
        )
