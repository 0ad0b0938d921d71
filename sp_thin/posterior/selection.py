"""Which variables steer: `var_names` and `filter_vars`, as ArviZ reads them."""

import re
from collections.abc import Hashable

import xarray as xr

from sp_thin.runtime.checks import one_of
from sp_thin.runtime.exceptions import listed
from sp_thin.types import VarNames


def sampled_names(dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables that depend on the chain or the draw."""
    return [
        name for name in dataset.data_vars if {"chain", "draw"} & set(dataset.variables[name].dims)
    ]


def can_steer(variable: xr.Variable) -> bool:
    """Tell whether a variable has a number for each draw."""
    return variable.dtype.kind in "biufc" and {"chain", "draw"} <= set(variable.dims)


def chosen_names(
    dataset: xr.Dataset, var_names: VarNames, filter_vars: str | None
) -> list[Hashable]:
    """Return the variables asked for, in the dataset's order. A leading ~ excludes."""
    one_of(filter_vars, "filter_vars", (None, "like", "regex"))
    names = list(dataset.data_vars)
    if var_names is None:
        return names
    patterns = [var_names] if isinstance(var_names, str) else list(var_names)
    if not patterns:
        raise ValueError("var_names is empty; name at least one variable, or pass None for all.")
    wanted: set[Hashable] = set()
    excluded: set[Hashable] = set()
    for pattern in patterns:
        negated = str(pattern).startswith("~") and pattern not in names
        found = _matches(pattern[1:] if negated else pattern, names, filter_vars)
        if not found and not (negated and filter_vars):
            raise ValueError(
                f"var_names: no variable matches {pattern!r}. The variables are {listed(names)}."
            )
        (excluded if negated else wanted).update(found)
    return [name for name in names if name in (wanted or names) and name not in excluded]


def _matches(pattern: str, names: list[Hashable], filter_vars: str | None) -> list[Hashable]:
    if filter_vars is None:
        return [name for name in names if name == pattern]
    try:
        search = re.compile(pattern if filter_vars == "regex" else re.escape(pattern)).search
    except re.error as error:
        raise ValueError(f"var_names: {pattern!r} is no regular expression ({error}).") from None
    return [name for name in names if search(str(name))]
