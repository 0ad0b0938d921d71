"""The user's outputs, in whatever form, as one array whose rows are matched to the points."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data.containers.container import Groups, counted_ticks
from sp_thin.data.containers.layout import Layout, as_columns
from sp_thin.data.containers.matching import Indexes, LabelError, located
from sp_thin.data.containers.row_table import SAMPLE_DIMS, Inner, RowTable, as_grid
from sp_thin.data.containers.tied_groups import is_carried_whole
from sp_thin.data.containers.var_names import names_as_asked
from sp_thin.data.record import prediction_errors, unmatched_groups
from sp_thin.estimation.measured_errors import MIN_POINTS, NAME, inverse_ess_of
from sp_thin.estimation.stan_outputs import generated_quantities
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.foreign import is_instance
from sp_thin.types import Array, VarNames

PREDICTIVE_GROUPS = ("posterior_predictive", "predictions")


class Outputs(NamedTuple):
    """One variable's elements at some of the points."""

    labels: list[str]
    values: Array  # (run, point, element), which is NaN throughout for a missing element
    points: Array  # their ascending places in the result
    events: Array  # which elements were given as booleans
    counts: Array  # which are of a variable that takes whole numbers, 0 and 1 among them
    measured: Array  # the (element, statistic) 1 / ESS that `predict` found, or NaN

    def part(self, elements: Array) -> "Outputs":
        """Return some of the elements."""
        labels = [self.labels[k] for k in elements]
        kinds = (x[elements] for x in (self.events, self.counts, self.measured))
        return Outputs(labels, self.values[:, :, elements], self.points, *kinds)


class _Given(NamedTuple):
    """A variable with the dim `draw`. Those of one Dataset share their `frame`, its coordinates.

    To take a DataArray from a Dataset takes time in proportion to the number of its variables.
    """

    name: str
    variable: xr.Variable
    frame: xr.Dataset = xr.Dataset()

    def kind(self) -> object:
        """Return what scalars have in common if they can be matched as one array."""
        is_scalar = (
            set(self.variable.dims) <= set(SAMPLE_DIMS) and self.variable.dtype.kind in "biuf"
        )
        form = id(self.frame), self.variable.dims, self.variable.shape, self.variable.dtype
        return form if is_scalar else id(self)


def outputs_of(
    given: Any,
    result: Groups,
    group: str,
    is_posterior: bool,
    var_names: VarNames = None,
    filter_vars: str | None = None,
) -> list[Outputs]:
    """Return each chosen variable of `given`, which is anything that `estimate` takes.

    Neighbours at the same points become one, which is quicker to work on.
    """
    held, rows = result.draws(group).get_index("draw"), result.rows(group)
    each = [slot for one in _arrays(given, "x", result, group, held) for slot in _slots(one)]
    if var_names is not None or filter_vars is not None:
        chosen = names_as_asked(dict.fromkeys(one.name for one in each), var_names, filter_vars)
        places = {name: place for place, name in enumerate(chosen)}
        each = sorted((one for one in each if one.name in places), key=lambda k: places[k.name])
    each = [one for one in each if one.variable.size or not one.variable.sizes["draw"]]
    if not each:
        raise ValueError("outputs holds nothing that has a value at each point.")
    errors = prediction_errors(result)
    runs = groupby(each, _Given.kind)
    matched = [_matched([*run], is_posterior, held, rows, errors) for _, run in runs]
    alike = groupby(matched, lambda output: (len(output.values), output.points.tobytes()))
    return [_joined(list(neighbours)) for _, neighbours in alike]


def _counted(array: xr.DataArray) -> xr.DataArray:
    """Label the dims that have no labels, as the posterior's own would be."""
    bare = [dim for dim in array.dims if dim not in (*SAMPLE_DIMS, *array.coords)]
    return array.assign_coords({dim: counted_ticks(array.sizes[dim]) for dim in bare})


def _joined(parts: list[Outputs]) -> Outputs:
    values = np.concatenate([part.values for part in parts], axis=2)
    labels = [label for part in parts for label in part.labels]
    by_element = zip(*((part.events, part.counts, part.measured) for part in parts), strict=True)
    return Outputs(labels, values, parts[0].points, *map(np.concatenate, by_element))


