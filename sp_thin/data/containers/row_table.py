"""One table of an input's rows: the chain, the draw and the input's own label of each.

Whatever its form, an input is *stored* as a (chain, draw) grid, and a *stored row* counts through
that grid. Chains that fill no grid lie one after another in a grid of one chain.
"""

from collections.abc import Hashable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

SAMPLE_DIMS = ("chain", "draw")
# The dims that ArviZ stacks draws along. One of any other name is known by its chain and draw.
STACKED_DIMS = ("sample", "__sample__")
# A run has at least this many rows on average. Labels that step back more often have no order.
MIN_RUN = 10


class Inner(Enum):
    """Names for the package's own dims and variables. No string equals them, so none clashes."""

    ROW = auto()  # a dim along draws or points
    ALONE = auto()  # the one array of a dataset


class RowTable(NamedTuple):
    """The chain, draw and label of each stored row. A label is None if the input has none."""

    shape: tuple[int, int]
    starts: Array  # the stored row at which each chain begins
    size: int  # the input's rows
    chain: Array | None = None  # these two broadcast to `shape`
    draw: Array | None = None
    row_labels: pd.Index | None = None  # an index or row labels, in the input's order
    origins: Array | None = None  # the input's row behind each stored row, where they differ
    flat: bool = False  # whether the input was one sequence of rows, and no grid
    counted: bool = False  # whether the draws are in the input's order, for want of a counter

    @classmethod
    def of_grid(cls, dataset: xr.Dataset) -> "RowTable":
        """Return the rows of a (chain, draw) grid as they lie."""
        chains, draws = (dataset.sizes[dim] for dim in SAMPLE_DIMS)
        chain, draw = (dataset.variables.get(dim) for dim in SAMPLE_DIMS)
        return cls(
            (chains, draws),
            np.arange(chains) * draws,
            chains * draws,
            None if chain is None else chain.values[:, None],
            None if draw is None else draw.values[None],
        )

    @classmethod
    def of_chains(cls, chains: list[Array], size: int, chain: Array, draw: Array) -> "RowTable":
        """Return the rows of a flat input, given each chain's, and the labels in that order."""
        lengths = np.array([len(rows) for rows in chains])
        origins, starts = np.concatenate(chains), np.cumsum(lengths) - lengths
        shape = (1, len(origins)) if np.ptp(lengths) else (len(lengths), int(lengths[0]))
        chain, draw = chain.reshape(shape), draw.reshape(shape)
        chain = chain[:, :1] if (chain == chain[:, :1]).all() else chain
        draw = draw[:1] if (draw == draw[:1]).all() else draw
        return cls(shape, starts, size, chain, draw, None, origins, True)

    @property
    def is_grid(self) -> bool:
        """Whether each label runs along one axis of the stored grid."""
        by_chain = self.chain is None or self.chain.shape[1] == 1
        return by_chain and (self.draw is None or len(self.draw) == 1)

    @property
    def is_in_order(self) -> bool:
        """Whether no label casts doubt on the order of the draws within a chain."""
        rows = np.arange(self.shape[0] * self.shape[1])
        counter = self.labels(rows)["draw"]
        if self.row_labels is not None and self.row_labels.dtype.kind in "iu" and self.counted:
            counter = self.row_labels.to_numpy()[self.input_rows()]
        rises = counter[1:] > counter[:-1] if counter.dtype.kind in "iufM" else rows[1:] > 0
        return bool(np.delete(rises, self.starts[1:] - 1).all())

    def repeats_labels(self) -> bool:
        """Tell whether two neighbours in one chain have the same draw label."""
        if self.draw is None or self.counted:
            return False
        same = self.draw[:, 1:] == self.draw[:, :-1]
        if not same.any():
            return False
        labels = np.broadcast_to(self.draw, self.shape).ravel()
        return bool(np.delete(labels[1:] == labels[:-1], self.starts[1:] - 1).any())

    def input_rows(self) -> Array:
        """Return the input's row behind each stored row."""
        return np.arange(self.size) if self.origins is None else self.origins

    def labels(self, stored: Array) -> dict[str, Array]:
        """Return the chain and the draw of some stored rows. Unlabelled ones count from 0."""
        places = np.divmod(stored, self.shape[1])
        given = zip(SAMPLE_DIMS, (self.chain, self.draw), places, strict=True)
        return {
            dim: place if labels is None else np.broadcast_to(labels, self.shape)[places]
            for dim, labels, place in given
        }

    def index_labels(self, stored: Array) -> dict[str, Array]:
        """Return the input's own labels of some stored rows, by level. "" is a nameless one.

        Levels that say no more than the chain, the draw or the position are left out.
        """
        if self.row_labels is None or self.row_labels.equals(pd.RangeIndex(self.size)):
            return {}
        labels, by_level = self.row_labels[self.input_rows()[stored]], {}
        for level, name in enumerate(labels.names):
            if name not in SAMPLE_DIMS:
                values = labels.get_level_values(level)
                plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufM"
                name = f"label_{level + 1}" * bool(level) if name is None else str(name)
                by_level[name] = (
                    values.to_numpy() if plain else np.array([*map(str, values)], object)
                )
        return by_level

    def ticks(self) -> dict[str, Array]:
        """Return the coordinates of the stored grid: the labels, where they run along it."""
        chain, draw = np.arange(self.shape[0]), np.arange(self.shape[1])
        if self.chain is not None and self.chain.shape[1] == 1:
            chain = self.chain[:, 0] if pd.Index(self.chain[:, 0]).is_unique else chain
        if self.draw is not None and len(self.draw) == 1 and len(self.starts) == self.shape[0]:
            draw = self.draw[0]
        return {"chain": chain, "draw": draw}


