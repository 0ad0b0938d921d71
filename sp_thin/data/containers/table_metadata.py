"""What a table of draws says beyond its groups: how it spelled things, and what is still unread."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sp_thin.data.containers.row_table import RowTable
from sp_thin.types import Array

# From some stored rows to the (row, ...) values of variables, by group and by name.
ReadRows = Callable[[Array], Mapping[str, Mapping[str, Array]]]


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
    # By group, the variables that are still on disk. Each is read when it is indexed.
    unread: Mapping[str, Collection[str]] = {}
    read_rows: ReadRows | None = None  # reads them all in one pass, but for the dropped ones
    diagnostic_files: Sequence[Path] = ()  # a CmdStanPy fit's
