"""Separate Stan's parameters, which the points are chosen for, from generated quantities.

Stan writes its parameters, then its transformed parameters, then its generated quantities. The last
are often noise, in thousands of columns. They would drown the parameters, and new points would have
to invent them. A model says which they are. Without one, the number of parameters tells where those
end, and any later variable may be a generated quantity.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.layout import COPY_ELEMENTS, Layout
from sp_thin.data.containers.tied_groups import cut_at
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.data.io.stan.column_names import column_count, declared_name, stored_columns
from sp_thin.data.io.stan.parameter_count import parameter_count
from sp_thin.data.record import GROUP
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.fixed_sums import fixed_sums
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.spelling import in_command
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Without a model, the later variables may steer with as many columns as there are parameters, as a
# non-centered model's effects need, or else with this many.
FEW_COLUMNS = 20
# The draws to which linear functions of the parameters are fitted, and the share of its sd by which
# such a function may then miss any draw.
FITTED_DRAWS, LINEAR = 600, 1e-3


class Steering(NamedTuple):
    """The requested variables: those that the points are chosen for, and the others."""

    chosen: list[Hashable]
    along: list[Hashable]
    objection: Reason | None = None  # why new points should not be made of the chosen


def steering_of(
    groups: Groups, request: Request, names: list[Hashable], rows: KeptRows
) -> Steering:
    """Split off the possible generated quantities in `names`, unless the user named them."""
    draws = groups.draws(request.group)
    numeric = [k for k in names if is_numeric(draws.variables[k]) and draws.variables[k].size]
    is_named = request.wanted().names_some
    if blocks := request.backend and request.backend.blocks(draws, _count(groups, request.group)):
        doubtful = [name for name in numeric if declared_name(name) in blocks.generated]
        declared = {*blocks.parameters, *blocks.generated}
        transformed = [name for name in numeric if declared_name(name) not in declared]
        along = [] if is_named else [*doubtful, *_not_finite(draws, transformed, rows)]
        objection = Reason(Why.GENERATED, names=doubtful)
    elif request.group == "posterior" and not request.insists_on_points and _is_stans(groups):
        doubtful, along = _without_a_model(groups, numeric, rows)
        along, remedy = [] if is_named else along, ", and model= tells which" * (not in_command())
        objection = Reason(Why.MAYBE_GENERATED, remedy, names=doubtful)
    else:
        return Steering(names, [])
    aside = set(along) if len(along) < len(numeric) else set()
    chosen, along = [k for k in names if k not in aside], [k for k in names if k in aside]
    return Steering(chosen, along, objection if doubtful else None)


def _count(groups: Groups, group: str) -> int | None:
    """Return Stan's number of parameters, or None for a result that may have lost some."""
    is_whole = "variables_dropped" not in groups.datasets.get(GROUP, xr.Dataset()).attrs
    return parameter_count(groups, group) if is_whole else None


def _is_stans(groups: Groups) -> bool:
    library = str(groups.draws("posterior").attrs.get("inference_library"))
    return "stan" in library or bool(groups.table and "energy__" in groups.table.order)


def _without_a_model(
    groups: Groups, names: list[Hashable], rows: KeptRows
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the variables that may be generated quantities, and those that only come along."""
    if len(names) < 2:
        return [], []
    draws, count = groups.draws("posterior"), _count(groups, "posterior")
    size = int(rows.lengths.sum())
    spaced = rows.stored(np.linspace(0, size - 1, min(FITTED_DRAWS, size)).astype(int))
    some = cut_at(draws[names], *np.divmod(spaced, draws.sizes["draw"]))
    parameters, freedom = _first_variables(draws, some, count or 1)
    later = [name for name in names if name not in parameters]
    linear = _linear(draws, some, [k for k in names if k in parameters], later, rows)
    doubtful = [name for name in later if name not in linear]

    room, steering = max(count, FEW_COLUMNS) if count else math.inf, []
    for name in doubtful:
        # Real draws are balanced on the log-likelihood in any case.
        if name != "log_lik" and (columns := column_count(draws.variables[name])) <= room:
            room -= columns
            steering.append(name)
    kept = set(steering) - set(_not_finite(draws, steering, rows))
    along = [name for name in doubtful if name not in kept]
    # If the first variables overshoot, a generated one may have been moved among them.
    return [k for k in names if k not in linear] if count and freedom > count else doubtful, along


def _first_variables(draws: xr.Dataset, some: xr.Dataset, count: int) -> tuple[set[Hashable], int]:
    """Return the variables that begin within `count` degrees of freedom, and how many they have."""
    sizes = Counter(map(declared_name, stored_columns(draws)))
    for name in () if sizes else draws.data_vars:
        sizes[declared_name(name)] += column_count(draws.variables[name])
    first, freedom = set(), 0
    for declared, size in sizes.items():
        if freedom < count:
            first.add(declared)
            freedom += _freedom(Layout(some, [declared])) if declared in some else size
    return {name for name in some.data_vars if declared_name(name) in first}, freedom


def _freedom(layout: Layout) -> int:
    """Return an upper bound on a variable's dimension: distinct columns less fixed sums."""
    if not np.isfinite(values := layout.matrix()).all():
        return layout.width
    sample = Sample.of(values)
    distinct = len({column.tobytes() for column in values.T[sample.varying]})
    sums = fixed_sums(sample, list(layout.variables.values()))
    return distinct - max((len(along_axis.columns) for along_axis in sums), default=0)


@np.errstate(all="ignore")
def _linear(
    draws: xr.Dataset,
    some: xr.Dataset,
    first: list[Hashable],
    later: list[Hashable],
    rows: KeptRows,
) -> set[Hashable]:
    """Return the `later` variables that are linear in the `first`, and so exact at new points."""
    width = sum(column_count(draws.variables[name]) for name in first)
    if not (later and 0 < 2 * width < some.sizes["draw"]):
        return set()
    layout = Layout(some, [*first, *later])
    origin = (values := layout.matrix().astype(np.float64))[0]
    if not np.isfinite(values[:, :width]).all():
        return set()
    sd = (values - origin).std(axis=0)
    scaled = (values - origin) / np.where(sd > 0, sd, 1)
    slopes = np.linalg.pinv(scaled[:, :width], rtol=LINEAR**2) @ scaled[:, width:]
    slopes *= sd[width:] / np.where(sd > 0, sd, 1)[:width, None]

    def misses(block: Array) -> Array:
        moves = block - origin
        gaps = np.abs(moves[:, width:] - moves[:, :width] @ slopes).max(axis=0)
        return np.r_[np.zeros(width, bool), ~(gaps <= LINEAR * sd[width:])]

    if len(layout.holding(missed := misses(values))) < len(later):
        for block in _blocks(Layout(draws, [*first, *later], rows)):
            missed |= misses(block)
    return {name for name in later if not missed[layout.variables[name].columns].any()}


def _not_finite(draws: xr.Dataset, names: Sequence[Hashable], rows: KeptRows) -> list[Hashable]:
    if not names:
        return []
    layout = Layout(draws, names, rows)
    gaps = ~np.all([np.isfinite(block).all(axis=0) for block in _blocks(layout)], axis=0)
    return [name for name in names if gaps[layout.variables[name].columns].any()]


def _blocks(layout: Layout) -> Iterator[Array]:
    for first, length in zip(layout.rows.firsts, layout.rows.lengths, strict=True):
        for part in slices(length, COPY_ELEMENTS // layout.width):
            yield layout.read(first + part.start, first + part.stop)
