"""What every source of a table offers: named columns, read a block of rows at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.cells import is_text, mark_advice, number_of
from sp_thin.types import Array

# The filled cells that decide whether a column holds text.
SAMPLED_CELLS = 200


class Block(NamedTuple):
    """Some columns of some rows."""

    values: Array  # (row, column) floats, with NaN in the columns of text
    words: dict[int, Array]  # those columns, by number
    places: Array  # each row's line, or its number


class Grid(ABC):
    """A table whose columns have no roles yet. A column without a name is at most a row label."""

    unit = "in row"  # how a message introduces a place
    mark: str | None = None  # the decimal mark, if one is known
    header_line: int | None = None  # of a text file, and 0 if it has none
    index: Any = None  # a DataFrame's own
    units = ""  # the place of a row that may hold units

    def __init__(self, title: str, names: Sequence[str], labels: Collection[int] = ()) -> None:
        self.title, self.names = title, list(names)
        self.labels = labels  # columns that the source marks as row labels
        self.settings: dict[str, str] = {}  # its `key = value` comments
        # A whole pass fills these.
        self.comments: list[tuple[int, str]] = []  # each with the number of rows above it
        self.breaks: list[int] = []  # where the header stands again
        self.aside: list[int] = []  # places that hold something, and are not read
        self.cautions: dict[str, str] = {}  # a warning of each kind
        self.spared: set[int] = set()  # columns that were left out, in which any cell will do
        named = pd.Index([name for name in names if name])
        if named.has_duplicates:
            twin = named[named.duplicated()][0]
            fault = f"{title} has two columns named {twin!r}; give each its own name."
            raise ValueError(fault + self.units_advice())

    def units_advice(self) -> str:
        """Return a sentence if a row of units may be what went wrong, or else nothing."""
        return f" If {self.units} is a row of units, remove it." * bool(self.units)

    @abstractmethod
    def head(self) -> tuple[Block, int]:
        """Return every column of the first rows, and about how many rows there are."""

    @abstractmethod
    def blocks(
        self, columns: Array, text: Collection[int], places: Array | None = None
    ) -> Iterator[Block]:
        """Yield ascending `columns`, of which some hold `text`, for all rows or some places."""

    def block_of(self, frame: pd.DataFrame, places: Array, text: Collection[int] | None) -> Block:
        """Return cells, labelled by column number, as numbers, or name the one that is none.

        Without `text`, a column is text if most of its cells are, and other bad cells are NaN.
        """
        frame, words = frame.copy(deep=False), {}
        for column, dtype in frame.dtypes.items():
            if dtype.kind in "biuf" and column not in (text or ()):
                continue
            cells = frame[column].astype(object)
            if text is None:
                sampled = [
                    number_of(cell, self.mark) for cell in cells.dropna().iloc[:SAMPLED_CELLS]
                ]
            worded = column in text if text is not None else 2 * sampled.count(None) > len(sampled)
            if worded or not self.names[column]:  # a row label may be anything
                words[column] = cells.where(cells.notna(), "").astype(str).to_numpy(object)
                frame[column] = np.nan
                continue
            values = [number_of(cell, self.mark) for cell in cells.where(cells.notna(), "")]
            if column in self.spared and _are_labels(cells, values):
                words[column] = cells.where(cells.notna(), "").astype(str).to_numpy(object)
                values = [np.nan] * len(values)
            if text is not None and None in values:
                cell = cells.iloc[row := values.index(None)]
                fault = (
                    f"{self.title} has {cell!r} {self.unit} {places[row]} in column "
                    f"{self.names[column]!r}, which is not a number"
                )
                if column not in self.spared:
                    raise ValueError(f"{fault}; correct it, or remove the row.{mark_advice(cell)}")
                caution = f"{fault}. Such cells of columns that were left out are read as missing."
                self.cautions.setdefault("a cell that is no number", caution)
            frame[column] = np.array(values, np.float64)
        return Block(frame.to_numpy(np.float64, na_value=np.nan), words, places)

    def set_aside(self, places: Sequence[int], kind: str, why: str) -> None:
        """Note rows that are not read, and warn of the first of their kind."""
        self.aside += places
        more = f" with {len(places) - 1:,} more" * (len(places) > 1)
        where = f"{self.unit.split()[1].title()} {places[0]} of {self.title}"
        self.cautions.setdefault(kind, f"{where} {kind}, and is left out{more}. {why}")


def _are_labels(cells: pd.Series, values: list[float | None]) -> bool:
    """Tell whether cells are whole numbers and some words, as an ensemble's members are named."""
    pairs = zip(cells, values, strict=True)
    return None in values and all(is_text(str(c)) if v is None else v % 1 == 0 for c, v in pairs)
