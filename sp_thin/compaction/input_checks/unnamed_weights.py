"""Refuse a column that looks like weights which were not named, if it would change the answer."""

from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.reading import read_draws
from sp_thin.data.containers.tied_groups import tied_groups
from sp_thin.data.containers.weights import scalars_at_hand, stored_values
from sp_thin.data.io.tables.header import NAMELESS
from sp_thin.data.io.tables.programs import (
    COUNTS,
    PROBE,
    SUSPECTS,
    USUAL_WEIGHTS,
    could_sum_to_one,
    is_named_as_weights,
)
from sp_thin.data.streaming.source import Source
from sp_thin.numerics.matrix.autocorrelation import effective_size
from sp_thin.numerics.matrix.rounding import precision_of
from sp_thin.numerics.matrix.variable import some_columns
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# A sum is 1 to the digits that were printed, within these limits.
TOLERANCES = 1e-4, 1e-2
# If more than a few sums are this near to 1, as a large simplex's are, one must be 1 exactly.
BY_CHANCE, NEAR, EXACTLY = 3, 0.1, 1e-9
# Weights change the answer if they move the mean or the mean square of one of so many columns by
# this many standard errors of independent draws.
COLUMNS, ERRORS = 200, 3.0
# A positive coefficient's sd is at most this share of its mean. Its skewness is at most this, or
# within so many standard errors of 0.
VARIATION, SKEWNESS, SKEWNESS_ERRORS = 0.5, 0.5, 4.0


def refuse_unnamed_weights(
    groups: Groups, group: str, source: Source, var_names: Collection[str]
) -> None:
    """Refuse the first column that looks like weights and would change the result.

    A column that `var_names` excludes by name is taken to be no weights.
    """
    layout = source.layout
    columns = {k: v for k, v in _columns(groups, group, source) if f"~{k}" not in var_names}
    misses = {name: _miss(values, layout.rows.table.starts) for name, values in columns.items()}
    is_common = sum(miss < NEAR for miss in misses.values()) > BY_CHANCE
    for name, stored in columns.items():
        values = layout.rows.take(stored)[source.rows].astype(np.float64)
        usual = USUAL_WEIGHTS.fullmatch(name)
        argument = "log_weights" if usual and usual["log"] else "weights"
        if argument == "log_weights" and np.isfinite(values.max()):
            values, sign = np.exp(values - values.max()), "has a usual name for log weights"
        elif not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
            continue
        elif values.max() < 1 and misses[name] <= (
            EXACTLY if is_common else np.clip(precision_of(stored), *TOLERANCES)
        ):
            sign = "is never negative and sums to 1, as weights do"
        elif (COUNTS.fullmatch(name) and not (values % 1).any()) or (
            _leads(groups, name) and _could_count_repeats(values)
        ):
            sign = "may say how often each row was repeated"
        elif is_named_as_weights(name) and not _is_like_a_coefficient(values):
            sign = "has a usual name for weights"
        else:
            continue
        if _changes_the_answer(source, name, values):
            raise ValueError(
                f"{name!r} {sign}, and would change the result. If it holds them, pass "
                f"{option(argument, name)}. If the draws count equally, pass "
                f"{option('weights', False)}."
            )


def _changes_the_answer(source: Source, name: str, weights: Array) -> bool:
    """Tell whether weights move the other columns by more than their Monte Carlo error."""
    sample, layout = source.sample, source.layout
    others = sample.varying[np.array(layout.spellings(), object)[sample.varying] != name]
    columns = some_columns(list(layout.variables.values()), others, COLUMNS)
    z = sample.block(np.arange(len(sample)), columns)
    series = np.hstack([z, np.square(z)])
    moves = (weights / weights.sum() - 1 / len(z)) @ series
    return bool((np.abs(moves) > ERRORS * series.std(axis=0) / np.sqrt(len(z)) + 1e-12).any())


def _is_like_a_coefficient(values: Array) -> bool:
    """Tell whether positive values could be normal, rather than their logs.

    An importance weight is an exponential, whose skewness is about 3 sd / mean.
    """
    if values.min() <= 0 or not 0 < values.std() < VARIATION * values.mean():
        return False
    skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
    halfway = min(1.5 * values.std() / values.mean(), SKEWNESS)
    return bool(skewness < max(halfway, SKEWNESS_ERRORS * np.sqrt(6 / effective_size(values))))


def _columns(groups: Groups, group: str, source: Source) -> Iterator[tuple[str, Array]]:
    """Yield the name and all the stored values of each column that could hold weights."""
    layout, scaling = source.layout, source.sample.scaling
    # What a sampler stored as a parameter is one, whatever its name and its values.
    is_sampled = "inference_library" in layout.dataset.attrs | groups.attrs
    totals, is_whole = scaling.mean * layout.size, layout.size == layout.rows.table.size
    gaps = np.minimum(np.abs(totals - 1), np.abs(totals / layout.chains - 1))
    is_near = gaps < NEAR if is_whole else totals < (1 + NEAR) * layout.chains  # after a burn-in
    marked = (scaling.low >= 0) & (scaling.sd > 0) & is_near
    marked[np.argsort(np.where(marked, gaps, np.inf))[SUSPECTS:]] = False
    marked[0] |= _leads(groups, f"{NAMELESS}[0]") and layout.spellings()[0] == f"{NAMELESS}[0]"
    spellings = layout.spellings() if marked.any() and not is_sampled else []
    for name, place in layout.variables.items() if spellings else ():
        if place.shape and layout.ordered(name).dtype.kind == "f":
            for cell in np.flatnonzero(marked[place.columns]):
                yield spellings[place.start + cell], layout.element(name, int(cell))

    for holder in [*[group] * (not is_sampled), *tied_groups(groups.datasets, group)]:
        dataset, _ = groups.stored(holder)
        for name in scalars_at_hand(groups, holder):
            chosen = layout.variables.get(name) if holder == group else None
            if is_named_as_weights(str(name)) or _leads(groups, name):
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
