"""Refuse a table that cannot be meant, and warn of one that may have been misread."""

from collections.abc import Mapping, Sequence

import numpy as np

from sp_thin.io.chains import LONG_TABLE
from sp_thin.io.columns import split_group
from sp_thin.io.roles import CHAIN_COLUMNS, DRAW_COLUMNS, USUAL_COUNTERS, USUAL_WEIGHTS, Role
from sp_thin.io.run import Run
from sp_thin.io.schema import Schema
from sp_thin.io.text import UnreadableError
from sp_thin.io.wanted import Wanted
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array


def require_same_columns(runs: Sequence[Run]) -> None:
    """Refuse files that are not chains of one model."""
    first = runs[0]
    for other in runs[1:]:
        if different := sorted((set(first.names) ^ set(other.names)) - {""}):
            raise ValueError(
                f"{first.table.path} and {other.table.path} have different columns "
                f"({listed(different)}); give chains of one model."
            )


def _exclusion(schema: Schema, column: int) -> str:
    """Return the option that leaves out the variable of a column."""
    name = next(k for k, placed in schema.groups["posterior"].items() if column in placed.columns)
    return option("var_names", [f"~{name}"])


def require_parameters(
    schema: Schema, text: Mapping[int, Array], lines: Array, wanted: Wanted
) -> None:
    """Check, from the first rows, that there are parameters and that they are numbers."""
    names = [name for name in schema.names if name]
    if not schema.groups["posterior"]:
        raise UnreadableError(f"has no columns of parameters, only {listed(names)}.")
    if wanted.to_compact and not wanted.weighted and ".log_weight" in names:
        raise UnreadableError(
            f"has importance weights; use them with {option('log_weights', '.log_weight')}."
        )
    numeric = schema.roles.having(Role.COUNTER, Role.WEIGHT)
    for column in [*schema.main, *numeric] if wanted.to_compact else numeric:
        if column in text:
            remedy = "Correct it."
            if column not in numeric:
                remedy = f"Leave the column out with {_exclusion(schema, column)}. {LONG_TABLE}"
            raise UnreadableError(
                f"has text in column {schema.names[column]!r}, such as {text[column][0]!r} on line "
                f"{lines[0]}. {remedy}"
            )


def require_values(schema: Schema, beside: Mapping[int, Array], lines: Array) -> None:
    """Refuse gaps among the labels and weights."""
    for column in schema.roles.having(Role.CHAIN, Role.COUNTER, Role.WEIGHT):
        values, name = beside[column], schema.names[column]
        bad = values == "" if values.dtype == object else np.isnan(values)
        if values.dtype != object and name.lower() in (*CHAIN_COLUMNS, *DRAW_COLUMNS):
            bad |= values % 1 != 0
        if bad.any():
            raise UnreadableError(
                f"has a gap or a fraction on line {lines[bad.argmax()]} in column {name!r}, which "
                f"is read as the {schema.roles.of[column]}; correct it, or rename the column."
            )


def warn_of_columns(run: Run, schema: Schema, wanted: Wanted) -> None:
    """Warn of columns whose role may not be the one meant."""
    names, roles, path = schema.names, schema.roles, run.table.path
    for name in (names[column] for column in roles.having(Role.COUNTER)):
        if name.lower() not in DRAW_COLUMNS and not USUAL_COUNTERS.fullmatch(name):
            warn(
                f"Column {name!r} of {path} counts the rows, and is not taken as a parameter. "
                f"Remove it to silence this, or name it in {option('var_names')} if it is one."
            )
    if others := dict.fromkeys(split_group(names[k])[0] for k in roles.having(Role.OTHER_RUN)):
        warn(
            f"The columns of {listed(others)} in {path} belong to other draws, and are not read. "
            "To keep those groups, save the run as netCDF."
        )
    if wanted.weighted or not wanted.to_compact or run.stan:
        return
    for column in roles.having(Role.PARAMETER):
        if found := USUAL_WEIGHTS.fullmatch(names[column]):
            argument = "log_weights" if found["log"] else "weights"
            warn(
                f"Column {names[column]!r} of {path} is taken as a parameter, so the draws count "
                f"equally. If it holds importance weights, pass {option(argument, names[column])}."
            )


def allow_pooling(sizes: Sequence[tuple[Run, int]], lengths: Sequence[int]) -> None:
    """Refuse Stan's chains if they differ in length, and warn that any others are pooled."""
    first, size = sizes[0]
    for run, other in sizes:
        if other != size and (first.stan or run.stan):
            raise ValueError(
                f"The chains have different lengths: {size} draws in {first.table.path} and "
                f"{other} in {run.table.path}. Give the chains of one run."
            )
    warn(
        f"The chains differ in length ({min(lengths)} to {max(lengths)} draws), and every draw "
        "counts equally. Check that no file or chain was cut short by mistake."
    )
