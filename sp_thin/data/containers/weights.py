"""Importance weights, given as an array or as the name of a variable."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.matching import by_stored_row, matching_rows
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import tied_groups
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.runtime import argument_checks
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.types import Array


class Weights(NamedTuple):
    """One weight a draw, and the variable that held them, if they were named."""

    values: Array | None = None  # with mean 1, or None if all are alike
    group: str | None = None
    name: str | None = None


def weights_of(
    groups: Groups, group: str, rows: KeptRows, weights: Any, log_weights: Any = None
) -> Weights:
    """Return the weights for the kept `rows` of `group`."""
    if weights is not None and log_weights is not None:
        raise ValueError(f"Give {option('weights')} or {option('log_weights')}, not both.")
    argument = "weights" if log_weights is None else "log_weights"
    given = weights if log_weights is None else log_weights
    if given is None or given is False:
        return Weights()
    holder = name = None
    if isinstance(given, str) and (element := _element(groups, group, given)) is not None:
        values = element
    elif isinstance(given, str):
        name, holder = given, _holder(groups, group, given, argument)
        values = stored_values(groups, holder, name, group, option(argument, name))
    else:
        _refuse_if_transposed(groups.datasets[group], given, option(argument))
        values = by_stored_row(given, rows.table, option(argument))
    values = rows.take(values)
    try:
        if log_weights is not None:
            values = _exponentials(values)
        return Weights(argument_checks.draw_weights(values, len(values)), holder, name)
    except ValueError as error:
        raise ValueError(f"{option(argument, name)}: {error}" if name else error) from None


def stored_values(groups: Groups, holder: str, name: str, group: str, what: str) -> Array:
    """Return a variable of the group `holder` for each stored row of `group`."""
    values = groups.draws(holder).variables[name].transpose(*SAMPLE_DIMS, ...).values
    rows = matching_rows(groups.rows(group), groups.rows(holder), what)
    return values.reshape(-1, *values.shape[2:])[rows]


def _element(groups: Groups, group: str, label: str) -> Array | None:
    """Return for each stored row the element of an array that has a label such as "x[0]".

    A table's reader has set that column apart already, and renumbered the rest.
    """
    draws, name = groups.draws(group), label.partition("[")[0]
    if groups.table or label in groups.names() or name not in draws:
        return None
    if not is_numeric(draws.variables[name]):
        return None
    layout = Layout(draws, [name])
    if label not in (labels := layout.labels()):
        return None
    return layout.element(name, labels.index(label))


def _refuse_if_transposed(draws: xr.Dataset, given: Any, what: str) -> None:
    turned = any(
        set(SAMPLE_DIMS) <= set(dims := variable.dims) and dims.index("draw") < dims.index("chain")
        for variable in draws.data_vars.variables.values()
    )
    labelled = "draw" in (
        given.index.names if isinstance(given, pd.Series) else getattr(given, "coords", ())
    )
    if turned and draws.sizes["chain"] > 1 and np.ndim(given) == 1 and not labelled:
        raise ValueError(
            f"The draws are stored as (draw, chain), so a flat array of {what} could run in either "
            "order. Give a DataArray with the dims 'chain' and 'draw', in the order that it has."
        )


def _holder(groups: Groups, group: str, name: str, argument: str) -> str:
    """Return the group that has the variable: the one compacted, or else one tied to it."""
    scalars: list[Hashable] = []
    for holder in [group, *tied_groups(groups.datasets, group)]:
        scalars += scalars_of(groups.stored(holder)[0])
        if name in scalars:
            return holder
    raise ValueError(
        f"{option(argument, name)}: no variable of that name has one number a draw. Those that do "
        f"are {listed(scalars) or 'none'}."
    )


def scalars_at_hand(groups: Groups, group: str) -> list[Hashable]:
    """Return a group's scalars, but for those that a table's reader saw no reason to read."""
    names = scalars_of(groups.stored(group)[0])
    return [name for name in names if name not in groups.unread(group)]


def scalars_of(dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables that have one number a draw."""
    return [
        name
        for name, variable in dataset.variables.items()
        if set(variable.dims) == set(SAMPLE_DIMS) and variable.dtype.kind in "biuf"
    ]


def _exponentials(logs: Array) -> Array:
    if logs.dtype.kind not in "iuf":
        raise TypeError(f"log_weights must be real numbers, not {logs.dtype}.")
    if not logs.size or not np.isfinite(top := logs.max()):
        raise ValueError("log weights hold NaN or +inf, or are all -inf; give finite ones.")
    with np.errstate(under="ignore"):
        return np.exp(logs.astype(np.float64) - top)


@np.errstate(all="ignore")
def copies_of(weights: Array, datasets: Mapping[str, xr.Dataset]) -> list[Hashable]:
    """Return the variables of a result that hold its draws' `weights`, or their logs."""
    if np.ptp(logs := np.log(weights)) < 1e-3:
        return []
    copies = []
    for dataset in datasets.values():
        for name in scalars_of(dataset):
            if (variable := dataset.variables[name]).size == len(weights):
                values = variable.values.ravel().astype(np.float64)
                if any(np.ptp(form - logs) < 1e-4 for form in (values, np.log(values))):
                    copies.append(name)
    return copies
