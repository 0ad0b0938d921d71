"""What a reader is told in advance, so that it can leave most of a large table on disk."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sp_thin.data.containers.markov import LIKELIHOODS
from sp_thin.data.io.tables.header import NAMELESS
from sp_thin.data.io.tables.programs import SUSPECTS, could_sum_to_one, is_named_as_weights
from sp_thin.types import Array, VarNames


class ReadOptions(NamedTuple):
    """By default, everything is wanted."""

    var_names: VarNames = None
    filter_vars: str | None = None
    weights: str | None = None  # the column of weights or log weights
    weighted: bool = False  # whether weights were given, or said to be absent
    to_compact: bool = False  # then the variables named must be finite, and the rest can wait
    chain: str | None = None  # the columns of chain labels and of the counter, if they were named
    draw: str | None = None
    points: int | None = None  # how many are asked for
    burn_in: float | None = None
    drop: Collection[str] = ()
    along: Collection[str] = ()  # variables that only come along, unless `var_names` names some
    needed: Collection[str] = ()  # further variables that must be read for every row
    suspects: Collection[str] = ()  # the same for those that may be weights, or sort the rows

    def named(self) -> set[str]:
        """Return the words of `var_names`."""
        return (
            {self.var_names}
            if isinstance(self.var_names, str)
            else {*map(str, self.var_names or ())}
        )

    @property
    def names_some(self) -> bool:
        """Whether `var_names` names variables, and does not only exclude them."""
        return any(not word.startswith("~") for word in self.named())

    def leaves_out(self, name: str) -> bool:
        """Tell whether exact names leave a variable out."""
        asked = {word for word in self.named() if not word.startswith("~")}
        return not self.filter_vars and (
            f"~{name}" in self.named() or (bool(asked) and name not in asked)
        )

    def with_suspects(self, names: Sequence[str], first: Mapping[int, Array]) -> "ReadOptions":
        """Ask for a few columns whose names or `first` values suggest weights or a likelihood."""
        suspects = [
            name
            for k, name in enumerate(names if self.to_compact and not self.weighted else ())
            if first[k].dtype != object
            and (
                is_named_as_weights(name) or name == f"{NAMELESS}[0]" or could_sum_to_one(first[k])
            )
        ]
        likelihoods = [*filter(LIKELIHOODS.fullmatch, names if self.to_compact else ())]
        return self._replace(suspects=[*suspects[:SUSPECTS], *likelihoods])
