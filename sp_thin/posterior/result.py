"""Build the groups of a result around its points, and say what was left out."""

from collections.abc import Hashable
from typing import NamedTuple

import xarray as xr

from sp_thin.posterior.container import Groups
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.row_table import RowTable
from sp_thin.posterior.tied_groups import (
    SOURCE_COORDS,
    cut_to,
    is_carried_whole,
    is_label,
    one_chain,
    run_of,
)
from sp_thin.posterior.weights import Weights
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

NO_ROWS, UNMATCHED = (
    "they describe the original draws",
    "the rows cannot be matched by their labels",
)


class Rebuilt(NamedTuple):
    """The groups of a result."""

    datasets: dict[str, xr.Dataset]
    labels: dict[str, Array]  # for real draws, their coordinates in the source
    groups_left_out: dict[str, str]  # each with its cause, which is empty if it is no loss
    variables_left_out: list[Hashable]


def rebuild(
    groups: Groups, group: str, layout: Layout, points: Array, rows: Array | None, weights: Weights
) -> Rebuilt:
    """Return the result for support points, or for the real draws in `rows`."""
    source, rows = layout.dataset, None if rows is None else layout.rows.stored(rows)
    unread = groups.table.unread if groups.table and rows is not None else None
    later = unread(rows) if unread and rows is not None else {}
    datasets, left_out = {}, {}
    for name, dataset in groups.datasets.items():
        if is_carried_whole(groups.datasets, name, group):
            datasets[name] = dataset.copy()
            continue
        applied = [weights.name] * (name == weights.group)  # the result is equally weighted
        if applied and list(dataset.data_vars) == applied:
            continue
        if name == group and rows is None:
            datasets[name] = one_chain(source, layout.rebuild(points), len(points))
        elif run_of(name) != run_of(group):
            left_out[name] = ""  # warmup
        elif rows is None:
            routine = name.startswith("sample_stats") and "log_likelihood" not in dataset
            left_out[name] = "" if routine else NO_ROWS
        elif (cut := cut_to(groups, name, group, rows)) is None:
            left_out[name] = UNMATCHED
        else:
            values = {k: (cut.variables[k].dims, v[None]) for k, v in later.get(name, {}).items()}
            datasets[name] = (cut.assign(values) if values else cut).drop_vars(applied)

    kept = {*datasets[group].variables, weights.name}
    lost = [name for name in source.variables if name not in kept and not is_label(name)]
    labels = {} if rows is None else _source_labels(source, layout.rows.table, rows)
    return Rebuilt(datasets, labels, left_out, lost)


def _source_labels(source: xr.Dataset, table: RowTable, rows: Array) -> dict[str, Array]:
    """Return the coordinates that say which stored `rows` these are, by name."""
    earlier = [str(name) for name in source.coords if SOURCE_COORDS.fullmatch(str(name))]
    if earlier and table.shape[0] == 1 and all(source[k].size == table.size for k in earlier):
        # Real draws of an earlier result keep their labels in the first source.
        return {name: source[name].values.ravel()[rows] for name in earlier}
    labels = {f"source_{dim}": values for dim, values in table.labels(rows).items()}
    for level, values in enumerate(table.index_labels(rows).values(), 1):
        labels["source_label" + f"_{level}" * (level > 1)] = values
    return labels


def with_source_labels(rebuilt: Rebuilt, original: Groups, group: str) -> dict[str, xr.Dataset]:
    """Return the groups with those coordinates on each one that was cut to the chosen draws.

    Bambi counts a variable's coordinates, so there they lie along a dim of their own.
    """
    maker = str(rebuilt.datasets[group].attrs.get("modeling_interface")).lower()
    dim = "source_point" if maker in ("bambi", "hssm") else "draw"
    coords = {name: (dim, labels) for name, labels in rebuilt.labels.items()}
    datasets = dict(rebuilt.datasets)
    for name in datasets if coords else ():
        if not is_carried_whole(original.datasets, name, group):
            datasets[name] = datasets[name].assign_coords(coords)
    return datasets


def warn_of_losses(rebuilt: Rebuilt, redrawn: list[Hashable]) -> None:
    """Warn, once, of all that the user computed and the result lacks.

    `redrawn` are the variables among those that may be free ones of a PyMC model.
    """
    groups, variables = rebuilt.groups_left_out, rebuilt.variables_left_out
    real = option("method", "draws")
    sentences = []
    if moved := [name for name, cause in groups.items() if cause == NO_ROWS]:
        sentences.append(
            f"Groups left out: {', '.join(map(repr, moved))} ({NO_ROWS}, and support points are "
            f"new). Compute them afresh from the result, or keep them with {real}."
        )
    if unmatched := [name for name, cause in groups.items() if cause == UNMATCHED]:
        sentences.append(
            f"Groups left out: {', '.join(map(repr, unmatched))} ({UNMATCHED}). Compute them "
            "afresh from the result, or first give them the posterior's chain and draw labels."
        )
    if variables:
        sentences.append(
            f"Variables left out: {listed(variables)} (support points hold only those that they "
            f"were chosen for). With {real} every variable is kept."
        )
    if redrawn:
        sentences.append(
            f"If {listed(redrawn)} includes a free variable, PyMC would silently redraw it from "
            "its prior."
        )
    if sentences:
        warn(" ".join(sentences))
