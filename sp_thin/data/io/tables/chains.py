"""Split the rows of a table into chains, by its own labels and counter."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.data.containers.row_table import rows_by_label, runs_of
from sp_thin.data.io.tables.counters import MIN_RUN, RISING
from sp_thin.data.io.tables.programs import known_names
from sp_thin.data.io.tables.roles import Role, Roles
from sp_thin.data.io.tables.runs import ColumnValues, Run
from sp_thin.runtime.spelling import in_command
from sp_thin.types import Array

LONG_TABLE = (
    "If it is a long table, with a row for each element of a draw, pivot it to one row a draw and "
    "one column an element."
)


class ChainRows(NamedTuple):
    """One chain's rows in order, and the labels that the table gave them, if any."""

    rows: Array
    label: Any = None
    draws: Array | None = None


def split_chains(
    run: Run, roles: Roles, values: ColumnValues, places: Array, row_labels: pd.Index | None
) -> list[ChainRows]:
    """Return the chains, by the columns of chain labels and the counter.

    Without a counter, a header that stands again marks a new run. So do row labels that start
    again, as `pd.concat` leaves them.
    """
    labels, counter = [values[k] for k in roles.having(Role.CHAIN)], None
    if roles.draw is None and row_labels is not None:
        counter = row_labels.get_level_values(-1).to_numpy()
        counter = counter if counter.dtype.kind in "iu" else None
        if counter is not None and not labels and _has_keys(row_labels):
            labels = [row_labels.get_level_values(0).to_numpy()]
    codes = np.searchsorted(sorted(run.grid.breaks) if roles.draw is None else [], places)
    for column in labels:
        numbers, levels = pd.factorize(column, sort=True)
        codes = codes * len(levels) + numbers
    chains = []
    for rows in rows_by_label(codes):
        label = whole_if_possible(labels[0][rows[:1]]).tolist()[0] if labels else None
        label = label if run.label is None else run.label
        if roles.draw is not None:
            runs = _counted_runs(run, roles.draw, values[roles.draw], places, rows, bool(labels))
            chains += [ChainRows(k, label, whole_if_possible(values[roles.draw][k])) for k in runs]
        else:  # only a counter reorders rows: row labels may be any numbers
            restarts = [slice(None)] if counter is None else runs_of(counter[rows])
            chains += [ChainRows(np.sort(rows[part]), label) for part in restarts]
    if not chains:
        raise ValueError(f"{run.grid.title} has only burn-in and summary rows, and no draws.")
    return chains


def _counted_runs(
    run: Run, column: int, draws: Array, places: Array, rows: Array, is_one_chain: bool
) -> list[Array]:
    """Return some rows as the runs of their counter, each in order and with no draw twice."""
    grid, name = run.grid, run.names[column]
    if name.lower() in known_names(run.names, "from_zero") and (early := draws[rows] < 0).any():
        why = f"NONMEM gives its burn-in and its summaries an {name!r} below 0."
        grid.set_aside(places[rows[early]].tolist(), "is no draw", why)
        rows = rows[~early]
    runs: list[Array] = []
    for part in (rows[part] for part in runs_of(draws[rows]) if len(part)):
        # A step back over most of a run starts another one. A shorter step resumes it.
        resumes = bool(runs) and np.mean(draws[runs[-1]] >= draws[part[0]]) <= 0.5
        runs.append(np.sort(np.concatenate([runs.pop(), part]) if resumes else part))
    is_jumbled = any(
        pd.Index(draws[part]).has_duplicates
        and np.sum(np.diff(draws[part]) <= 0) > (1 - RISING) * len(part) + (len(part) > MIN_RUN)
        for part in runs
    )
    if is_jumbled or any(is_one_chain or len(part) < MIN_RUN for part in runs[:-1]):
        again = rows[pd.Index(draws[rows]).duplicated().argmax()]
        first = rows[(draws[rows] == draws[again]).argmax()]
        raise ValueError(
            f"{grid.title} repeats the {name!r} {draws[again]:.15g} within a chain, {grid.unit} "
            f"{places[first]} and {grid.unit} {places[again]}. {chain_advice()} {LONG_TABLE}"
        )
    # A resumed run goes on from the later copy of a draw.
    runs = [part[::-1][np.unique(draws[part[::-1]], return_index=True)[1]] for part in runs]
    if sum(map(len, runs)) < len(rows):
        why = f"Its {name!r} comes again below, as in a resumed run, and the later row is kept."
        repeated = np.setdiff1d(rows, np.concatenate(runs))
        grid.set_aside(places[repeated].tolist(), "is a repeated row", why)
    return runs


def chain_advice() -> str:
    """Say how to mark rows as different chains."""
    way = "name their column in --chain" if in_command() else "call their column 'chain'"
    return f"If they are different chains, give each its own label, and {way}."


def _has_keys(index: pd.Index) -> bool:
    """Tell whether a first level names the parts of `pd.concat`, each with the same row labels."""
    if index.nlevels != 2 or not index.is_unique:
        return False
    keys, labels = (index.get_level_values(level) for level in range(2))
    return keys.nunique() < labels.nunique() < 0.75 * len(index)


def whole_if_possible(labels: Array) -> Array:
    """Return float labels as integers, if that is what they are."""
    return (
        labels.astype(np.int64)
        if labels.dtype.kind == "f" and np.isfinite(labels).all() and not (labels % 1).any()
        else labels
    )
