"""Labelled variables to one (N, p) matrix, chain after chain, and points back to variables."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import ticks_of
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.label_order import order_of
from sp_thin.data.containers.reading import read_draws, read_grid
from sp_thin.data.containers.row_table import SAMPLE_DIMS, RowTable
from sp_thin.data.containers.table_metadata import Table
from sp_thin.data.containers.tied_groups import one_chain
from sp_thin.data.containers.var_names import is_numeric, sampled_names
from sp_thin.numerics.matrix.scaling import Scaling
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Elements that one thread copies at a time.
COPY_ELEMENTS = 2**20


class Layout:
    """Where each chosen variable lies among the columns. A complex number takes two.

    The matrix has the kept `rows`, by default all. `table` is the origin of the posterior, if it
    was read from one. Array cells that are NaN in every draw are held as constant zeros.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        names: Sequence[Hashable],
        rows: KeptRows | None = None,
        table: Table | None = None,
    ) -> None:
        self.dataset, self.table, self.rows = (
            dataset,
            table,
            rows or KeptRows.of(RowTable.of_grid(dataset)),
        )
        self.held = table.held[1] if table and table.held and table.held[0] == names else None
        self.chains, self.size = len(self.rows.starts), int(self.rows.lengths.sum())
        self.variables: dict[Hashable, Variable] = {}
        self.width = 0
        for name in names:
            if is_numeric(source := dataset.variables[name]):
                shape = [size for dim, size in source.sizes.items() if dim not in SAMPLE_DIMS]
                shape += [2] * (source.dtype.kind == "c")
                self.variables[name] = Variable(str(name), self.width, tuple(shape))
                self.width += math.prod(shape)
        if not self.width:
            raise ValueError(
                f"Nothing varies: the variables chosen ({listed(names) or 'none'}) hold no "
                f"numbers for each draw. Choose other {option('var_names')} or another group."
            )
        dtypes = [np.empty(0, dataset.variables[name].dtype).real.dtype for name in self.variables]
        narrow = all(np.can_cast(dtype, np.float32) for dtype in dtypes)
        self.dtype = np.dtype(np.float32 if narrow else np.float64)

    @property
    def nbytes(self) -> int:
        """The size of the matrix."""
        return self.size * self.width * self.dtype.itemsize

    def filled(self) -> list[Hashable]:
        """Return the variables that have any columns."""
        return [name for name, place in self.variables.items() if math.prod(place.shape)]

    def ordered(self, name: Hashable) -> xr.Variable:
        """Return a variable as (chain, draw, ...)."""
        return self.dataset.variables[name].transpose(*SAMPLE_DIMS, ...)

    def element(self, name: Hashable, cell: int) -> Array:
        """Return one element of a real variable, counted in C order, for each stored row."""
        at = np.unravel_index(cell, self.variables[name].shape)
        return self.ordered(name)[:, :, *at].values.ravel()

    @cached_property
    def missing(self) -> Array:
        """The columns that are NaN in the first draw, and are cells of an array that is not."""
        first = self.rows.starts[0]
        gaps = np.isnan(self._stored(first, first + 1)[0])
        for place in self.variables.values() if gaps.any() else ():
            if gaps[place.columns].all() and not place.name.endswith("]"):
                gaps[place.columns] = False
        return np.flatnonzero(gaps)

    @property
    def is_view(self) -> bool:
        """Whether `matrix` needs no copy of draws that are in memory."""
        whole = self.size == self.dataset.sizes["chain"] * self.dataset.sizes["draw"]
        return whole and (self.held is not None or len(self.filled()) == 1)

    def matrix(self) -> Array:
        """Return the matrix, which may be a view of the data: do not write to it."""
        if self.held is not None:
            return filled_in(self.rows.take(self.held), self.missing)
        shape, names = [self.dataset.sizes[dim] for dim in SAMPLE_DIMS], self.filled()
        grids = (read_grid(self.dataset.variables[k], *map(slice, shape)) for k in names)
        if len(names) == 1:
            out = np.ascontiguousarray(as_columns(next(grids)), self.dtype)
        else:
            out = np.empty((*shape, self.width), self.dtype)
        for name, grid in zip(names, grids, strict=False):
            values, place = as_columns(grid), out[:, :, self.variables[name].columns]
            parts = slices(shape[1], COPY_ELEMENTS // values[:, 0].size)
            spread(lambda pair: np.copyto(*pair), [(place[:, k], values[:, k]) for k in parts])
        return filled_in(self.rows.take(out.reshape(-1, self.width)), self.missing)

    def read(self, start: int, stop: int) -> Array:
        """Return consecutive rows of one chain, which may be a view of the data."""
        first = self.rows.stored(np.array(start))
        return filled_in(self._stored(first, first + stop - start), self.missing)

    def _stored(self, start: Any, stop: Any) -> Array:
        if self.held is not None:
            return self.held[start:stop]
        parts = [read_draws(self.dataset.variables[k], start, stop) for k in self.filled()]
        parts = [as_columns(part[None])[0] for part in parts]
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0], self.dtype)
        return np.concatenate(parts, axis=1, dtype=self.dtype)

    def spellings(self) -> list[str]:
        """Return each column as the input spells it: a table's header, or else its label."""
        if self.table is None:
            return self.labels()
        headers = self.table.headers["posterior"]
        return [header for name in self.variables for header in headers[str(name)].flat]

    def labels(self) -> list[str]:
        """Return each column's label, as ArviZ writes it."""
        labels = []
        for name, place in self.variables.items():
            dims = [dim for dim in self.dataset.variables[name].dims if dim not in SAMPLE_DIMS]
            ticks = [[str(tick) for tick in ticks_of(self.dataset, dim)] for dim in dims]
            ticks += [["real", "imag"]] * (len(place.shape) - len(dims))
            labels += [f"{name}[{', '.join(at)}]" if at else str(name) for at in product(*ticks)]
        return labels

    def holding(self, columns: Array) -> list[str]:
        """Return the names of the variables with any of the marked columns."""
        return [place.name for place in self.variables.values() if columns[place.columns].any()]

    def place_of(self, stored: int) -> str:
        """Say where a stored row stands in the input."""
        if self.table:
            source, line = self.table.locate(stored)
            return f"{line} of {source}"
        chain, draw = (labels[0] for labels in self.rows.table.labels(np.array([stored])).values())
        return f"at chain {chain}, draw {draw}"

    def require_finite(self, scaling: Scaling) -> None:
        """Refuse NaN and inf, naming their variables and the first place."""
        if not (names := self.holding(scaling.nonfinite())):
            return
        columns = np.flatnonzero(scaling.nonfinite())
        gaps, (stored, value) = self._gaps(columns)
        chain, draw = (labels[0] for labels in self.rows.table.labels(np.array([stored])).values())
        remedy, starts = "Correct or remove such draws", self.rows.table.starts
        count = int((gaps - starts[np.searchsorted(starts, gaps, side="right") - 1]).max()) + 1
        if np.isin(gaps, self.rows.starts).any() and count <= max(self.rows.lengths.min() / 10, 1):
            remedy += f", as with {option('burn_in', count)}"
        if len(names) < len(self.filled()):
            chosen = ["~" + name for name in names]
            if len(self.variables) < len(sampled_names(self.dataset)):
                # To exclude only these would bring back those that were left out already.
                chosen = [str(name) for name in self.variables if str(name) not in names]
            remedy += f", or leave the variable out with {option('var_names', chosen)}"
        column = self.spellings()[columns[0]]
        if self.table:
            source, line = self.table.locate(stored)
            raise ValueError(
                f"{source} has {'a missing value (NaN)' if np.isnan(value) else value} {line} in "
                f"column {column!r} (chain {chain}, draw {draw}). {remedy}."
            )
        raise ValueError(
            f"There is NaN or inf in {listed(names)}, first in {column!r} {self.place_of(stored)}. "
            f"{remedy}."
        )

    def _gaps(self, columns: Array) -> tuple[Array, tuple[int, float]]:
        """Return the stored rows with NaN or inf, and the first column's first such cell."""
        rows, firsts = [], []
        for start, stop in zip(self.rows.starts, self.rows.stops, strict=True):
            for part in slices(stop - start, 4 * COPY_ELEMENTS // self.width):
                values = self._stored(start + part.start, start + part.stop)[:, columns]
                gaps = ~np.isfinite(values)
                rows.append(start + part.start + np.flatnonzero(gaps.any(axis=1)))
                for row in np.flatnonzero(gaps[:, 0])[:1]:
                    firsts.append((start + part.start + row, values[row, 0]))
        if not firsts:
            raise ValueError("The draws changed while they were being read; try again.")
        return np.concatenate(rows), firsts[0]

    def as_stored(self, points: Array) -> Array:
        """Return points with the rounding that their variables' dtypes give them."""
        stored = points.astype(np.float64)
        for name, place in self.variables.items():
            if (dtype := self.dataset.variables[name].dtype).kind in "fc":
                stored[:, place.columns] = stored[:, place.columns].astype(np.finfo(dtype).dtype)
        return stored

    def as_draws(self, points: Array) -> xr.Dataset:
        """Return points as one chain of the chosen variables, with their labels."""
        return one_chain(self.dataset, self.rebuild(points), len(points))

    def rebuild(self, points: Array) -> dict[Hashable, xr.Variable]:
        """Return the variables for one chain of points, in their own dtypes and dim orders."""
        variables, points = {}, points.copy()
        points[:, self.missing] = np.nan
        for name, place in self.variables.items():
            source = self.dataset.variables[name]
            values = place.of(points)[None]
            if source.dtype.kind == "c":
                values = values[..., 0] + 1j * values[..., 1]
            dims = (*SAMPLE_DIMS, *(dim for dim in source.dims if dim not in SAMPLE_DIMS))
            # float64 cannot hold every int64, so constants are copied from the first draw.
            if source.dtype.kind in "biu":
                first = read_draws(source, self.rows.starts[0], self.rows.starts[0] + 1)
                same = values == first
                values = np.where(same, first, np.where(same, 0, values).astype(source.dtype))
            rebuilt = xr.Variable(dims, values.astype(source.dtype), dict(source.attrs))
            variables[name] = rebuilt.transpose(*source.dims)
        return variables


def filled_in(values: Array, missing: Array) -> Array:
    """Return rows with 0 for NaN in the `missing` columns. A number there turns into NaN."""
    if not len(missing):
        return values
    values = values.copy()
    values[:, missing] = np.where(np.isnan(values[:, missing]), 0, np.nan)
    return values


def as_columns(values: Any) -> Any:
    """Return a NumPy or Dask (chain, draw, ...) array as (chain, draw, column)."""
    if values.dtype.kind == "c":
        values = np.stack([values.real, values.imag], axis=-1)
    return values.reshape(*values.shape[:2], math.prod(values.shape[2:]))


def aligned(other: xr.Dataset, like: xr.Dataset, dims: Sequence[Hashable], what: str) -> xr.Dataset:
    """Return `other` with its labels along `dims` in the order of `like`'s."""
    for dim in dims:
        ours, theirs = like.indexes.get(dim), other.indexes.get(dim)
        if ours is None or theirs is None:
            fits = like.sizes[dim] == other.sizes.get(dim)
        elif fits := (order := order_of(ours, theirs)) is not None:
            other = other if ours.equals(theirs) else other.isel({dim: order})
        if not fits:
            raise ValueError(
                f"{what} and the data differ along {dim!r}; give both the same labels."
            )
    return other
