"""The chains of all the runs, one after another: their labels, and their columns in that order."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.data.containers.row_table import RowTable
from sp_thin.data.io.tables.chains import ChainRows, split_chains, whole_if_possible
from sp_thin.data.io.tables.header import NAMELESS
from sp_thin.data.io.tables.roles import Role, Roles
from sp_thin.data.io.tables.runs import ColumnValues, Run
from sp_thin.data.io.tables.schema import Schema
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# Places that the account of a table names, at most.
PLACES_SHOWN = 6


class ScannedRun(NamedTuple):
    """What the first pass found in a run, after its warmup."""

    run: Run
    beside: ColumnValues
    places: Array
    warmup: int
    row_labels: pd.Index | None
    chains: list[ChainRows]

    @classmethod
    def of(
        cls, run: Run, roles: Roles, beside: ColumnValues, places: Array, warmup: int
    ) -> "ScannedRun":
        """Find the row labels, which are a DataFrame's index or a file's own, and the chains."""
        levels = [
            pd.Index(whole_if_possible(beside[k]), name=run.names[k] or None)
            for k in roles.labels
            if k in beside and not (pd.isna(beside[k]) | (beside[k] == "")).all()
        ]
        labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
        if run.grid.index is not None:
            labels = run.grid.index[places[0] : places[-1] + 1]
        return cls(
            run, beside, places, warmup, labels, split_chains(run, roles, beside, places, labels)
        )

    def account(self) -> str:
        """Say how the run was read."""
        grid, rows = self.run.grid, sum(len(chain.rows) for chain in self.chains)
        parts = [f"header on line {grid.header_line}"] * bool(grid.header_line)
        parts += [f"no header, so its columns are the array {NAMELESS!r}"] * (grid.header_line == 0)
        parts.append(f"{rows:,} rows in {len(self.chains)} chain{'s' * (len(self.chains) > 1)}")
        parts += [f"{self.warmup:,} rows of warmup set aside"] * (self.warmup > 0)
        if aside := sorted(grid.aside):
            more = f" and {len(aside) - PLACES_SHOWN:,} more" * (len(aside) > PLACES_SHOWN)
            unit = grid.unit.split()[1] + "s" * (len(aside) > 1)
            parts.append(f"{unit} {', '.join(map(str, aside[:PLACES_SHOWN]))}{more} set aside")
        return f"{grid.title}: {'; '.join(parts)}"


class Stack:
    """The chains of all the runs.

    A *stored row* counts through the chains in order, and an *input row* through the files.
    """

    def __init__(self, runs: Sequence[ScannedRun], schema: Schema) -> None:
        self.runs, self.schema = runs, schema
        self._starts = np.cumsum([0, *(len(scanned.places) for scanned in runs)])
        chains = [
            chain._replace(rows=chain.rows + start)
            for scanned, start in zip(runs, self._starts, strict=False)
            for chain in scanned.chains
        ]
        self.lengths = [len(chain.rows) for chain in chains]
        labels: Any = [chain.label for chain in chains]
        if None in labels or (len(runs) > 1 and len(set(labels)) < len(labels)):
            labels = np.arange(len(chains))
        self.rows = RowTable.of_chains(
            [chain.rows for chain in chains],
            int(self._starts[-1]),
            np.repeat(labels, self.lengths),
            np.concatenate(
                [np.arange(len(c.rows)) if c.draws is None else c.draws for c in chains]
            ),
        )._replace(row_labels=self._row_labels(), counted=schema.roles.draw is None)
        self.order = self.rows.input_rows()
        self.beside = _joined([scanned.beside for scanned in runs], self.order)

    def _row_labels(self) -> pd.Index | None:
        """Return the row labels of all the runs, if each has them and they do not merely count."""
        labels: list[Any] = [scanned.row_labels for scanned in self.runs]
        if any(index is None or index.nlevels != labels[0].nlevels for index in labels):
            return None
        if len(labels) > 1 and all(index.equals(pd.RangeIndex(len(index))) for index in labels):
            return None
        return labels[0].append(labels[1:]) if len(labels) > 1 else labels[0]

    def by_run(self, stored: Array) -> Iterator[tuple[Run, Array, Array]]:
        """Yield each run that has some of the rows, their places, and their positions."""
        positions = np.argsort(rows := self.order[stored])
        parts = np.split(positions, np.searchsorted(rows[positions], self._starts[1:-1]))
        for scanned, start, part in zip(self.runs, self._starts, parts, strict=False):
            if len(part):
                yield scanned.run, scanned.places[rows[part] - start], part

    def locate(self, stored: int) -> tuple[str, str]:
        """Return a row's file, and its place there in words."""
        ((run, places, _),) = self.by_run(np.array([stored]))
        return run.grid.title, f"{run.grid.unit} {places[0]}"

    def labels(self, stored: Array) -> dict[str, Array]:
        """Return the row labels, chain and counter of some rows, under the table's own headers."""
        names, roles, counted = self.schema.names, self.schema.roles, self.rows.labels(stored)
        columns = self.rows.index_labels(stored)
        for k in roles.having(Role.CHAIN, Role.COUNTER):
            columns[names[k]] = whole_if_possible(self.beside[k][stored])
        if len(self.lengths) > 1 and (len(self.runs) > 1 or Role.CHAIN not in roles.of):
            columns.setdefault("chain", counted["chain"])
        return columns | ({} if Role.COUNTER in roles.of else {"draw": counted["draw"]})

    def matrix(self, columns: Sequence[int]) -> Array:
        """Read columns of numbers for all the stored rows."""
        matrix = np.empty((len(self.order), len(columns)))
        for run, places, rows in self.by_run(np.arange(len(matrix))):
            for cells in run.frames(columns, (), places):
                matrix[rows[: len(cells)]], rows = run.matrix(cells), rows[len(cells) :]
        return matrix

    def read(self, stored: Array, columns: Sequence[int]) -> ColumnValues:
        """Read any columns for some stored rows."""
        (distinct, back), text = np.unique(stored, return_inverse=True), self.schema.text
        parts, positions = [], []
        for run, places, part in self.by_run(distinct):
            said = set(run.grid.cautions.values())
            cells = pd.concat(run.frames(columns, text, places))
            parts.append(run.values(cells, text, self.schema.spared))
            positions.append(part)
            for caution in set(run.grid.cautions.values()) - said:
                warn(caution)
        return _joined(parts, np.concatenate(positions).argsort()[back])


def _joined(parts: Sequence[ColumnValues], rows: Array) -> ColumnValues:
    """Return some rows of the columns that all the parts have, one part after another."""
    shared = [k for k in parts[0] if all(k in part for part in parts)]
    return {k: np.concatenate([part[k] for part in parts])[rows] for k in shared}
