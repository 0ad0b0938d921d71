"""Read grids of one or more chains each as groups.

A first pass reads the few columns that put the rows in order. A second fills the matrix of the
chosen variables in that order, so that it is never copied. The other columns wait on disk.
"""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.row_table import warn_of_unequal_chains
from sp_thin.data.io.tables import table_checks
from sp_thin.data.io.tables.datasets import grouped
from sp_thin.data.io.tables.grid import Grid
from sp_thin.data.io.tables.long_tables import refuse_long_table, refuse_marked_as_long
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.roles import Role, may_have_a_role
from sp_thin.data.io.tables.runs import ColumnValues, Run, TextError, runs_in
from sp_thin.data.io.tables.schema import Schema, schema_of
from sp_thin.data.io.tables.stack import ScannedRun, Stack
from sp_thin.data.io.tables.summaries import check_foot
from sp_thin.runtime.argument_checks import point_count
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# Given a grid, its rows' places and its sampler's columns: which rows are draws, and no warmup.
Warmup = Callable[[Grid, Array, Mapping[str, Array]], Array]


def read_tables(grids: Sequence[Grid], wanted: ReadOptions, warmup: Warmup | None = None) -> Groups:
    """Return the groups of the grids, which hold chains of one model."""
    first, *others = (run for grid in grids for run in runs_in(grid))
    runs = [first, *(run.like(first) for run in others)]
    try:
        schema, scanned, wanted = _first_pass(runs, wanted, warmup)
        stack = Stack(scanned, schema)
        table_checks.require_room(len(stack.order), schema)
        main = stack.matrix(schema.main)
    except TextError as fault:
        head, text = first.head()
        schema = schema_of(first, first.values(head, text), text, wanted, first.grid.size)
        advice = table_checks.advice_on_text(runs, schema, wanted) if wanted.to_compact else ""
        raise ValueError(f"{fault}{advice}") from None
    check_foot(stack, main, wanted.to_compact and wanted.burn_in != 0)
    if not others:
        refuse_long_table(stack, main, wanted)
    for caution in (caution for grid in grids for caution in grid.cautions.values()):
        warn(caution)
    table_checks.warn_of_columns(first, schema)
    warn_of_unequal_chains(stack.lengths)
    return grouped(stack, main)


def _first_pass(
    runs: list[Run], wanted: ReadOptions, warmup: Warmup | None
) -> tuple[Schema, list[ScannedRun], ReadOptions]:
    """Read the columns beside the matrix. The first rows suggest roles, and the first run decides.

    The options come back with the columns that may be unnamed weights.
    """
    first, size = runs[0], sum(run.grid.size for run in runs)
    head, text = first.head()
    if wanted.points and size > 2 * wanted.points:  # then it cannot mean all the draws
        point_count(wanted.points)
    at_top = first.values(head, text)
    wanted = wanted.with_suspects(first.names, at_top)

    def schema_given(values: ColumnValues) -> Schema:
        refuse_marked_as_long(first, values)
        schema = schema_of(first, values, text, wanted, size)
        table_checks.require_parameters(first.grid, schema, at_top, head.index, wanted)
        return schema

    suggested = schema_given(at_top)
    table_checks.require_room(size, suggested)
    early = {*suggested.beside}
    if not first.grid.is_stans:
        early.update(k for k in suggested.main if may_have_a_role(first.names[k], at_top[k]))
    frames = [pd.concat(run.frames(sorted(early), text)) for run in runs]
    schema = schema_given(first.values(frames[0], text))
    pairs = zip(runs, frames, strict=True)
    return schema, [_scanned(run, frame, schema, warmup) for run, frame in pairs], wanted


def _scanned(run: Run, frame: pd.DataFrame, schema: Schema, warmup: Warmup | None) -> ScannedRun:
    """Return a run without its warmup, given the columns of the first pass."""
    places = frame.index.to_numpy()
    frame = frame.drop(columns=schema.main, errors="ignore")
    beside = run.values(frame, schema.text, schema.spared)
    sampler = {run.names[k].lower(): beside[k] for k in schema.roles.having(Role.SAMPLER)}
    kept = warmup(run.grid, places, sampler) if warmup else slice(None)
    beside, places = {k: values[kept] for k, values in beside.items()}, places[kept]
    table_checks.require_labels(run.grid, schema, beside, places)
    return ScannedRun.of(run, schema.roles, beside, places, len(frame) - len(places))
