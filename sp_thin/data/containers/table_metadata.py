"""What a table of draws says beyond its groups: how it spelled things, and what is still unread."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sp_thin.data.containers.row_table import RowTable
from sp_thin.types import Array

Unread = Callable[[Array], Mapping[str, Mapping[str, Array]]]


class Table(NamedTuple):
    """The headers, rows and unread columns of the table that some groups were read from."""

    order: list[str]  # the table's headers
    rows: RowTable | None  # of every group; a result's rows are no longer the table's
    locate: Callable[[int], tuple[str, str]]  # a stored row's file, and its place there in words
    labels: Callable[
        [Array], dict[str, Array]
    ]  # the label, chain and counter columns of stored rows
    accounts: list[str]  # how each file was read
    is_stans: bool = False
    is_nameless: bool = False  # whether the file has no header
    unchosen: Sequence[str] = ()  # variables that only come along with real draws
    headers: Mapping[str, Mapping[str, Array]] = {}  # by group and variable, in its shape
    not_parameters: Mapping[str, str] = {}  # the role of each such header
    # The variables that were read, and the (stored row, column) matrix of which they are views.
    held: tuple[list[Hashable], Array] | None = None
    waiting: Collection[tuple[str, str]] = ()  # the others, by group and name: NaN so far
    unread: Unread | None = None  # returns their values in some rows, but for the dropped ones
    # Given a group, a waiting variable and some of its cells, returns (stored row, cell) values.
    read_cells: Callable[[str, str, Array], Array] | None = None
    diagnostic_files: Sequence[Path] = ()  # a CmdStanPy fit's
