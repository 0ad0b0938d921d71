"""Stan CSV files and plain tables as groups, read in a stream."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sp_thin.io import table_checks
from sp_thin.io.chains import ChainRows, split_chains, whole_if_possible
from sp_thin.io.roles import Role, Roles, roles_of
from sp_thin.io.rows import TextTable
from sp_thin.io.run import Matrix, Run, glimpse, read_columns, read_lines, runs_of
from sp_thin.io.schema import Schema, schema_of
from sp_thin.io.stan_rows import rows_to_skip, settings_of
from sp_thin.io.table_groups import grouped
from sp_thin.io.text import naming
from sp_thin.io.wanted import Wanted
from sp_thin.posterior.container import POOLED, Groups
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array


class Read(NamedTuple):
    """What a run holds beside its main columns."""

    run: Run
    beside: dict[int, Array]
    lines: Array


def read_tables(paths: Sequence[Path], wanted: Wanted) -> Groups:
    """Read files of one or more chains each."""
    runs = [run for path in paths for run in runs_of(TextTable(path))]
    first = runs[0]
    table_checks.require_same_columns(runs)
    runs = [first, *(run.like(first.names) for run in runs[1:])]
    with naming(first.table.path):
        seen = glimpse(first.table)
    text = {k: seen.text[own] for k, own in enumerate(first.columns.tolist()) if own in seen.text}
    values = _comparable({**dict(enumerate(seen.values.T[first.columns])), **text})
    roles = roles_of(first.names, values, first.stan, wanted)

    # The first rows suggest the roles, and all of the first run confirms them.
    for last_try in (False, True):
        schema = schema_of(first.names, roles, set(text), wanted, seen.size * len(runs))
        with naming(first.table.path):
            table_checks.require_parameters(schema, text, seen.lines, wanted)
        main = Matrix(len(schema.main), seen.size * len(runs))
        reads = [_read(first, schema, main)]
        if last_try or (confirmed := _confirmed(schema, main, reads[0], wanted)) == roles:
            break
        roles = confirmed
    reads += [_read(run, schema, main) for run in runs[1:]]

    chains, start = [], 0
    for read in reads:
        with naming(read.run.table.path):
            table_checks.require_values(schema, read.beside, read.lines)
            chains += [c._replace(rows=c.rows + start) for c in _chains(read, schema)]
        start += len(read.lines)
    table_checks.warn_of_columns(first, schema, wanted)
    return _assembled(reads, chains, schema, main.values)


def _comparable(columns: dict[int, Array]) -> dict[int, Array]:
    """Return the columns with each word replaced by a square number, which is no counter."""
    return {
        column: np.unique(values.astype(str), return_inverse=True)[1].astype(float) ** 2
        if values.dtype == object
        else values
        for column, values in columns.items()
    }


def _confirmed(schema: Schema, main: Matrix, read: Read, wanted: Wanted) -> Roles:
    values = _comparable({**dict(zip(schema.main, main.values.T, strict=True)), **read.beside})
    return roles_of(schema.names, dict(sorted(values.items())), read.run.stan, wanted)


def _read(run: Run, schema: Schema, main: Matrix) -> Read:
    """Read a run, without its warmup."""
    start, table = len(main.values), run.table
    with naming(table.path):
        beside, lines = read_columns(run, schema, main)
    sampler = {schema.names[k]: beside[k] for k in schema.roles.having(Role.SAMPLER)}
    if skipped := rows_to_skip(table, len(lines), sampler):
        for row in range(start, len(main.values) - skipped, skipped):  # in place, without overlap
            moved = main.values[row + skipped : row + 2 * skipped]
            main.values[row : row + len(moved)] = moved
        main.resize(len(main.values) - skipped)
    if table.commented_rows and not run.stan and "stepsize__" not in sampler:
        warn(
            f"Line {table.commented_rows[0]} of {table.path} looks like a row but starts with '#'; "
            f"it and any like it ({len(table.commented_rows)} in all) are not read. Remove the '#' "
            "to read them, or the lines to silence this."
        )
    return Read(run, {k: values[skipped:] for k, values in beside.items()}, lines[skipped:])


def _chains(read: Read, schema: Schema) -> list[ChainRows]:
    _, chain, draw = schema.roles
    labels = None if chain is None else read.beside[chain]
    if labels is not None and labels.dtype != object:
        labels = whole_if_possible(labels)
    draws, name = (None, "") if draw is None else (read.beside[draw], schema.names[draw])
    chains = split_chains(len(read.lines), labels, draws, name)
    return chains if read.run.label is None else [c._replace(label=read.run.label) for c in chains]


def _assembled(reads: list[Read], chains: list[ChainRows], schema: Schema, main: Array) -> Groups:
    """Put the chains one after another, and label them."""
    first = reads[0].run
    order = np.concatenate([chain.rows for chain in chains])
    if (np.diff(order) != 1).any():
        main = main[order]
    beside = {k: np.concatenate([read.beside[k] for read in reads])[order] for k in reads[0].beside}

    labels: Any = [chain.label for chain in chains]
    if None in labels or len(set(labels)) < len(labels):
        labels = np.arange(len(chains))
    draws = [np.arange(len(c.rows)) if c.draws is None else c.draws for c in chains]
    lengths = [len(own) for own in draws]
    if len(set(lengths)) > 1:
        table_checks.allow_pooling([(read.run, len(read.lines)) for read in reads], lengths)
        coords = {"chain": [0], "draw": np.arange(len(order))}
        coords[POOLED[0]] = "draw", np.repeat(labels, lengths)
        coords[POOLED[1]] = "draw", np.concatenate(draws)
    else:
        alike = all(np.array_equal(own, draws[0]) for own in draws)
        coords = {"chain": labels, "draw": draws[0] if alike else np.arange(lengths[0])}

    attrs = {}
    if first.stan:
        model = settings_of(first.table).get("model", "model")
        attrs = {"inference_library": "cmdstan", "stan_model": model}
    return grouped(
        schema,
        main,
        beside,
        coords,
        attrs,
        order,
        partial(_locate, reads, order),
        partial(_fetch, reads, schema, order),
    )


def _locate(reads: list[Read], order: Array, stored: int) -> tuple[str, str]:
    place = order[stored]
    for read in reads:
        if place < len(read.lines):
            break
        place -= len(read.lines)
    return str(read.run.table.path), f"on line {read.lines[place]}"


def _fetch(reads: list[Read], schema: Schema, order: Array, rows: Array) -> dict[int, Array]:
    """Return the columns `schema.later` for some rows of the assembled chains."""
    places, back = np.unique(order[rows], return_inverse=True)
    parts, start = [], 0
    for read in reads:
        own = places[(start <= places) & (places < start + len(read.lines))] - start
        if len(own):
            with naming(read.run.table.path):
                parts.append(read_lines(read.run, schema, read.lines[own]))
        start += len(read.lines)
    return {k: np.concatenate([part[k] for part in parts])[back] for k in schema.later}
