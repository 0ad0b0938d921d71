"""Columns of draws as ArviZ groups."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.io.tables.groups.runs import ColumnValues
from sp_thin.io.tables.groups.schema import SAMPLER_COLUMNS, Schema
from sp_thin.io.tables.groups.variables import Placed
from sp_thin.io.tables.roles.assign import Role
from sp_thin.posterior.container import Groups
from sp_thin.posterior.row_table import SAMPLE_DIMS
from sp_thin.posterior.table_metadata import Table
from sp_thin.types import Array


def grouped(
    schema: Schema,
    main: Array,
    beside: ColumnValues,
    coords: Mapping[str, Any],
    attrs: Mapping[str, str],
    table: Table,
    fetch: Callable[[Array, list[int]], ColumnValues],
) -> Groups:
    """Return the groups for the (draw, `schema.main`) matrix, labelled by `coords`.

    `table` says where the rows came from, and `fetch` reads further columns in some of them.
    """
    shape = len(coords["chain"]), len(coords["draw"])
    values: dict[tuple[str, str], Array] = {}
    start = 0
    for name in schema.chosen:
        columns = schema.groups["posterior"][name].columns
        if columns.flat[0] not in schema.text:
            part = main[:, start : start + columns.size]
            values["posterior", name] = part.reshape(*shape, *columns.shape)
        start += columns.size

    datasets, waiting = {}, dict[tuple[str, str], Placed]()
    for group, variables in schema.groups.items():
        data, labels = {}, dict(coords)
        for name, placed in variables.items():
            whole = (*shape, *placed.columns.shape)
            if (array := values.get((group, name))) is None and placed.columns.flat[0] in beside:
                array = _typed(schema, placed, _gathered(placed, beside)).reshape(whole)
            elif array is None:
                blank = np.array("", object) if placed.columns.flat[0] in schema.text else np.nan
                array = np.broadcast_to(blank, whole)
                waiting[group, name] = placed
            dims = [f"{name}_dim_{axis}" for axis in range(len(placed.labels))]
            data[name] = xr.Variable((*SAMPLE_DIMS, *dims), array)
            labels.update(zip(dims, placed.labels, strict=True))
        datasets[group] = xr.Dataset(data, labels)

    names, roles = np.array(schema.names, object), schema.roles
    headers = {
        group: {name: np.array(names[placed.columns], object) for name, placed in variables.items()}
        for group, variables in schema.groups.items()
    }
    posterior = datasets["posterior"]
    posterior.attrs.update(attrs)
    if attrs:  # Zarr forgets the order of variables, and a tuple's slots interleave
        posterior.attrs["stan_columns"] = ",".join(names[roles.having(Role.PARAMETER)])
    if "log_lik" in posterior and "log_likelihood" not in datasets:
        datasets["log_likelihood"] = posterior[["log_lik"]].drop_attrs(deep=False)
        headers["log_likelihood"] = {"log_lik": headers["posterior"]["log_lik"]}
        if ("posterior", "log_lik") in waiting:
            waiting["log_likelihood", "log_lik"] = waiting["posterior", "log_lik"]

    def unread(rows: Array) -> dict[str, dict[str, Array]]:
        cells = fetch(rows, schema.later)
        by_group: dict[str, dict[str, Array]] = {}
        for (group, name), placed in waiting.items():
            if placed.columns.flat[0] in cells:
                by_group.setdefault(group, {})[name] = _gathered(placed, cells)
        return by_group

    def read_cells(group: str, name: str, cells: Array) -> Array:
        some = Placed(waiting[group, name].columns.ravel()[cells], [])
        return _gathered(some, fetch(np.arange(len(main)), sorted(some.columns.tolist())))

    others = {
        name or f"column {column + 1}": str(role)
        for column, (name, role) in enumerate(zip(schema.names, roles.of, strict=True))
        if role != Role.PARAMETER and (name or column in roles.labels[:1])
    }
    chosen: list[Hashable] = list(schema.chosen)
    held = None if set(schema.text) & set(schema.main) else (chosen, main)
    table = table._replace(
        headers=headers, not_parameters=others, held=held, unchosen=schema.unchosen
    )
    table = table._replace(waiting=waiting, read_cells=read_cells)
    return Groups(datasets, table=table._replace(unread=unread if schema.later else None))


def _gathered(placed: Placed, cells: ColumnValues) -> Array:
    """Return a variable as (row, ...)."""
    stacked = np.stack([cells[column] for column in placed.columns.flat], axis=1)
    return stacked.reshape(len(stacked), *placed.columns.shape)


def _typed(schema: Schema, placed: Placed, values: Array) -> Array:
    _, kind = SAMPLER_COLUMNS.get(schema.names[placed.columns.flat[0]].lower(), (None, None))
    return values.astype(kind) if kind and np.isfinite(values).all() else values
