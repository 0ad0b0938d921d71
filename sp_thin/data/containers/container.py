"""ArviZ containers as plain groups. The only code that knows the two ArviZ generations."""

import warnings
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.row_table import (
    SAMPLE_DIMS,
    STACKED_DIMS,
    RowTable,
    as_grid,
    pooled,
    warn_of_unequal_chains,
)
from sp_thin.data.containers.table_metadata import Table
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.foreign import is_instance
from sp_thin.runtime.spelling import in_command, option
from sp_thin.types import Array

ROOT = "/"


@dataclass(frozen=True)
class Groups:
    """Datasets by name, and the container they came in."""

    datasets: dict[str, xr.Dataset]
    attrs: dict[Any, Any] = field(default_factory=dict)
    kind: type | None = None  # None is the installed ArviZ's own
    name: str | None = None
    table: Table | None = None
    # In a result of real draws, the input's own chain and counter columns.
    labels: dict[str, Array] = field(default_factory=dict)
    is_positional: bool = False  # whether only their place says which axes are chains and draws

    _grids: dict[str, tuple[xr.Dataset, RowTable | None]] = field(default_factory=dict, init=False)
    # For a group and one that is tied to it: its stored row for each of the first's, if certain.
    matches: dict[tuple[str, str], Array | None] = field(default_factory=dict, init=False)

    def stored(self, group: str) -> tuple[xr.Dataset, RowTable | None]:
        """Return any group as it is stored, and its rows if it has any."""
        if group not in self._grids:
            dataset, rows = self.datasets[group], self.table and self.table.rows
            self._grids[group] = (dataset, rows) if rows else as_grid(dataset)
        return self._grids[group]

    def rows(self, group: str) -> RowTable:
        """Return the rows of a group that has draws."""
        return self.stored(group)[1] or RowTable.of_grid(self.draws(group))

    def draws(self, group: str, what: str = "The data") -> xr.Dataset:
        """Return a group, with the dims chain and draw."""
        if group not in self.datasets:
            raise ValueError(
                f"{what} has no group {group!r}. It has {listed(self.datasets) or 'none'}; "
                f"name the one with the draws in {option('group')}."
            )
        dataset, _ = self.stored(group)
        if not all(dim in dataset.dims for dim in SAMPLE_DIMS):
            raise ValueError(
                f"Group {group!r} has the dims {listed(dataset.dims) or 'none'}; "
                "it needs 'chain' and 'draw'."
            )
        if not dataset.sizes["chain"] * dataset.sizes["draw"]:
            raise ValueError(f"Group {group!r} has no draws.")
        return dataset

    def unread(self, group: str) -> Collection[str]:
        """Return a table's variables that take a pass over the file to read, however little."""
        return self.table.unread.get(group, ()) if self.table else ()

    def names(self) -> set[Hashable]:
        """Return the name of every variable, coordinate and column of the input."""
        stored = (name for dataset in self.datasets.values() for name in dataset.variables)
        return {*stored, *(self.table.order if self.table else ())}

    def require_packable(self) -> None:
        """Refuse, before the work, a name that the container could not hold."""
        names = [name for d in self.datasets.values() for name in d.variables if "/" in str(name)]
        if names and issubclass(self.kind or _installed_kind(), xr.DataTree):
            raise ValueError(
                f"{listed(dict.fromkeys(names))} cannot be a name in ArviZ's DataTree, where a '/' "
                "would start a group. Rename it; the command sp-thin can also write it to .csv."
            )

    def packed(self) -> Any:
        """Return the groups in their container."""
        kind: Any = self.kind or _installed_kind()
        if issubclass(kind, xr.DataTree):
            root = self.datasets.get(ROOT, xr.Dataset()).assign_attrs(self.attrs)
            return xr.DataTree.from_dict({**self.datasets, ROOT: root}, name=self.name)
        # InferenceData is flat, and has no variables of its own.
        flat = {name.replace("/", "_").strip("_") or "root": d for name, d in self.datasets.items()}
        return kind(attrs=self.attrs, **flat)


@cache
def is_new_arviz() -> bool:
    """Tell whether ArviZ 1.x is installed, and not 0.23."""
    return int(version("arviz").split(".")[0]) >= 1


