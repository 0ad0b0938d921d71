"""The columns of a table that stay on disk until they are needed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing  # as xarray's guide to backends prescribes

from sp_thin.data.io.tables.runs import ColumnValues
from sp_thin.data.io.tables.stack import Stack
from sp_thin.types import Array

ByGroup = dict[str, dict[str, Array]]


def side_by_side(columns: Array, cells: ColumnValues) -> Array:
    """Return a variable as (row, ...), given its column numbers in its own shape."""
    stacked = np.stack([cells[column] for column in columns.flat], axis=1)
    return stacked.reshape(len(stacked), *columns.shape)


def on_disk(stack: Stack, columns: Array) -> Any:
    """Return a (chain, draw, ...) array, each read of which is a pass over the table."""
    return indexing.LazilyIndexedArray(_Columns(stack, columns))


class _Columns(BackendArray):
    def __init__(self, stack: Stack, columns: Array) -> None:
        self.stack, self.columns, self.shape = stack, columns, (*stack.rows.shape, *columns.shape)
        self.dtype = np.dtype(object if columns.flat[0] in stack.schema.text else np.float64)

    def __getitem__(self, key: Any) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> Array:
        rows = np.arange(len(self.stack.order)).reshape(self.shape[:2])[key[:2]]
        columns = np.asarray(self.columns[key[2:]])
        cells = self.stack.read(np.ravel(rows), columns.ravel().tolist())
        return side_by_side(columns, cells).reshape(rows.shape + columns.shape)


class RowReader:
    """Reads some rows of many variables in one pass, and keeps the last that it read."""

    def __init__(self, stack: Stack, columns: Mapping[str, Mapping[str, Array]]) -> None:
        self.stack, self.columns = stack, columns
        self._last: tuple[Array, ByGroup] = np.empty(0, int), {}

    def __call__(self, rows: Array) -> ByGroup:
        """Return the (row, ...) values of every variable."""
        every = {k for group in self.columns.values() for v in group.values() for k in v.flat}
        if every and not np.array_equal(rows, self._last[0]):
            cells = self.stack.read(rows, sorted(every))
            self._last = (
                rows,
                {
                    group: {
                        name: side_by_side(columns, cells) for name, columns in variables.items()
                    }
                    for group, variables in self.columns.items()
                },
            )
        return self._last[1]