def warn_of_unequal_chains(lengths: Sequence[int]) -> None:
    """Warn if chains that are pooled differ in length."""
    if min(lengths) < max(lengths):
        warn(
            f"The chains differ in length ({min(lengths)} to {max(lengths)} draws), and every draw "
            "counts equally. Check that no file or chain was cut short by mistake."
        )


def pooled(chains: Sequence[xr.Dataset], labels: Sequence[Hashable]) -> xr.Dataset:
    """Return chains of any lengths one after another, with each draw's chain and draw."""
    indexes = [chain.get_index("draw") for chain in chains]
    flat = xr.concat(
        [chain.drop_vars(SAMPLE_DIMS, errors="ignore") for chain in chains],
        "draw",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="override",
    ).rename(draw=STACKED_DIMS[1])
    chain = np.repeat(np.array(labels), [len(index) for index in indexes])
    ticks = {"chain": chain, "draw": np.concatenate(indexes)}
    return flat.assign_coords({dim: (STACKED_DIMS[1], values) for dim, values in ticks.items()})


def rows_by_label(labels: Array) -> list[Array]:
    """Return the rows that have each label, in the order of the labels."""
    codes = pd.factorize(labels, sort=True)[0]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def runs_of(counter: Array) -> list[Array]:
    """Return the rows of each run of a counter, in the counter's order.

    A counter that starts again marks a new run, and runs are never interleaved by a sort.
    """
    if counter.dtype.kind not in "iufM":
        return [np.arange(len(counter))]
    starts = np.flatnonzero(counter[1:] < counter[:-1]) + 1
    if len(starts) and (index := pd.Series(counter)).is_unique:
        starts = starts[:0]
    elif len(starts) and MIN_RUN * (len(starts) + 1) > len(counter):
        # Runs that were each shuffled show in how often a label has come before.
        repeats = np.diff(index.groupby(counter).cumcount())
        starts = np.flatnonzero(repeats) + 1 if (repeats >= 0).all() else starts[:0]
    runs = np.split(np.arange(len(counter)), starts)
    return [rows[np.argsort(counter[rows], kind="stable")] for rows in runs]


def stacked_dim(dataset: xr.Dataset) -> Hashable | None:
    """Return the one dim that a dataset's draws run along, if they are no grid."""
    if "draw" in dataset.dims:
        return None
    labelled = dataset.variables["draw"].dims if "draw" in dataset.coords else ()
    return next((dim for dim in (*labelled[:1], *STACKED_DIMS) if dim in dataset.dims), None)


