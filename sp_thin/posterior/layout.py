"""Labelled variables to one (N, p) matrix, chain after chain, and points back to variables."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.posterior.container import SAMPLE_DIMS
from sp_thin.posterior.selection import is_numeric
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.runtime.threads import slices, spread
from sp_thin.sample.scaling import Scaling
from sp_thin.sample.variable import Variable
from sp_thin.types import Array

# Elements that one thread copies at a time.
COPY_ELEMENTS = 2**20


class Layout:
    """Where each chosen variable lies among the columns. A complex number takes two.

    `held` is the matrix, if the variables are already views of one.
    """

    def __init__(
        self, dataset: xr.Dataset, names: Sequence[Hashable], held: Array | None = None
    ) -> None:
        self.dataset, self.held = dataset, held
        self.chains, self.draws = dataset.sizes["chain"], dataset.sizes["draw"]
        self.size = self.chains * self.draws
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

    def matrix(self) -> Array:
        """Return the matrix, which may be a view of the data: do not write to it."""
        if self.held is not None:
            return self.held
        names = self.filled()
        if len(names) == 1:
            whole = as_columns(self._values(names[0])).reshape(self.size, self.width)
            return np.ascontiguousarray(whole, self.dtype)
        out = np.empty((self.chains, self.draws, self.width), self.dtype)
        for name in names:
            values, place = as_columns(self._values(name)), out[:, :, self.variables[name].columns]
            parts = slices(self.draws, COPY_ELEMENTS // values[:, 0].size)
            spread(lambda pair: np.copyto(*pair), [(place[:, k], values[:, k]) for k in parts])
        return out.reshape(self.size, self.width)

    def _values(self, name: Hashable) -> Array:
        source = self.dataset.variables[name]
        if source._in_memory:
            return self.ordered(name).values
        # Through a slice, so that a lazily opened variable does not keep what is read.
        return source.isel(draw=slice(0, self.draws)).compute().transpose(*SAMPLE_DIMS, ...).values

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

    def require_finite(self, scaling: Scaling) -> None:
        """Refuse NaN and inf, naming their variables."""
        if names := self.holding(scaling.nonfinite()):
            raise ValueError(
                f"There is NaN or inf in {listed(names)}. Exclude it with "
                f"{option('var_names', ['~' + name for name in names[:8]])}, or drop those draws."
            )

    def rebuild(self, points: Array) -> dict[Hashable, xr.Variable]:
        """Return the variables for one chain of points, in their own dtypes and dim orders."""
        variables = {}
        for name, place in self.variables.items():
            source = self.dataset.variables[name]
            values = place.of(points)[None]
            if source.dtype.kind == "c":
                values = values[..., 0] + 1j * values[..., 1]
            dims = (*SAMPLE_DIMS, *(dim for dim in source.dims if dim not in SAMPLE_DIMS))
            # float64 cannot hold every int64, so constants are copied from the first draw.
            if source.dtype.kind in "biu":
                first = source.isel(chain=[0], draw=[0]).transpose(*dims).values
                same = values == first
                values = np.where(same, first, np.where(same, 0, values).astype(source.dtype))
            rebuilt = xr.Variable(dims, values.astype(source.dtype), dict(source.attrs))
            variables[name] = rebuilt.transpose(*source.dims)
        return variables


def ticks_of(dataset: xr.Dataset, dim: Hashable) -> Array:
    """Return a dim's labels, or 0, 1, ... `dataset[dim]` would visit every variable."""
    if dim in dataset.variables:
        return dataset.variables[dim].values
    return np.arange(dataset.sizes[dim])


def as_columns(values: Any) -> Any:
    """Return a NumPy or Dask (chain, draw, ...) array as (chain, draw, column)."""
    if values.dtype.kind == "c":
        values = np.stack([values.real, values.imag], axis=-1)
    return values.reshape(*values.shape[:2], math.prod(values.shape[2:]))


def aligned(other: xr.Dataset, like: xr.Dataset, dims: Sequence[Hashable], what: str) -> xr.Dataset:
    """Return `other` with its labels along `dims` in the order of `like`'s."""
    for dim in dims:
        ours, theirs = like.indexes.get(dim), other.indexes.get(dim)
        same_size = like.sizes[dim] == other.sizes.get(dim)
        if same_size and (ours is None or theirs is None or ours.equals(theirs)):
            continue
        if not (same_size and ours.is_unique and ours.isin(theirs).all()):  # type: ignore[union-attr]
            raise ValueError(
                f"{what} and the data differ along {dim!r}; give both the same labels."
            )
        other = other.sel({dim: ours})
    return other
