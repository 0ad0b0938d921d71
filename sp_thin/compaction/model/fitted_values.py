"""Choose a bounded number of a model's fitted values, for the points to follow.

With more parameters than points, no points have every covariance. The fitted values tell which
ones matter. A few for each coordinate span the others of the same group.
"""

from collections.abc import Callable

import numpy as np

from sp_thin.backends.density import ROUND, Density, FittedValues
from sp_thin.compaction.model.reproduction import NotComputedError, users_model
from sp_thin.methods.support.ensemble import Fitted
from sp_thin.numerics.matrix.association import spaced
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The values that are followed: so many for each coordinate, and at most the second number.
PER_COORDINATE, MOST = 2, 4000
# They are chosen from at most so many, as these vary over so many draws.
CANDIDATES, PILOT = 2**15, 400
# A value that correlates so closely with one coordinate adds nothing to it.
SAME = 0.99


def fitted_values(model: Density, coordinates: Sample, stored: Sample) -> Fitted | None:
    """Return values that the `stored` columns lack. A model that fails to give any has none."""
    try:
        with users_model():
            function = model.fitted()
        if function is None or not len(cells := _chosen_cells(function, coordinates, stored)):
            return None
        values = _evaluated(function, coordinates.draws, cells)
    except NotComputedError:
        return None
    if not (is_finite := np.isfinite(values).all(axis=0)).any():
        return None
    if not is_finite.all():
        values, cells = values.compress(is_finite, axis=1), cells[is_finite]
    link = _link(values)
    sample = Sample.of(link(values), coordinates.weights)

    def at(points: Array) -> Array:
        return link(_evaluated(function, coordinates.restore(points), cells))

    return Fitted(sample, at) if len(sample.varying) else None


@np.errstate(all="ignore")
def _evaluated(function: FittedValues, where: Array, cells: Array) -> Array:
    values = np.empty((len(where), len(cells)))
    with users_model():
        for part in track(slices(len(where), ROUND), "fitted values"):
            values[part] = function(where[part]).take(cells, axis=1)
    return values


def _link(values: Array) -> Callable[[Array], Array]:
    """Return the map that takes the logits of chances, and the logs of other positive values."""
    low, high = values.min(axis=0), values.max(axis=0)
    is_chance = (low > 0) & (high < 1)

    def linked(x: Array) -> Array:
        x = np.fmax(x, low)
        np.fmin(x, high, out=x)
        np.divide(x, 1 - x, out=x, where=is_chance)
        return np.log(x, out=x, where=low > 0)

    return linked


def _chosen_cells(function: FittedValues, coordinates: Sample, stored: Sample) -> Array:
    """Give each value to the coordinate that it follows most, and take from these in turn."""
    rows = coordinates.spaced_rows(PILOT)
    where = coordinates.draws[rows]
    with users_model(), np.errstate(all="ignore"):
        cells = spaced(function(where[:1]).shape[1], CANDIDATES)
    values, again = (_evaluated(function, x, cells) for x in (where, where[15::-1]))
    has_no_noise = np.isclose(values[15::-1], again, 1e-6, 0).all(axis=0)
    is_usable = (
        has_no_noise & np.isfinite(values).all(axis=0) & (np.diff(again, axis=0) != 0).any(axis=0)
    )
    cells, values = cells[is_usable], values[:, is_usable]
    is_new = _are_new(values, stored.draws[rows][:, stored.varying])
    cells, values = cells[is_new], values[:, is_new]
    if not len(cells):
        return cells

    y, u = _unit_columns(_link(values)(values)), _unit_columns(where)

    def closest(part: slice) -> Array:
        correlations = np.abs(y[:, part].T @ u)
        return np.c_[correlations.argmax(axis=1), correlations.max(axis=1)]

    owners, correlations = np.concatenate(spread(closest, slices(len(cells), 1024))).T
    order = np.argsort(owners, kind="stable")
    order = order[correlations[order] < SAME]
    turns = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    count = min(PER_COORDINATE * len(coordinates.varying), MOST)
    return np.sort(cells[order[np.argsort(turns, kind="stable")[:count]]])


def _are_new(values: Array, stored: Array) -> Array:
    """Tell which columns are, but for their units, no copy of an earlier or a stored one."""
    marks = np.abs(
        np.sin(np.outer([1, 2, 3], np.arange(len(values)) ** 2))
        @ _unit_columns(np.c_[stored, values])
    )
    _, firsts = np.unique(marks.round(3), axis=1, return_index=True)
    return np.isin(stored.shape[1] + np.arange(values.shape[1]), firsts)


def _unit_columns(x: Array) -> Array:
    x = x - x.mean(axis=0)
    return (x / np.linalg.norm(x, axis=0).clip(1e-300)).astype(np.float32)
