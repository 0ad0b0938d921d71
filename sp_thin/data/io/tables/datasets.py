"""Columns of draws as ArviZ groups."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.table_metadata import Table
from sp_thin.data.io.stan.column_names import SEED
from sp_thin.data.io.tables.roles import Role
from sp_thin.data.io.tables.schema import SAMPLER_COLUMNS
from sp_thin.data.io.tables.stack import Stack
from sp_thin.data.io.tables.unread import RowReader, on_disk, side_by_side
from sp_thin.types import Array


def grouped(stack: Stack, main: Array) -> Groups:
    """Return the groups. Variables in the matrix `main` are views of it, and unread ones lazy."""
    schema, coords, grid = stack.schema, stack.rows.ticks(), stack.runs[0].run.grid
    names, roles = np.array(schema.names, object), schema.roles
    starts = {column: start for start, column in enumerate(schema.main)}
    datasets, unread = {}, dict[str, dict[str, Array]]()
    for group, variables in schema.groups.items():
        data, labels = {}, dict(coords)
        for name, (columns, ticks) in variables.items():
            first, shape = columns.flat[0], (*stack.rows.shape, *columns.shape)
            if first in starts:
                array = main[:, starts[first] : starts[first] + columns.size].reshape(shape)
            elif first in stack.beside:
                array = side_by_side(columns, stack.beside).reshape(shape)
                _, kind = SAMPLER_COLUMNS.get(names[first].lower(), (None, None))
                array = array.astype(kind) if kind and np.isfinite(array).all() else array
            else:
                array, unread.setdefault(group, {})[name] = on_disk(stack, columns), columns
            dims = [f"{name}_dim_{axis}" for axis in range(columns.ndim)]
            data[name] = xr.Variable((*SAMPLE_DIMS, *dims), array)
            labels.update(zip(dims, ticks, strict=True))
        datasets[group] = xr.Dataset(data, labels)
    if grid.is_stans:
        attrs = datasets["posterior"].attrs
        attrs |= {"inference_library": "cmdstan", "stan_model": grid.settings.get("model", "model")}
        if count := grid.settings.get("metric_size"):
            attrs["stan_parameters"] = count
        seed, *others = {run.run.grid.settings.get("seed", "") for run in stack.runs}
        if seed.isdigit() and not others:
            attrs[SEED] = int(seed)
        # Zarr forgets the order of variables, and a tuple's slots interleave.
        attrs["stan_columns"] = ",".join(names[roles.having(Role.PARAMETER)])
    wanted = {
        group: {k: columns for k, columns in found.items() if columns.flat[0] not in schema.dropped}
        for group, found in unread.items()
    }
    chosen: list[Hashable] = list(schema.chosen)
    table = Table(
        order=list(names),
        rows=stack.rows,
        locate=stack.locate,
        labels=stack.labels,
        accounts=[scanned.account() for scanned in stack.runs],
        is_stans=grid.is_stans,
        is_nameless=grid.header_line == 0,
        unchosen=schema.unchosen,
        headers={
            group: {k: np.array(names[placed.columns], object) for k, placed in variables.items()}
            for group, variables in schema.groups.items()
        },
        not_parameters={
            name or f"column {column + 1}": str(role)
            for column, (name, role) in enumerate(zip(names, roles.of, strict=True))
            if role != Role.PARAMETER and (name or column in roles.labels[:1])
        },
        held=(chosen, main),
        unread=unread,
        read_rows=RowReader(stack, wanted),
    )
    return Groups(datasets, table=table)
