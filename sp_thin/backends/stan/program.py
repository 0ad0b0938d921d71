"""What a CmdStanPy model tells of its program: which block declares each variable."""

import re
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from sp_thin.data.io.stan.column_names import column_count, declared_name, stored_columns
from sp_thin.runtime.exceptions import listed

BLOCKS = "parameters", "transformed parameters", "generated quantities"
STRING = re.compile(r'"[^"\n]*"')
STRING_OR_COMMENT = re.compile(rf"({STRING.pattern})|//[^\n]*|/\*.*?\*/", re.DOTALL)
INCLUDE = re.compile(r"""#include\s*(?:"(.+?)"|'(.+?)'|<(.+?)>|(\S+))""")
TRANSFORMED_DATA = re.compile(
    r"\btransformed\s+data\s*\{(.*?)(?:\b(?:parameters|model|quantities)\s*\{|\Z)", re.DOTALL
)

# By name and in order, each variable's "type" and its number of "dimensions", as stanc gives them.
Declarations = dict[str, dict[str, Any]]


def whole_code(model: Any) -> str:
    """Return a program without its comments, and with each included file in its place."""
    included = [*map(Path, model.src_info().get("included_files", ()))]

    def inserted(found: re.Match[str]) -> str:
        named = Path(next(filter(None, found.groups())))
        ending = tuple(part for part in named.parts if part != "..")
        files = (file for file in included if file.parts[-len(ending) :] == ending)
        return code_of(file) if (file := next(files, None)) else found[0]

    def code_of(file: Path) -> str:
        text = file.read_text("utf-8", "replace")
        return INCLUDE.sub(inserted, STRING_OR_COMMENT.sub(lambda found: found[1] or " ", text))

    return code_of(Path(model.stan_file))


def has_random_data(model: Any) -> bool:
    """Tell whether a program draws noise in `transformed data`, which the run's seed then decides.

    Stan names whatever draws noise `*_rng`.
    """
    code = STRING.sub(" ", whole_code(model))
    return any("_rng" in block for block in TRANSFORMED_DATA.findall(code))


class StanProgram(NamedTuple):
    """The three blocks whose variables Stan writes."""

    parameters: Declarations
    transformed: Declarations
    generated: Declarations

    @classmethod
    def of(cls, model: Any) -> "StanProgram":
        """Ask the compiler."""
        if not (blocks := model.src_info()):
            raise ValueError(
                "This CmdStanModel has only its executable, which does not tell the parameters "
                "from the generated quantities. Make it with stan_file= too."
            )
        return cls(*(blocks[name] for name in BLOCKS))

    def parameters_in(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Return the stored variables that hold parameters, in the order of their declaration."""
        places = {name: place for place, name in enumerate(self.parameters)}
        held = [name for name in names if declared_name(name) in places]
        return sorted(held, key=lambda name: places[declared_name(name)])

    def mismatch(self, posterior: xr.Dataset, count: int | None) -> str | None:
        """Return a message if a fit of `count` parameters is not one of this program."""
        if cause := self.mismatch_of_parameters(posterior) or self._mismatch_of_header(posterior):
            return cause
        held = self.parameters_in(posterior.data_vars)
        if count and (size := sum(column_count(posterior.variables[k]) for k in held)) < count:
            return f"its parameters hold {size:,} numbers, and the sampler had {count:,}"
        return None

    def mismatch_of_parameters(self, posterior: xr.Dataset) -> str | None:
        """Return a message if the draws lack a parameter, other than an empty array."""
        held = {*map(declared_name, posterior.data_vars)}
        written = {*map(declared_name, stored_columns(posterior))}
        absent = [name for name in self.parameters if name not in held]
        if len(absent) < len(self.parameters):
            absent = [k for k in absent if k in written or not self.parameters[k]["dimensions"]]
        if absent:
            return f"the draws lack its parameter {listed(absent)}"
        for name, declared in self.parameters.items():
            if name in posterior and declared["type"] == "real":
                rank = posterior.variables[name].ndim - 2
                if rank != declared["dimensions"]:
                    return (
                        f"its {name!r} has {declared['dimensions']} indices, and the draws' has "
                        f"{rank}"
                    )
        return None

    def _mismatch_of_header(self, posterior: xr.Dataset) -> str | None:
        """Return a message if a Stan CSV file has other variables than the program would write."""
        declared = [*self.parameters, *self.transformed, *self.generated]
        written = list(dict.fromkeys(map(declared_name, stored_columns(posterior))))
        if unknown := [name for name in written if name not in declared]:
            return f"it does not declare {listed(unknown)}"
        if written != [name for name in declared if name in written]:
            return "it declares the variables in another order"
        return None
