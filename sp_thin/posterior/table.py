"""What a table of draws says beyond its groups: how it spelled things, and what is still unread."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

from sp_thin.types import Array

Unread = Callable[[Array], Mapping[str, Mapping[str, Array]]]


class Table(NamedTuple):
    """The origin of groups that were read from CSV files."""

    headers: Mapping[str, Mapping[str, Array]]  # by group and variable, in the variable's shape
    order: list[str]  # the file's headers
    not_parameters: dict[str, str]  # the role of each such header
    # For chains of unequal length, which are pooled into one: each row's own chain and draw.
    pooled: Mapping[str, Array] | None = None
    # The variables that were read, and the (draw, column) matrix of which they are views.
    held: tuple[list[Hashable], Array] | None = None
    # The others are NaN so far. This returns their values in some rows, by group and variable.
    unread: Unread | None = None
