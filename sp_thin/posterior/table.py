"""What a table of draws says beyond its groups: how it spelled things, and what is still unread."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

from sp_thin.types import Array

Unread = Callable[[Array], Mapping[str, Mapping[str, Array]]]


class Table(NamedTuple):
    """The origin of groups that were read from a table."""

    headers: Mapping[str, Mapping[str, Array]]  # by group and variable, in the variable's shape
    order: list[str]  # the table's headers
    not_parameters: dict[str, str]  # the role of each such header
    origins: Array  # the table's own row behind each stored row
    size: int  # the table's rows
    locate: Callable[[int], tuple[str, str]]  # a stored row's file, and its place there in words
    # The variables that were read, and the (stored row, column) matrix of which they are views.
    held: tuple[list[Hashable], Array] | None = None
    # The others are NaN so far. This returns their values in some rows, by group and variable.
    unread: Unread | None = None
    index: Any = None  # a DataFrame's own
