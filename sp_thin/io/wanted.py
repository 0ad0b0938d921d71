"""What a reader is told in advance, so that it can leave most of a large table on disk."""

from typing import NamedTuple

from sp_thin.types import VarNames


class Wanted(NamedTuple):
    """By default, everything is wanted."""

    var_names: VarNames = None
    filter_vars: str | None = None
    weights: str | None = None  # the column of weights or log weights
    weighted: bool = False  # whether weights were given at all
    to_compact: bool = False  # then the variables named must be finite, and the rest can wait