def as_grid(dataset: xr.Dataset, dim: Hashable | None = None) -> tuple[xr.Dataset, RowTable | None]:
    """Return a dataset as it is stored, and its rows if it has any. `dim` is one to unstack."""
    if (dim := stacked_dim(dataset) if dim is None else dim) is not None:
        return _unstacked(dataset, dim)
    if "draw" not in dataset.dims:
        return dataset, None
    if "chain" in dataset.dims:
        rows = RowTable.of_grid(dataset)
    else:  # one chain was selected
        label = dataset["chain"].values if "chain" in dataset.coords else np.empty(0)
        dataset = dataset.drop_vars("chain", errors="ignore")
        sampled = {k: v.expand_dims("chain") for k, v in dataset.items() if "draw" in v.dims}
        dataset = dataset.assign(sampled).assign_coords(chain=[0 if label.ndim else label.item()])
        rows = RowTable.of_grid(dataset)
        rows = rows._replace(chain=None) if label.ndim else rows
    if (counter := rows.draw) is None or not rows.size:
        return dataset, rows
    runs, firsts = runs_of(counter[0]), rows.starts[:, None]
    order, lengths = np.concatenate(runs), np.array([len(run) for run in runs])
    rows = rows._replace(starts=(firsts + np.cumsum(lengths) - lengths).ravel())
    if (np.diff(order) == 1).all():
        return dataset, rows
    rows = rows._replace(draw=counter[:, order], origins=(firsts + order).ravel())
    return dataset.isel(draw=order), rows


def flat_rows(
    size: int, chain: Array | None, draw: Array | None, index: pd.Index | None
) -> RowTable:
    """Return the rows of a flat input. They are arranged by its labels only if it has `chain`."""
    if chain is None:
        labels = None if draw is None else draw[None]
        return RowTable(
            (1, size), np.zeros(1, np.intp), size, None, labels, index, None, True, True
        )
    chains = rows_by_label(chain)
    if draw is not None:
        chains = [rows[run] for rows in chains for run in runs_of(draw[rows])]
    order = np.concatenate(chains)
    table = RowTable.of_chains(chains, size, chain[order], (chain if draw is None else draw)[order])
    return table._replace(
        row_labels=index, draw=None if draw is None else table.draw, counted=draw is None
    )


def _unstacked(dataset: xr.Dataset, dim: Hashable) -> tuple[xr.Dataset, RowTable]:
    coords = (dataset.coords.variables.get(name) for name in SAMPLE_DIMS)
    chain, draw = (
        None if coord is None or coord.dims != (dim,) else coord.values for coord in coords
    )
    index = dataset.indexes.get(dim)
    if index is None and chain is None and draw is not None:
        index = pd.Index(draw, name="draw")
    rows = flat_rows(dataset.sizes[dim], chain if dataset.sizes[dim] else None, draw, index)
    in_order = rows.origins is None or (np.diff(rows.origins) == 1).all()

    def regridded(variable: xr.Variable) -> xr.Variable:
        variable = variable.to_base_variable().transpose(dim, ...)
        data = (variable if in_order else variable[rows.input_rows()]).data
        data = data.reshape(*rows.shape, *variable.shape[1:])
        return xr.Variable((*SAMPLE_DIMS, *variable.dims[1:]), data, variable.attrs)

    fixed = dataset.drop_dims([dim]).drop_vars(SAMPLE_DIMS, errors="ignore")
    labels = {dim, *SAMPLE_DIMS, *(index.names if isinstance(index, pd.MultiIndex) else ())}
    variables = {
        name: regridded(variable) if dim in variable.dims else variable
        for name, variable in dataset.variables.items()
        if name not in labels and name not in fixed.coords
    }
    grid = xr.Dataset(variables, rows.ticks(), dataset.attrs).assign_coords(fixed.coords)
    grid = grid.set_coords([name for name in dataset.coords if name in variables])
    if "sample_dims" in grid.attrs:
        grid = grid.assign_attrs(sample_dims=list(SAMPLE_DIMS))
    return grid, rows
