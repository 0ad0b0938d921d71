"""Build the groups of a result around its points, and say what was left out."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.row_table import SAMPLE_DIMS, RowTable
from sp_thin.data.containers.tied_groups import (
    along_draws,
    cells_of,
    cut_to,
    is_carried_whole,
    is_label,
    one_chain,
    run_of,
    tied_groups,
)
from sp_thin.data.containers.weights import Weights
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

NO_ROWS = "they describe the original draws, and support points are new"


class Rebuilt(NamedTuple):
    """The groups of a result."""

    datasets: dict[str, xr.Dataset]
    labels: dict[str, Array]  # for real draws, their coordinates in the source
    groups_left_out: dict[str, str]  # each with its cause, which is empty if it is no loss
    variables_left_out: list[Hashable]
    unmatched: list[str]  # the tied groups that are kept whole, since their rows fit no draws


def groups_at_stake(
    groups: Groups, group: str, layout: Layout, weights: Weights
) -> dict[str, bool]:
    """Return the groups that support points would lose, and whether real draws keep each.

    The sampler's statistics are no loss: they describe a run that the points did not make.
    """
    at_stake = {}
    for name in tied_groups(groups.datasets, group):
        dataset, _ = groups.stored(name)
        held = set(along_draws(dataset)) - ({weights.name} if name == weights.group else set())
        is_routine = name.startswith("sample_stats") and "log_likelihood" not in held
        if not is_routine and (held or not set(SAMPLE_DIMS) & set(dataset.dims)):
            at_stake[name] = cells_of(groups, name, group, layout.rows.starts) is not None
    return at_stake


def variables_at_stake(layout: Layout, weights: Weights) -> list[Hashable]:
    """Return what else the compacted group holds for each draw, which support points would lose."""
    kept = {*layout.variables, weights.name}
    return [name for name in along_draws(layout.dataset) if name not in kept]


def rebuild(
    groups: Groups,
    group: str,
    layout: Layout,
    points: Array,
    rows: Array | None,
    weights: Weights,
    at_stake: Mapping[str, bool],
    computed: Mapping[str, xr.Dataset],
    generated: Mapping[Hashable, xr.Variable],
    failures: Mapping[str, str],
) -> Rebuilt:
    """Return the result for support points, or for the real draws in `rows`.

    Of the groups that support points put `at_stake`, some may have been `computed` anew, and
    `failures` says why not others. `generated` are further variables at support points.
    """
    source, rows = layout.dataset, None if rows is None else layout.rows.stored(rows)
    datasets, left_out, unmatched = {}, {}, []
    for name, dataset in groups.datasets.items():
        if is_carried_whole(groups.datasets, name, group):
            datasets[name] = dataset.copy()
            continue
        applied = [weights.name] * (name == weights.group)  # the result is equally weighted
        if applied and list(dataset.data_vars) == applied:
            continue
        if name == group and rows is None:
            variables = {**layout.rebuild(points), **generated}
            datasets[name] = one_chain(source, variables, len(points))
        elif run_of(name) != run_of(group):
            left_out[name] = ""  # warmup
        elif name in computed:
            datasets[name] = computed[name]
        elif rows is None and at_stake.get(name, True):
            left_out[name] = failures.get(name, NO_ROWS) if name in at_stake else ""
        elif rows is None or (cut := cut_to(groups, name, group, rows)) is None:
            datasets[name] = dataset.copy()
            unmatched.append(name)
        else:
            datasets[name] = cut.drop_vars(applied)

    kept = {*datasets[group].variables, weights.name}
    lost = [name for name in source.variables if name not in kept and not is_label(source, name)]
    labels = {} if rows is None else _source_labels(source, layout.rows.table, rows)
    return Rebuilt(datasets, labels, left_out, lost, unmatched)


def _source_labels(source: xr.Dataset, table: RowTable, rows: Array) -> dict[str, Array]:
    """Return the coordinates that say which stored `rows` these are, by name."""
    earlier = [
        str(name) for name in source.coords if name not in SAMPLE_DIMS and is_label(source, name)
    ]
    if earlier and table.shape[0] == 1 and all(source[k].size == table.size for k in earlier):
        # Real draws of an earlier result keep their labels in the first source.
        return {name: source[name].values.ravel()[rows] for name in earlier}
    labels = {f"source_{dim}": values for dim, values in table.labels(rows).items()}
    for level, values in enumerate(table.index_labels(rows).values(), 1):
        labels["source_label" + f"_{level}" * (level > 1)] = values
    return labels


def with_source_labels(rebuilt: Rebuilt, original: Groups, group: str) -> dict[str, xr.Dataset]:
    """Return the groups with those coordinates on each one that was cut to the chosen draws.

    The record has those labels too. They stand there alone if the user has taken their names, and
    for a Bambi posterior, since Bambi counts the coordinates of its variables.
    """
    datasets = dict(rebuilt.datasets)
    is_bambis = str(datasets[group].attrs.get("modeling_interface")).lower() in ("bambi", "hssm")
    bare = [*rebuilt.unmatched, *(("posterior", "prior") if is_bambis else ())]
    for name in datasets if rebuilt.labels else ():
        if name not in bare and not is_carried_whole(original.datasets, name, group):
            taken = {*datasets[name].variables, *datasets[name].dims}
            labels = rebuilt.labels.items()
            coords = {key: ("draw", values) for key, values in labels if key not in taken}
            datasets[name] = datasets[name].assign_coords(coords)
    return datasets


def warn_of_losses(rebuilt: Rebuilt, redrawn: list[Hashable]) -> None:
    """Warn, once, of all that the user computed and the result lacks or could not cut.

    `redrawn` are the variables among those that may be free ones of a PyMC model.
    """
    groups, variables = rebuilt.groups_left_out, rebuilt.variables_left_out
    real = option("method", "draws")
    sentences = []
    for cause in filter(None, dict.fromkeys(groups.values())):
        names = ", ".join(repr(name) for name in groups if groups[name] == cause)
        sentences.append(
            f"Groups left out: {names} ({cause}). Compute them afresh from the result, or keep "
            f"them with {real}."
        )
    if rebuilt.unmatched:
        sentences.append(
            f"Groups kept whole: {listed(rebuilt.unmatched)}. Their rows cannot be matched to the "
            "draws, and so are not those of the points. To have them cut, first give them the "
            "posterior's chain and draw labels."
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
