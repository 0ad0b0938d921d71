"""One run of draws in a grid, and its cells as numbers or words."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sp_thin.data.io.tables.cell_values import is_numeric, is_text, number_of
from sp_thin.data.io.tables.grid import Grid
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

ColumnValues = dict[int, Array]  # floats or words in some rows, by the column's number
# The filled cells that decide whether a column holds text.
SAMPLED_CELLS = 200


class TextError(ValueError):
    """A column that could be left out has a cell that is no number."""


class Run(NamedTuple):
    """Some columns of a grid. Usually all; in R's wide `draws_array`, those of one chain."""

    grid: Grid
    names: list[str]
    columns: dict[int, int]  # the grid's number for each of `names`, but for absent row labels
    label: int | None = None

    def like(self, first: "Run") -> "Run":
        """Return the run with its columns numbered as another's, which must have the same names."""
        if different := sorted((set(first.names) ^ set(self.names)) - {""}):
            raise ValueError(
                f"{first.grid.title} and {self.grid.title} have different columns "
                f"({listed(different)}); give chains of one model."
            )
        by_name = {self.names[k]: column for k, column in self.columns.items()}
        columns = {k: by_name[name] for k, name in enumerate(first.names) if name}
        nameless = [[k for k, name in enumerate(run.names) if not name] for run in (first, self)]
        return self._replace(
            names=first.names, columns=columns | dict(zip(*nameless, strict=False))
        )

    def head(self) -> tuple[pd.DataFrame, set[int]]:
        """Return the first rows, and the columns in which most cells are no numbers."""
        cells = self.grid.head()[[*self.columns.values()]].set_axis([*self.columns], axis=1)
        text = set()
        for column in _untyped(cells):
            sample = cells[column].dropna().iloc[:SAMPLED_CELLS]
            if 2 * sum(number_of(cell, self.grid.mark) is None for cell in sample) > len(sample):
                text.add(column)
        return cells, text

    def frames(
        self, columns: Sequence[int], text: Collection[int], places: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield some columns in the order given, for all rows or some places."""
        present = [k for k in columns if k in self.columns]
        in_grid = np.array([self.columns[k] for k in present], int)
        worded, order = [self.columns[k] for k in present if k in text], in_grid.argsort().argsort()
        with stage(f"reading {Path(self.grid.title).name}"):
            for cells in self.grid.frames(sorted(in_grid.tolist()), worded, places):
                yield cells.take(order, axis=1).set_axis(present, axis=1)

    def values(
        self, cells: pd.DataFrame, text: Collection[int], spared: Collection[int] | None = None
    ) -> ColumnValues:
        """Return cells as floats, or as words in the columns of `text` and of row labels.

        Any other cell that is no number is refused, unless its column is `spared`. If that is
        None, as in a first look at the table, such cells are silently missing.
        """
        converted = {
            k: self._converted(cells[k], k in text, spared)
            for k in {*_untyped(cells), *text}
            if k in cells
        }
        numbers = cells.drop(columns=[*converted])
        matrix = numbers.to_numpy(np.float64, na_value=np.nan)
        return dict(zip(numbers.columns, matrix.T, strict=True)) | converted

    def matrix(self, cells: pd.DataFrame) -> Array:
        """Return cells as floats, and refuse one that is no number."""
        cells = cells.copy(deep=False)
        for column in _untyped(cells):
            cells[column] = self._converted(cells[column], False, ())
        return cells.to_numpy(np.float64, na_value=np.nan)

    def _converted(self, column: pd.Series, as_text: bool, spared: Collection[int] | None) -> Array:
        grid, name = self.grid, self.names[column.name]
        cells = column.astype(object).where(column.notna(), "").tolist()
        values = [None] if as_text else [number_of(cell, grid.mark) for cell in cells]
        if None not in values or (spared is None and not as_text):
            return np.array(values, np.float64)
        words = [str(c).removesuffix(".0") if isinstance(c, float) else str(c) for c in cells]
        is_spared = column.name in (spared or ())
        if as_text or not name or (is_spared and _are_labels(words, values)):
            return np.array(words, object)
        row = values.index(None)
        place = column.index[row]
        fault = f"{grid.title} has {words[row]!r} {grid.unit} {place} in column {name!r}"
        if not is_spared:
            refuse_ambiguous_number(grid, words[row], place, name)
            units = " It may be a row of units." if place <= (grid.header_line or -1) + 1 else ""
            remedy = "correct it, or remove the row"
            raise TextError(f"{fault}, which is not a number; {remedy}.{units}")
        caution = "Such cells of columns that were left out are read as missing."
        grid.cautions.setdefault("no number", f"{fault}, which is not a number. {caution}")
        return np.array(values, np.float64)


def refuse_ambiguous_number(grid: Grid, cell: object, place: int, name: str) -> None:
    """Refuse a cell that fails to be a number only by its commas and points."""
    if isinstance(cell, str) and is_numeric(cell.strip()):
        raise ValueError(
            f"{grid.title} has {cell!r} {grid.unit} {place} in column {name!r}, whose comma or "
            "point may be a decimal mark or a thousands separator. Save the numbers with decimal "
            "points only, or read them with pandas, given thousands= and decimal=, and pass the "
            "DataFrame to sp_thin.compact."
        )


def _untyped(cells: pd.DataFrame) -> list[int]:
    return [column for column, dtype in cells.dtypes.items() if dtype.kind not in "biuf"]


def _are_labels(words: list[str], values: Sequence[float | None]) -> bool:
    """Tell whether cells are words and whole numbers, as an ensemble's members are named."""
    pairs = zip(words, values, strict=True)
    return all(is_text(word) if value is None else not value % 1 > 0 for word, value in pairs)


def runs_in(grid: Grid) -> list[Run]:
    """Return the runs of a grid: several if every name is like 1.mu, 2.mu, for chains 1 and 2."""
    chains: dict[int, dict[str, int]] = {}
    for column, name in enumerate(grid.names):
        if match := re.fullmatch(r"X?([1-9]\d*)\.(\D.*)", name):
            chains.setdefault(int(match[1]), {})[match[2]] = column
    complete = sum(map(len, chains.values())) == sum(map(bool, grid.names))
    if complete and 1 in chains and all(c.keys() == chains[1].keys() for c in chains.values()):
        return [Run(grid, [*c], dict(enumerate(c.values())), k) for k, c in chains.items()]
    return [Run(grid, grid.names, {k: k for k in range(len(grid.names))})]
