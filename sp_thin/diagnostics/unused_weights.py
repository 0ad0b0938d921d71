"""Notice a column that looks like weights, which were not asked for. None is ever applied."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sp_thin.io.tables.grids.header import NAMELESS
from sp_thin.io.tables.roles.programs import (
    COUNTS,
    PROBE,
    SUSPECTS,
    USUAL_WEIGHTS,
    could_sum_to_one,
)
from sp_thin.models.rounding import precision_of
from sp_thin.posterior.container import Groups
from sp_thin.posterior.reading import read_draws
from sp_thin.posterior.tied_groups import tied_groups
from sp_thin.posterior.weights import scalars_of, stored_values
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.spelling import option
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# A sum is 1 to the digits that were printed, within these limits.
TOLERANCES = 1e-4, 1e-2
# If more than a few sums are this near to 1, as a large simplex's are, one must be 1 exactly.
BY_CHANCE, NEAR, EXACTLY = 3, 0.1, 1e-9


def warn_of_unused_weights(groups: Groups, group: str, source: Source) -> None:
    """Name each such column, with the argument that applies it."""
    starts, table = source.layout.rows.table.starts, groups.table
    columns = dict(_columns(groups, group, source))
    misses = {name: _miss(values, starts) for name, values in columns.items()}
    is_common = sum(miss < NEAR for miss in misses.values()) > BY_CHANCE
    for name, values in columns.items():
        if not (values.min() >= 0 and np.count_nonzero(values) > 1 and np.ptp(values) > 0):
            continue
        if table and not table.is_stans and USUAL_WEIGHTS.fullmatch(name):
            continue  # the reader has warned of its name
        if misses[name] <= (EXACTLY if is_common else np.clip(precision_of(values), *TOLERANCES)):
            sign = "is never negative and sums to 1, as weights do"
        elif COUNTS.fullmatch(name) or (_leads(groups, name) and _could_count_repeats(values)):
            sign = "may say how often each row was repeated"
        else:
            continue
        warn(
            f"{name!r} {sign}, but the draws count equally. If it holds weights, the result is "
            f"wrong: pass {option('weights', name)}."
        )


def _columns(groups: Groups, group: str, source: Source) -> Iterator[tuple[str, Array]]:
    """Yield the name and every stored value of each column that could be such."""
    layout, scaling = source.layout, source.sample.scaling
    totals, is_whole = scaling.mean * layout.size, layout.size == layout.rows.table.size
    gaps = np.minimum(np.abs(totals - 1), np.abs(totals / layout.chains - 1))
    is_near = gaps < NEAR if is_whole else totals < (1 + NEAR) * layout.chains  # after a burn-in
    marked = (scaling.low >= 0) & (scaling.sd > 0) & is_near
    marked[np.argsort(np.where(marked, gaps, np.inf))[SUSPECTS:]] = False
    marked[0] |= _leads(groups, f"{NAMELESS}[0]") and layout.spellings()[0] == f"{NAMELESS}[0]"
    spellings = layout.spellings() if marked.any() else []
    for name, place in layout.variables.items() if spellings else ():
        if place.shape and layout.ordered(name).dtype.kind == "f":
            for cell in np.flatnonzero(marked[place.columns]):
                yield spellings[place.start + cell], layout.element(name, int(cell))

    for holder in [group, *tied_groups(groups.datasets, group)]:
        dataset, _ = groups.stored(holder)
        for name in scalars_of(dataset):
            chosen = layout.variables.get(name) if holder == group else None
            if COUNTS.fullmatch(str(name)) or _leads(groups, name):
                is_candidate = True
            else:
                is_candidate = (
                    marked[chosen.start] if chosen else _starts_small(dataset.variables[name])
                )
            if is_candidate and groups.rows(holder).shape == layout.rows.table.shape:
                yield str(name), stored_values(groups, holder, str(name), holder, "")


def _starts_small(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "f" and could_sum_to_one(
        read_draws(variable, 0, min(PROBE, variable.sizes["draw"]))
    )


def _leads(groups: Groups, name: object) -> bool:
    """Tell whether this is the first column of a file without a header."""
    return bool(groups.table and groups.table.is_nameless and name == f"{NAMELESS}[0]")


def _miss(values: Array, starts: Array) -> float:
    """Return how far the sum is from 1: that of all the rows, or the furthest chain's."""
    sums = np.add.reduceat(values.astype(np.float64), starts)
    return float(min(abs(sums.sum() - 1), np.abs(sums - 1).max()))


def _could_count_repeats(values: Array) -> bool:
    """Tell positive whole numbers from a counter or a chain's label, which hardly ever fall."""
    is_whole = values.min() >= 1 and (values == values.round()).all()
    steps = np.diff(values)
    return bool(is_whole and np.sum(steps < 0) > 0.2 * np.count_nonzero(steps) > 1)