def _arrays(given: Any, name: str, result: Groups, group: str, held: pd.Index) -> Iterator[_Given]:
    """Yield each variable."""
    if isinstance(given, str):
        whole = unmatched_groups(result)
        whole += [k for k in result.datasets if is_carried_whole(result.datasets, k, group)]
        if given not in (with_draws := [k for k in result.datasets if k not in whole]):
            raise ValueError(
                f"The result has no group {given!r} of values at its points, only "
                f"{listed(with_draws)}."
            )
        given = result.datasets[given]
    elif is_instance(given, "cmdstanpy", "CmdStanGQ"):
        given = generated_quantities(given, result.draws(group))
    elif is_instance(given, "arviz", "InferenceData") or (
        isinstance(given, xr.DataTree) and given.children
    ):
        if len(with_draws := [k for k in PREDICTIVE_GROUPS if k in given]) != 1:
            raise ValueError("outputs holds several groups; give the one with the outputs.")
        given = given[with_draws[0]]
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _from_pandas(given, name, result.draws(group))
    if isinstance(given, xr.DataArray):
        name, given = (
            name if given.name is None else str(given.name),
            given.to_dataset(name=Inner.ALONE),
        )
    if isinstance(given, xr.Dataset | xr.DataTree):
        dataset = given if isinstance(given, xr.Dataset) else given.to_dataset()
        dataset, rows = as_grid(_without_extension_arrays(dataset))
        names = {key: name if key == Inner.ALONE else str(key) for key in dataset.data_vars}
        if rows is None or not rows.is_grid:
            raise ValueError(
                f"{listed(names.values())} needs a dim 'draw' that runs along the points; "
                f"the dims are {listed(dataset.dims)}."
            )
        dataset = dataset if rows.draw is not None else dataset.drop_vars("draw", errors="ignore")
        frame, variables = dataset.coords.to_dataset(), dataset.variables
        for key in (key for key in names if "draw" in variables[key].dims):
            yield _Given(names[key], variables[key], frame)
    elif isinstance(given, Mapping):
        for key, value in given.items():
            value = value.rename(str(key)) if isinstance(value, xr.DataArray | pd.Series) else value
            inner = isinstance(value, xr.Dataset | xr.DataTree | Mapping | pd.DataFrame | str)
            for one in _arrays(value, str(key), result, group, held):
                yield one._replace(name=f"{key}.{one.name}") if inner else one
    else:
        yield _Given(name, _plain(given, name, len(held)))


def _slots(given: _Given) -> Iterator[_Given]:
    """Split an array of tuples, as CmdStanPy gives Stan's, into `name:1`, `name:2` and so on."""
    name, array, frame = given
    cells = array.values.ravel() if array.dtype == object else ()
    if {type(cell) for cell in cells} != {tuple} or len({len(cell) for cell in cells}) > 1:
        yield given
        return
    for k, slot in enumerate(zip(*cells, strict=True), 1):
        nested = isinstance(slot[0], tuple)
        values = np.fromiter(slot, object) if nested else _plain(slot, name, len(slot)).values
        dims = [*array.dims, *(f"{name}:{k}_dim_{axis}" for axis in range(values.ndim - 1))]
        values = values.reshape(array.shape + values.shape[1:])
        yield from _slots(_Given(f"{name}:{k}", xr.Variable(dims, values), frame))


def _from_pandas(given: pd.Series | pd.DataFrame, name: str, draws: xr.Dataset) -> xr.Dataset:
    """Read a row a point, or a row for each combination of an index's levels.

    A plain index holds the points' `source_label`, or else draw labels if it has whole numbers
    other than 0, 1 and so on.
    """
    frame = given.to_frame(given.name or name) if isinstance(given, pd.Series) else given
    levels = [_in_numpy(frame.index.get_level_values(k)) for k in range(frame.index.nlevels)]
    index = pd.MultiIndex.from_arrays(levels, names=frame.index.names)
    frame = pd.DataFrame(
        {key: _in_numpy(column) for key, column in frame.items()},
        index if len(levels) > 1 else index.get_level_values(0),
    )
    if "draw" in frame and "draw" not in frame.index.names:
        frame = frame.set_index([dim for dim in ("chain", "draw") if dim in frame])
    frame = frame[[k for k in frame if not str(k).endswith("__")]].rename(columns=str)
    if "draw" in (index := frame.index).names:
        if not index.is_unique or None in index.names:
            raise ValueError(
                f"The index of {name!r} must name each row once. Repeated runs at a point go along "
                "a level 'chain', and elements along a level of any other name."
            )
        return frame.to_xarray()
    labels = index.to_numpy() if index.dtype.kind in "iu" else None
    labels = None if index.equals(pd.RangeIndex(len(frame))) else labels
    if "source_label" in draws.coords and (sources := pd.Index(draws["source_label"])).is_unique:
        are_draw_labels = labels is not None and index.isin(draws["draw"].values).all()
        if index.isin(sources).all() and not (
            are_draw_labels or index.equals(pd.RangeIndex(len(frame)))
        ):
            labels = draws["draw"].values[sources.get_indexer(index)]
    columns = {k: ("draw", frame[k].to_numpy()) for k in frame}
    return xr.Dataset(columns, {} if labels is None else {"draw": labels})


