"""Read grids of one or more chains each as groups.

A first pass reads the few columns that put the rows in order. A second fills the matrix of the
chosen variables in that order, so that it is never copied. The other columns wait on disk.
"""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from sp_thin.io.tables import checks
from sp_thin.io.tables.datasets import grouped
from sp_thin.io.tables.grid import Grid
from sp_thin.io.tables.long_tables import refuse_long_table, refuse_marked_as_long
from sp_thin.io.tables.options import ReadOptions
from sp_thin.io.tables.roles import Role, may_have_a_role
from sp_thin.io.tables.runs import runs_in
from sp_thin.io.tables.schema import schema_of
from sp_thin.io.tables.stack import ScannedRun, Stack
from sp_thin.posterior.container import Groups
from sp_thin.runtime.checks import point_count
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# Given a grid, its rows' places and its sampler's columns: how many first rows are no draws.
Warmup = Callable[[Grid, Array, Mapping[str, Array]], int]


def read_tables(grids: Sequence[Grid], wanted: ReadOptions, warmup: Warmup | None = None) -> Groups:
    """Return the groups of the grids, which hold chains of one model."""
    first, *others = (run for grid in grids for run in runs_in(grid))
    runs = [first, *(run.like(first) for run in others)]
    size, (head, text) = sum(run.grid.size for run in runs), first.head()
    if wanted.points and size > 2 * wanted.points:  # then it cannot mean all the draws
        point_count(wanted.points)

    # The first rows suggest the roles, and all of the first run settles them.
    seen = first.values(head, text)
    wanted = wanted.with_suspects(first.names, seen)
    schema = schema_of(first, seen, text, wanted, size)
    refuse_marked_as_long(first, seen)
    checks.require_parameters(first.grid, schema, seen, head.index, wanted)
    checks.require_room(size, schema)
    doubtful = [k for k in schema.main if may_have_a_role(first.names[k], seen[k])]
    early = sorted({*schema.beside, *doubtful * (not first.grid.is_stans)})
    frames = [pd.concat(run.frames(early, text)) for run in runs]
    whole = first.values(frames[0], text)
    refuse_marked_as_long(first, whole)
    schema = schema_of(first, whole, text, wanted, size)
    checks.require_parameters(first.grid, schema, seen, head.index, wanted)

    scanned = []
    for run, frame in zip(runs, frames, strict=True):
        beside = run.values(frame.drop(columns=schema.main, errors="ignore"), text, schema.spared)
        places = frame.index.to_numpy()
        sampler = {run.names[k].lower(): beside[k] for k in schema.roles.having(Role.SAMPLER)}
        skipped = warmup(run.grid, places, sampler) if warmup else 0
        beside, places = {k: values[skipped:] for k, values in beside.items()}, places[skipped:]
        checks.require_labels(run.grid, schema, beside, places)
        scanned.append(ScannedRun.of(run, schema.roles, beside, places, skipped))
    del frames, frame, whole

    stack = Stack(scanned, schema)
    checks.require_room(len(stack.order), schema)
    main = stack.matrix(schema.main)
    checks.warn_of_summaries(stack, main)
    if not others:
        refuse_long_table(stack, main, wanted)
    for caution in (caution for grid in grids for caution in grid.cautions.values()):
        warn(caution)
    checks.warn_of_columns(first, schema)
    checks.allow_pooling(stack)
    return grouped(stack, main)
