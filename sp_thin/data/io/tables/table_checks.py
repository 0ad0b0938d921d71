"""Refuse a table that cannot be meant, and warn of one that may have been misread."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sp_thin.data.io.tables import programs
from sp_thin.data.io.tables.cell_values import number_of
from sp_thin.data.io.tables.chains import LONG_TABLE
from sp_thin.data.io.tables.grid import Grid
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.roles import Role
from sp_thin.data.io.tables.runs import ColumnValues, Run, TextError, refuse_ambiguous_number
from sp_thin.data.io.tables.schema import Schema
from sp_thin.data.io.tables.variables import split_group
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import each_of, listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array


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
        cell = seen[text[0]][row]
        refuse_ambiguous_number(grid, cell, places[row], names[text[0]])
        fault = f"{grid.title} has text in column {names[text[0]]!r}, such as {cell!r} {grid.unit}"
        if text[0] in numeric:
            raise ValueError(f"{fault} {places[row]}. Correct it, or rename the column.")
        raise TextError(f"{fault} {places[row]}. {LONG_TABLE}")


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


def advice_on_text(runs: Sequence[Run], schema: Schema, wanted: ReadOptions) -> str:
    """Name every chosen variable that has a cell which is no number, so that one change will do."""
    faulty = set(schema.text)
    for run in runs:
        for cells in run.frames(schema.main, ()):
            values = run.values(cells, ())
            faulty.update(k for k in values if not np.isfinite(values[k]).all())
    placed = schema.groups["posterior"]
    exclusions = [f"~{k}" for k in schema.chosen if not faulty.isdisjoint(placed[k].columns.flat)]
    if not 0 < len(exclusions) < len(schema.chosen):
        return ""
    asked = [wanted.var_names] if isinstance(wanted.var_names, str) else wanted.var_names or ()
    return f" To leave such columns out, pass {option('var_names', [*asked, *exclusions])}."
