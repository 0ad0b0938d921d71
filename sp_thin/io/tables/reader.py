"""Read grids of one or more chains each, in a stream, as groups."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.io.tables import checks
from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.grids.header import NAMELESS
from sp_thin.io.tables.groups.chains import ChainRows, split_chains, whole_if_possible
from sp_thin.io.tables.groups.datasets import grouped
from sp_thin.io.tables.groups.runs import ColumnValues, Matrix, Run, runs_in
from sp_thin.io.tables.groups.schema import Schema, schema_of
from sp_thin.io.tables.long_tables import refuse_long_table
from sp_thin.io.tables.roles.assign import Role, roles_of
from sp_thin.io.tables.roles.programs import (
    SUSPECTS,
    could_sum_to_one,
    is_named_as_weights,
    known_names,
)
from sp_thin.io.tables.wanted import ReadOptions
from sp_thin.posterior.container import Groups
from sp_thin.posterior.row_table import RowTable
from sp_thin.posterior.table_metadata import Table
from sp_thin.runtime.checks import point_count
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# Given a grid, its number of rows and its sampler's columns: how many first rows are no draws.
Warmup = Callable[[Grid, int, Mapping[str, Array]], int]
# Places that the account of a table names, at most.
PLACES_SHOWN = 6


class Read(NamedTuple):
    """What a run holds beside its main columns."""

    run: Run
    beside: ColumnValues
    places: Array
    warmup: int
    row_labels: pd.Index | None


def read_tables(grids: Sequence[Grid], wanted: ReadOptions, warmup: Warmup | None = None) -> Groups:
    """Return the groups of the grids, which hold chains of one model."""
    try:
        return _read_tables(grids, wanted, warmup)
    except ValueError as error:
        if not (advice := grids[0].units_advice()):
            raise
        raise ValueError(f"{error}{advice}") from None


def _read_tables(grids: Sequence[Grid], wanted: ReadOptions, warmup: Warmup | None) -> Groups:
    first, *others = (run for grid in grids for run in runs_in(grid))
    checks.require_same_columns(first, others)
    head, size = first.grid.head()
    size, seen = size * (1 + len(others)), first.cells(head)
    if wanted.points and size > 2 * wanted.points:  # then it cannot mean all the draws
        point_count(wanted.points)
    text = {column for column, values in seen.items() if values.dtype == object}
    roles = roles_of(first.grid, first.names, seen, wanted)
    if wanted.to_compact and not wanted.weighted:
        wanted = wanted._replace(suspects=_possible_weights(first, seen))

    # The first rows suggest the roles, and all of the first run confirms them.
    for last_try in (False, True):
        schema = schema_of(first.names, roles, text, wanted, size)
        checks.require_parameters(first.grid, schema, seen, head.places, wanted)
        main = Matrix(len(schema.main), size)
        reads = [_read(first, schema, main, warmup)]
        values = dict(zip(schema.main, main.values.T, strict=True)) | reads[0].beside
        confirmed = roles_of(first.grid, first.names, dict(sorted(values.items())), wanted)
        del values  # the matrix grows in place
        if last_try or confirmed == roles:
            break
        roles = confirmed
    reads += [_read(run.like(first.names), schema, main, warmup) for run in others]

    chains, accounts, start = [], [], 0
    for read in reads:
        file_chains = _chains(read, schema)
        end = 1 + max(chain.rows.max() for chain in file_chains)
        checks.warn_of_summary(read.run.grid, main.values[start:][:end], read.places)
        chains += [chain._replace(rows=chain.rows + start) for chain in file_chains]
        accounts.append(_account(read, file_chains))
        start += len(read.places)
    if len(reads) == 1 and first.label is None:
        refuse_long_table(
            first.grid, schema, main.values, reads[0].beside, [c.rows for c in chains], wanted
        )
    for caution in (caution for grid in grids for caution in grid.cautions.values()):
        warn(caution)
    checks.warn_of_columns(first, schema)
    return _assembled(reads, chains, schema, main.values, accounts)


def _possible_weights(run: Run, seen: ColumnValues) -> list[str]:
    """Return the names of a few columns that may be weights, whether or not they were chosen."""
    names = [
        run.names[k]
        for k, values in seen.items()
        if values.dtype != object
        and (
            is_named_as_weights(run.names[k])
            or run.names[k] == f"{NAMELESS}[0]"
            or could_sum_to_one(values)
        )
    ]
    return names[:SUSPECTS]


def _read(run: Run, schema: Schema, main: Matrix, warmup: Warmup | None) -> Read:
    start = len(main.values)
    beside, places = run.read(schema, schema.beside, main)
    sampler = {schema.names[k].lower(): beside[k] for k in schema.roles.having(Role.SAMPLER)}
    if skipped := warmup(run.grid, len(places), sampler) if warmup else 0:
        main.drop(start, skipped)
    beside, places = (
        {k: cells_beside[skipped:] for k, cells_beside in beside.items()},
        places[skipped:],
    )
    return Read(run, beside, places, skipped, _row_labels(run, schema, beside, places))


def _row_labels(run: Run, schema: Schema, beside: ColumnValues, places: Array) -> pd.Index | None:
    """Return a DataFrame's index, or a file's row labels as one."""
    if run.grid.index is not None:
        return run.grid.index[places] if len(places) < len(run.grid.index) else run.grid.index
    columns = [k for k in schema.roles.labels if run.grid.names[run.columns[k]] == schema.names[k]]
    columns = [k for k in columns if not (pd.isna(beside[k]) | (beside[k] == "")).all()]
    levels = [pd.Index(whole_if_possible(beside[k]), name=schema.names[k] or None) for k in columns]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)


def _chains(read: Read, schema: Schema) -> list[ChainRows]:
    grid, draw = read.run.grid, schema.roles.draw
    checks.require_labels(grid, schema, read.beside, read.places)
    labels = [read.beside[column] for column in schema.roles.having(Role.CHAIN)]
    draws, name = (None, "") if draw is None else (read.beside[draw], schema.names[draw])
    chains = split_chains(grid, read.places, labels, draws, name, read.row_labels)
    if draws is not None and name.lower() in known_names(schema.names, "from_zero"):
        chains = _from_zero(grid, chains, read.places, name)
    return chains if read.run.label is None else [c._replace(label=read.run.label) for c in chains]


def _from_zero(grid: Grid, chains: list[ChainRows], places: Array, name: str) -> list[ChainRows]:
    """Set aside the rows whose counter is below 0."""
    kept = []
    for rows, label, draws in chains:
        early = np.zeros(len(rows), bool) if draws is None else draws < 0
        if early.any():
            why = f"NONMEM gives its burn-in and its summaries an {name!r} below 0."
            grid.set_aside(np.sort(places[rows[early]]).tolist(), "is no draw", why)
        if draws is not None and not early.all():
            kept.append(ChainRows(rows[~early], label, draws[~early]))
    if not kept:
        raise ValueError(f"{grid.title} has only burn-in and summary rows, and no draws.")
    return kept


def _account(read: Read, chains: list[ChainRows]) -> str:
    """Say how a table was read."""
    grid, rows = read.run.grid, sum(len(chain.rows) for chain in chains)
    parts = [f"header on line {grid.header_line}"] * bool(grid.header_line)
    parts += [f"no header, so its columns are the array {NAMELESS!r}"] * (grid.header_line == 0)
    parts.append(f"{rows:,} rows in {len(chains)} chain{'s' * (len(chains) > 1)}")
    parts += [f"{read.warmup:,} rows of warmup set aside"] * (read.warmup > 0)
    if aside := sorted(grid.aside):
        more = f" and {len(aside) - PLACES_SHOWN:,} more" * (len(aside) > PLACES_SHOWN)
        unit = grid.unit.split()[1] + "s" * (len(aside) > 1)
        parts.append(f"{unit} {', '.join(map(str, aside[:PLACES_SHOWN]))}{more} set aside")
    return f"{grid.title}: {'; '.join(parts)}"


def _assembled(
    reads: list[Read], chains: list[ChainRows], schema: Schema, main: Array, accounts: list[str]
) -> Groups:
    """Put the chains one after another, and label them."""
    first, size = reads[0].run, len(main)
    order = np.concatenate([chain.rows for chain in chains])
    if len(order) < size or (np.diff(order) != 1).any():
        main = main[order]
    beside = {k: np.concatenate([read.beside[k] for read in reads])[order] for k in reads[0].beside}

    labels: Any = [chain.label for chain in chains]
    if None in labels or (len(reads) > 1 and len(set(labels)) < len(labels)):
        labels = np.arange(len(chains))
    lengths = [len(chain.rows) for chain in chains]
    if len(set(lengths)) > 1:
        checks.allow_pooling([(read.run, len(read.places)) for read in reads], lengths)
    draws = np.concatenate([np.arange(len(c.rows)) if c.draws is None else c.draws for c in chains])
    table_rows = RowTable.of_chains(
        [c.rows for c in chains], size, np.repeat(labels, lengths), draws
    )
    table_rows = table_rows._replace(
        row_labels=_joined_labels(reads), counted=schema.roles.draw is None
    )

    def index_labels(rows: Array) -> dict[str, Array]:
        columns, place = schema.roles.having(Role.CHAIN, Role.COUNTER), table_rows.labels(rows)
        columns_by_name = table_rows.index_labels(rows)
        columns_by_name |= {schema.names[k]: whole_if_possible(beside[k][rows]) for k in columns}
        if len(chains) > 1 and (len(reads) > 1 or Role.CHAIN not in schema.roles.of):
            columns_by_name.setdefault("chain", place["chain"])
        return columns_by_name | (
            {} if Role.COUNTER in schema.roles.of else {"draw": place["draw"]}
        )

    model = first.grid.settings.get("model", "model")
    attrs = {"inference_library": "cmdstan", "stan_model": model} if first.stan else {}
    if first.stan and (count := first.grid.settings.get("metric_size")):
        attrs["stan_parameters"] = count
    locate = partial(_locate, reads, order)
    table = Table(first.names, table_rows, locate, index_labels, accounts)
    table = table._replace(is_stans=first.stan, is_nameless=first.grid.header_line == 0)
    fetch = partial(_fetch, reads, schema, order)
    return grouped(schema, main, beside, table_rows.ticks(), attrs, table, fetch)


def _joined_labels(reads: list[Read]) -> pd.Index | None:
    """Return the row labels of all the runs, if each has them."""
    first, *others = labels = [read.row_labels for read in reads]
    if first is None or any(index is None or index.nlevels != first.nlevels for index in labels):
        return None
    counting = len(reads) > 1 and all(index.equals(pd.RangeIndex(len(index))) for index in labels)  # type: ignore[union-attr,arg-type]
    return None if counting else first.append(others) if others else first


def _locate(reads: list[Read], order: Array, stored: int) -> tuple[str, str]:
    place = order[stored]
    for read in reads:
        if place < len(read.places):
            break
        place -= len(read.places)
    return read.run.grid.title, f"{read.run.grid.unit} {read.places[place]}"


def _fetch(
    reads: list[Read], schema: Schema, order: Array, rows: Array, columns: list[int]
) -> ColumnValues:
    """Return some columns for some rows of the assembled chains."""
    wanted, back = np.unique(order[rows], return_inverse=True)
    parts, start, said = [], 0, {c for read in reads for c in read.run.grid.cautions.values()}
    for read in reads:
        if len(in_file := wanted[(start <= wanted) & (wanted < start + len(read.places))] - start):
            parts.append(read.run.read(schema, columns, None, read.places[in_file])[0])
        start += len(read.places)
    for caution in {c for read in reads for c in read.run.grid.cautions.values()} - said:
        warn(caution)
    return {k: np.concatenate([part[k] for part in parts])[back] for k in columns}