@cache
def arviz_part(name: str) -> Any:
    """Import one package of ArviZ 1.x, such as `arviz_base`, or else the whole of ArviZ 0.23."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of the next generation
        return import_module(name if is_new_arviz() else "arviz")


def _installed_kind() -> type:
    return xr.DataTree if is_new_arviz() else arviz_part("arviz").InferenceData


def counted_ticks(size: int) -> Array:
    """Return the labels of an unlabelled dim, starting at ArviZ's `data.index_origin`.

    The command counts from 0, and so need not spend seconds on importing ArviZ.
    """
    origin = 0 if in_command() else arviz_part("arviz_base").rcParams["data.index_origin"]
    return origin + np.arange(size)


def unpack(data: Any, group: str) -> Groups:
    """Return the groups of a container. Bare draws become the group `group`."""
    if isinstance(data, Groups):
        return data
    if isinstance(data, xr.DataTree):
        return unpack_tree(data, group, xr.DataTree)
    if is_instance(data, "arviz", "InferenceData"):
        return Groups({name: data[name] for name in data.groups()}, dict(data.attrs), type(data))
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="x" if data.name is None else data.name)
    if isinstance(data, xr.Dataset):
        return Groups({group: data})
    if isinstance(data, Mapping):
        labelled = {k: values for k, values in data.items() if isinstance(values, xr.DataArray)}
        if not any(map(_names_its_draws, labelled.values())):
            return Groups({group: dataset_of(data)}, is_positional=True)
        plain = dataset_of({name: data[name] for name in data if name not in labelled})
        plain = plain.drop_vars(SAMPLE_DIMS, errors="ignore")
        return Groups({group: xr.Dataset({k: labelled.get(k, plain.get(k)) for k in data})})
    if isinstance(data, tuple | list):
        way = "its ._asdict()" if hasattr(data, "_asdict") else "dict(zip(names, arrays))"
        raise TypeError(
            f"A {type(data).__name__} must hold only paths or only DataFrames. For arrays, pass a "
            f"dict with one (chain, draw, ...) array for each variable, such as {way}."
        )
    raise TypeError(
        "Expected an InferenceData, DataTree, Dataset, dict of (chain, draw, ...) arrays, "
        f"DataFrame, CmdStanPy fit or path, not {type(data).__name__}. For an (N, p) array, use "
        "support_points or select_draws."
    )


def _names_its_draws(values: xr.DataArray) -> bool:
    return "draw" in {*values.dims, *values.coords} or not set(STACKED_DIMS).isdisjoint(values.dims)


def unpack_tree(tree: xr.DataTree, group: str, kind: type | None) -> Groups:
    """Return a tree's nodes by path. A tree without children is one group."""
    if not tree.children and tree.data_vars:
        return Groups({group: tree.to_dataset()}, kind=kind)
    datasets = {}
    for node in tree.subtree:
        dataset = node.to_dataset()
        # Every node inherits a root's `draw` coordinate, which would clash with the result's.
        used = {dim for variable in dataset.data_vars.variables.values() for dim in variable.dims}
        dataset = dataset.drop_dims([d for d in SAMPLE_DIMS if d in dataset.dims and d not in used])
        if node is not tree:
            datasets[node.relative_to(tree)] = dataset
        elif dataset.variables:
            datasets[ROOT] = dataset
    return Groups(datasets, dict(tree.attrs), kind, tree.name)


def dataset_of(arrays: Mapping[Any, Any]) -> xr.Dataset:
    """Label (chain, draw, ...) arrays as ArviZ does. One dimension is one chain."""
    for name, values in arrays.items():
        _require_flat(name, values)
    if any(map(_is_ragged, arrays.values())):
        return _of_ragged(arrays)
    variables, shape = {}, None
    for name, values in arrays.items():
        if np.ma.is_masked(values):
            raise ValueError(f"{name!r} has masked entries; fill or drop them first.")
        array = (
            values
            if hasattr(values, "dask") and not hasattr(values, "dims")
            else np.asarray(values)
        )
        array = array[None] if array.ndim == 1 else array
        shape = shape or array.shape[:2]
        if array.ndim < 2 or array.shape[:2] != shape:
            raise ValueError(
                f"{name!r} has shape {np.shape(values)}; every array must start with the same "
                "(chain, draw) sizes. For draws of one chain, add that axis: values[None]."
            )
        dims = (*SAMPLE_DIMS, *(f"{name}_dim_{axis}" for axis in range(array.ndim - 2)))
        variables[name] = (dims, array)
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {k: (np.arange if k in SAMPLE_DIMS else counted_ticks)(n) for k, n in dataset.sizes.items()}
    )


def _require_flat(name: Hashable, values: Any) -> None:
    """Refuse a dict within the dict, and a tuple of arrays that have chains of their own."""
    if isinstance(values, Mapping):
        raise TypeError(
            f"{name!r} holds a dict. Flatten it to one array for each name, as with "
            "pandas.json_normalize(data).iloc[0].to_dict(), or if it is the posterior, pass "
            f"data[{name!r}]."
        )
    shapes = [np.shape(part) for part in values] if isinstance(values, tuple) else []
    has_chains = any(len(shape) > 1 and shape[0] < shape[1] for shape in shapes)
    if has_chains or hasattr(values, "_asdict") or len({shape[1:] for shape in shapes}) > 1:
        raise TypeError(
            f"{name!r} holds a tuple. Flatten it, so that each of its arrays has a name of its own "
            "in the dict. If they are chains, make it a list."
        )


def _is_ragged(values: Any) -> bool:
    """Tell whether these are chains of unequal length."""
    is_nested = isinstance(values, np.ndarray) and values.dtype == object and values.ndim == 1
    if not (isinstance(values, list | tuple) or is_nested) or not len(values):
        return False
    return hasattr(values[0], "__len__") and len({np.shape(chain)[:1] for chain in values}) > 1


def _of_ragged(arrays: Mapping[Any, Any]) -> xr.Dataset:
    """Return chains of unequal length one after another, with each draw's labels."""
    lengths = next(
        [np.shape(k)[0] if np.ndim(k) else 0 for k in values]
        for values in arrays.values()
        if _is_ragged(values)
    )
    for name, values in arrays.items():
        shapes = [np.shape(chain) for chain in values] if np.iterable(values) else []
        fits = [shape[:1] for shape in shapes] == [(length,) for length in lengths]
        if not (fits and min(lengths)) or len({shape[1:] for shape in shapes}) > 1:
            raise ValueError(
                f"{name!r} must be a list of chains of {listed(lengths)} draws, none empty, "
                "and every draw of one shape."
            )
    warn_of_unequal_chains(lengths)
    places = range(len(lengths))
    chains = (dataset_of({name: [values[k]] for name, values in arrays.items()}) for k in places)
    return pooled([chain.isel(chain=0) for chain in chains], places)


def ticks_of(dataset: xr.Dataset, dim: Hashable) -> Array:
    """Return a dim's labels, or 0, 1, ... `dataset[dim]` would visit every variable."""
    if dim in dataset.variables:
        return dataset.variables[dim].values
    return np.arange(dataset.sizes[dim])
