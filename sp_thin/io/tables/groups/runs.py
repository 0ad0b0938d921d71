"""One run of draws in a grid: its columns, and the passes that read them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sp_thin.io.tables.grids.grid import Block, Grid
from sp_thin.io.tables.groups.chains import whole_if_possible
from sp_thin.io.tables.groups.schema import Schema
from sp_thin.runtime import memory
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

ColumnValues = dict[int, Array]  # the values of some rows, by column number


class Run(NamedTuple):
    """Some columns of a grid. Usually all; in R's wide `draws_array`, those of one chain."""

    grid: Grid
    columns: Array  # the grid's number for each of `names`
    names: list[str]
    label: int | None = None

    @property
    def stan(self) -> bool:
        """Whether Stan wrote the file."""
        return "stan_version_major" in self.grid.settings

    def like(self, names: Sequence[str]) -> "Run":
        """Return the run with its columns in the order of another one's `names`."""
        place = {name: k for k, name in reversed([*enumerate(self.names)])}
        order = [place[name] if name else place.get("", 0) for name in names]
        return self._replace(columns=self.columns[order], names=list(names))

    def read(
        self, schema: Schema, columns: list[int], main: "Matrix | None", places: Array | None = None
    ) -> tuple[ColumnValues, Array]:
        """Return some columns and their rows' places. Append `schema.main` to `main`, if given."""
        wanted = [*columns, *(schema.main if main else ())]
        text = {int(self.columns[k]): k for k in wanted if k in schema.text}
        numeric = [k for k in columns if k not in schema.text]
        needed = np.unique(self.columns[wanted])
        main_at, numeric_at = (
            np.searchsorted(needed, self.columns[k]) for k in (schema.main, numeric)
        )
        parts = []
        self.grid.spared = {int(self.columns[k]) for k in schema.spared}
        with stage(f"reading {Path(self.grid.title).name}"):
            for block in self.grid.blocks(needed, text, places):
                if main:
                    main.extend(block.values.take(main_at, axis=1))
                parts.append(block._replace(values=block.values.take(numeric_at, axis=1)))
        cells = dict(zip(numeric, np.concatenate([part.values for part in parts]).T, strict=True))
        cells |= {
            k: np.concatenate([part.words[column] for part in parts]) for column, k in text.items()
        }
        for place, k in enumerate(numeric):  # row labels that are not all numbers
            if any((grid_column := int(self.columns[k])) in part.words for part in parts):
                pieces = (part.words.get(grid_column, part.values[:, place]) for part in parts)
                cells[k] = np.concatenate(
                    [whole_if_possible(piece).astype(str) for piece in pieces]
                ).astype(object)
        return cells, np.concatenate([part.places for part in parts])

    def cells(self, block: Block) -> ColumnValues:
        """Return the run's named columns, from a block of all the grid's."""
        pairs = enumerate(self.columns.tolist())
        return {
            k: block.words.get(column, block.values[:, column])
            for k, column in pairs
            if self.names[k]
        }


def runs_in(grid: Grid) -> list[Run]:
    """Return the runs of a grid: several if every name is like 1.mu, 2.mu, for chains 1 and 2."""
    chains: dict[int, dict[str, int]] = {}
    for column, name in enumerate(grid.names):
        if match := re.fullmatch(r"X?([1-9]\d*)\.(\D.*)", name):
            chains.setdefault(int(match[1]), {})[match[2]] = column
    complete = sum(map(len, chains.values())) == sum(map(bool, grid.names))
    if (
        complete
        and 1 in chains
        and all(by_name.keys() == chains[1].keys() for by_name in chains.values())
    ):
        return [
            Run(grid, np.array([*by_name.values()]), [*by_name], k) for k, by_name in chains.items()
        ]
    return [Run(grid, np.arange(len(grid.names)), grid.names)]


class Matrix:
    """A (row, column) matrix that grows in place, so that it is never held twice."""

    def __init__(self, width: int, expected: int) -> None:
        self._store, self._rows = np.empty((0, width)), 0
        self.require_room(expected)
        self._store = np.empty((expected, width))  # rows that are never filled take no memory

    @property
    def values(self) -> Array:
        """A view of the rows so far."""
        return self._store[: self._rows]

    def require_room(self, rows: int) -> None:
        """Refuse at once if this many more rows cannot be read and then compacted."""
        width = self.values.shape[1]
        memory.require(
            12 * rows * width,
            f"Name the parameters in {option('var_names')}: the table's other columns are then "
            "read for the chosen rows alone.",
        )

    def extend(self, more: Array) -> None:
        """Append rows. No view of the values may be alive."""
        start = len(self.values)
        if start and (start + len(more)).bit_length() > start.bit_length():
            self.require_room(start // 4)  # the size of a compressed file is not known before
        self._rows += len(more)
        if self._rows > len(self._store):
            self._store.resize((self._rows, self._store.shape[1]), refcheck=False)
        self.values[start:] = more

    def drop(self, start: int, count: int) -> None:
        """Remove some rows, by moving the later ones up in pieces that do not overlap."""
        for row in range(start, len(self.values) - count, count):
            moved = self.values[row + count : row + 2 * count]
            self.values[row : row + len(moved)] = moved
        self._rows -= count
