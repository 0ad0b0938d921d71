"""What every source of a table offers: named columns, read a block of rows at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import pandas as pd

from sp_thin.types import Array


class Grid(ABC):
    """A table whose columns have no roles yet. A column without a name is at most a row label.

    A row is known by its *place*: its line in a text file, and otherwise its number from 0.
    """

    unit = "in row"  # how a message introduces a place
    mark: str | None = None  # the decimal mark, if one is known
    header_line: int | None = None  # of a text file, and 0 if it has none
    index: Any = None  # a DataFrame's own
    size: int  # the number of rows, which for a text file is an estimate

    def __init__(self, title: str, names: Sequence[str], labels: Collection[int] = ()) -> None:
        self.title, self.names = title, list(names)
        self.labels = labels  # columns that the source marks as row labels
        self.settings: dict[str, str] = {}  # its `key = value` comments
        # A pass over all the rows fills these.
        self.comments: dict[int, str] = {}  # by place
        self.breaks: set[int] = set()  # places where the header stands again
        self.aside: set[int] = set()  # places that hold something, and are not read
        self.cautions: dict[str, str] = {}  # a warning of each kind
        named = pd.Index([name for name in names if name])
        if named.has_duplicates:
            twin = named[named.duplicated()][0]
            units = f" Line {self.header_line} may be a row of units." * bool(self.header_line)
            raise ValueError(
                f"{title} has two columns named {twin!r}; give each its own name.{units}"
            )

    @property
    def is_stans(self) -> bool:
        """Whether Stan wrote the table."""
        return "stan_version_major" in self.settings

    @abstractmethod
    def head(self) -> pd.DataFrame:
        """Return every column of the first rows."""

    @abstractmethod
    def frames(
        self, columns: list[int], text: Collection[int], places: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield ascending `columns`, of which some hold `text`, for all rows or ascending `places`.

        The cells are labelled by place and by the column's number.
        """

    def set_aside(self, places: Sequence[int], kind: str, why: str) -> None:
        """Note rows that are not read, and warn of the first of their kind."""
        self.aside.update(places)
        more = f" with {len(places) - 1:,} more" * (len(places) > 1)
        where = f"{self.unit.split()[1].title()} {places[0]} of {self.title}"
        self.cautions.setdefault(kind, f"{where} {kind}, and is left out{more}. {why}")
