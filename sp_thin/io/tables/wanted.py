"""What a reader is told in advance, so that it can leave most of a large table on disk."""

from collections.abc import Collection
from typing import NamedTuple

from sp_thin.types import VarNames


class Wanted(NamedTuple):
    """By default, everything is wanted."""

    var_names: VarNames = None
    filter_vars: str | None = None
    weights: str | None = None  # the column of weights or log weights
    weighted: bool = False  # whether weights were given at all
    to_compact: bool = False  # then the variables named must be finite, and the rest can wait
    chain: str | None = None  # the columns of chain labels and of the counter, if they were named
    draw: str | None = None
    points: int | None = None  # how many are asked for
    needed: Collection[str] = ()  # further variables that must be read for every row
    suspects: Collection[str] = ()  # the same for those that may be weights

    def named(self) -> set[str]:
        """Return the words of `var_names`. In the command a comma may separate them."""
        words = [self.var_names] if isinstance(self.var_names, str) else self.var_names or ()
        return {part for word in map(str, words) for part in (word, *word.split(","))}