def _without_extension_arrays(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dict(dataset.variables).items():
        if not isinstance(variable.dtype, np.dtype):
            values = _in_numpy(variable.to_index_variable().to_index())
            dataset = dataset.assign({name: (variable.dims, values, variable.attrs)})
    return dataset


def _in_numpy(values: Any) -> Array:
    """Return nullable, Arrow or categorical values as plain ones, with NaN for a missing number."""
    if isinstance(values.dtype, np.dtype):
        return np.asarray(values)
    return np.array([np.nan if pd.isna(value) is True else value for value in values.tolist()])


def _plain(given: Any, name: str, n: int) -> xr.Variable:
    if isinstance(given, pd.api.extensions.ExtensionArray | pd.Index):
        given = _in_numpy(given)
    try:
        array = (
            np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)
        )
    except ValueError:
        raise ValueError(f"The rows of {name!r} differ in shape; give the same for each.") from None
    if not array.ndim:
        raise TypeError(f"{name!r} must have a row for each point, and is {given!r:.60}.")
    if len(array) != n and n in array.shape[1:]:
        raise ValueError(
            f"{name!r} has the shape {array.shape}. If the points are its axis of {n:,}, move that "
            f"to be the first axis. If its {len(array):,} rows are the first points, give a "
            "DataArray whose first dim is 'draw'."
        )
    return xr.Variable(["draw", *(f"{name}_dim_{k}" for k in range(array.ndim - 1))], array)


def _matched(
    run: list[_Given], is_posterior: bool, held: pd.Index, rows: RowTable, errors: list[str]
) -> Outputs:
    """Match one variable, or several scalars of one kind, to the points."""
    name, variable, frame = run[0]
    if are_scalars := len(run) > 1:
        stacked = np.stack([one.variable.values for one in run], axis=-1)
        variable = xr.Variable((*variable.dims, Inner.ROW), stacked)
    frame = frame.drop_dims([dim for dim in frame.dims if dim not in variable.dims])
    array = frame.assign({Inner.ALONE: variable})[Inner.ALONE]
    array = array if is_posterior or are_scalars else _counted(array)
    if array.dtype.kind not in "biufc":
        try:
            if (
                any(isinstance(cell, str | bytes) for cell in array.values.flat)
                or array.dtype != object
            ):
                raise TypeError
            array = array.astype(np.float64)  # None becomes NaN
        except (TypeError, ValueError):
            raise TypeError(f"{name!r} holds text or objects; give numbers or booleans.") from None
    size = array.sizes["draw"]
    if size > len(held):
        raise ValueError(
            f"{name!r} has {size:,} rows, and the result only {len(held):,} points; give one row "
            "for each point. Repeated runs go along a dim 'chain' of a DataArray."
        )
    if size < MIN_POINTS:
        raise ValueError(
            f"{name!r} has {size} points, too few for an error bar; give at least {MIN_POINTS}."
        )
    points = np.argsort(rows.input_rows())[:size]  # by position, in the result's own order
    if (labels := array.indexes.get("draw")) is not None:
        try:
            points = located(Indexes(labels, held, runs=not labels.is_unique), repr(name))
        except LabelError:
            raise ValueError(
                f"The draw labels of {name!r} must be those of the result's points, each once; "
                f"these run from {held.min()} to {held.max()}. Relabel it, or give plain values."
            ) from None
    dataset, _ = as_grid(array.drop_vars("draw", errors="ignore").to_dataset(name=Inner.ALONE))
    layout, order = Layout(dataset, [Inner.ALONE]), np.argsort(points)
    values = as_columns(layout.ordered(Inner.ALONE).values).astype(np.float64)[:, order]
    labels = [name + label.removeprefix(str(Inner.ALONE)) for label in layout.labels()]
    missing = np.isnan(values).all(axis=(0, 1))
    if are_scalars:
        labels = [one.name for one in run]
        missing &= [label.endswith("]") for label in labels]
    else:
        missing &= not missing.all() or name.endswith("]")
    gaps = ~np.isfinite(values) & ~missing
    if gaps.any():
        failed = held[points[order][gaps.any(axis=(0, 2))]]
        raise ValueError(
            f"{labels[gaps.any(axis=(0, 1)).argmax()]!r} is NaN or inf at draw "
            f"{listed(failed)}, as a failed run leaves it. Run those points again: to drop them "
            "would bias the answer, unless the failures have nothing to do with the parameters."
        )
    within = (0, 1) if are_scalars else None  # each variable
    is_whole = ((values == values.round()) | np.isnan(values)).all(within)
    kinds = array.dtype == bool, is_whole & (values == 0).any(within) & (values == 1).any(within)
    events, counts = (np.full(len(labels), kind) for kind in kinds)
    attributes = [*(one.variable.attrs.get(NAME) for one in run), *errors]
    measured = inverse_ess_of(values.reshape(-1, len(labels)), filter(None, attributes))
    return Outputs(labels, values, points[order], events, counts, measured)
