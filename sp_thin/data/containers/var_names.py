"""Which variables are meant: `var_names` and `filter_vars`, as ArviZ reads them."""

import re
from collections.abc import Collection, Hashable, Iterable

import xarray as xr

from sp_thin.runtime.argument_checks import one_of
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.types import VarNames


def sampled_names(dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables that depend on the chain or the draw."""
    return [
        name for name in dataset.data_vars if {"chain", "draw"} & set(dataset.variables[name].dims)
    ]


def is_numeric(variable: xr.Variable) -> bool:
    """Tell whether a variable has a number for each draw."""
    return variable.dtype.kind in "biufc" and {"chain", "draw"} <= set(variable.dims)


def chosen_names(
    known: Iterable[Hashable],
    var_names: VarNames,
    filter_vars: str | None,
    others: Collection[Hashable] = (),
) -> list[Hashable]:
    """Return the variables asked for, in the order of `known`. A leading ~ excludes.

    `others` are the input's further names. They are never chosen, so to exclude one is no mistake.
    """
    one_of(filter_vars, "filter_vars", (None, "like", "regex"))
    names = list(known)
    if var_names is None:
        return names
    patterns = [var_names] if isinstance(var_names, str) else list(var_names)
    if not patterns:
        raise ValueError("var_names is empty; name at least one variable, or pass None for all.")
    wanted: set[Hashable] = set()
    excluded: set[Hashable] = set()
    for pattern in patterns:
        negated = str(pattern).startswith("~") and pattern not in names
        matched = _matches(pattern[1:] if negated else pattern, names, filter_vars)
        if not matched and not (negated and (filter_vars or pattern[1:] in others)):
            raise ValueError(
                f"{option('var_names')}: no variable matches {pattern!r}. The variables are "
                f"{listed(names)}."
            )
        (excluded if negated else wanted).update(matched)
    return [name for name in names if (name in wanted or not wanted) and name not in excluded]


def names_as_asked(
    known: Iterable[Hashable], var_names: VarNames, filter_vars: str | None
) -> list[Hashable]:
    """Return the same, with exact names in the order of `var_names`, as `az.summary` lists them."""
    names = chosen_names(known, var_names, filter_vars)
    if var_names is None or isinstance(var_names, str) or filter_vars:
        return names
    asked = (name for pattern in var_names for name in _matches(pattern, names, None))
    return list(dict.fromkeys([*asked, *names]))


def _matches(pattern: str, names: list[Hashable], filter_vars: str | None) -> list[Hashable]:
    if filter_vars is None:
        # A Stan tuple's slots, `pair:1` and `pair:2:1`, also go by the name of the whole.
        slot = re.compile(re.escape(str(pattern)) + r"(:\d+)+")
        return [name for name in names if name == pattern or slot.fullmatch(str(name))]
    try:
        search = re.compile(pattern if filter_vars == "regex" else re.escape(pattern)).search
    except re.error as error:
        raise ValueError(f"var_names: {pattern!r} is no regular expression ({error}).") from None
    return [name for name in names if search(str(name))]
