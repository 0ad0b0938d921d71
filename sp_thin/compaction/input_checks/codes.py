"""Refuse a few rows that lie absurdly far from all the rest, such as summaries or error codes."""

import math

import numpy as np

from sp_thin.runtime.spelling import option
from sp_thin.sample.tails import reach
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# At most FEW rows are far, or this share if that is more. Fewer draws than the last show nothing.
FEW, MOST_SHARE, MIN_DRAWS = 10, 0.02, 100
# A row is far if a tail as heavy as the rest's would put any row of any column that far out with
# at most this chance, and if it is this many times further from the median than all but a few.
CHANCE, FAR = 1e-3, 8.0
# A gap is wide if the distance from the median grows across it by this factor.
GAP = 5.0
# The tail is taken this many standard errors heavier than its fit, which lacks any suspect rows.
SHAPE_ERRORS = 3.0
# Only a column whose range is this many times that of the middle 80% of some draws is looked at.
WIDE_RANGE, PROBES = 5.0, 128
# Weights have a mean of 1, and a row of less than this does no harm.
NEGLIGIBLE_WEIGHT = 1e-3
ROWS_SHOWN = 6
# Rows change the answer if they move a variance by this many Monte Carlo standard errors.
ERRORS = 2.0


@np.errstate(all="ignore")
def is_distorted(source: Source, rows: Array, columns: Array) -> bool:
    """Tell whether some ascending rows add more to a column's variance than its own error.

    That error is taken to be sqrt(2 / N) of it, as for N independent normal draws.
    """
    size, z = source.layout.size, source.values_at(rows)[:, columns]
    excess = np.square(source.sample.scaling.standardize(z, columns)) - 1
    weights = np.ones(len(rows)) if source.weights is None else source.weights[rows]
    return bool((weights @ excess / size > ERRORS * np.sqrt(2 / size)).any())


def refuse_far_rows(source: Source) -> None:
    """Refuse a few extreme rows anywhere in the draws, if they distort a variance."""
    if len(source.sample) < MIN_DRAWS:
        return
    columns, center, limit = _limits(source)
    if not len(columns):
        return

    def search(matrix: Array, rows: Array, weights: Array | None) -> list[tuple[Array, Array]]:
        far = np.abs(matrix[:, columns] - center) > limit
        is_far = far.any(axis=1) & (True if weights is None else weights > NEGLIGIBLE_WEIGHT)
        return [(rows[is_far], columns[far[is_far].argmax(axis=1)])]

    if run := source.run:
        parts = [*run.blocks.each("looking for far rows", search, [()] * len(run.blocks))]
    else:
        parts = search(source.sample.draws, source.rows, source.sample.weights)
    rows, which = map(np.concatenate, zip(*parts, strict=True))
    if not 0 < (count := len(rows)) <= max(FEW, MOST_SHARE * source.layout.size):
        return
    if not is_distorted(source, np.sort(rows), np.unique(which)):
        return
    layout, order = source.layout, np.argsort(rows)[:ROWS_SHOWN]
    places = "; ".join(layout.place_of(row) for row in layout.rows.stored(rows[order]))
    more = f"; and {count - ROWS_SHOWN:,} more" * (count > ROWS_SHOWN)
    raise ValueError(
        f"{count:,} row{'s lie' if count > 1 else ' lies'} absurdly far from all the rest, as in "
        f"{layout.spellings()[which[order[0]]]!r}: {places}{more}. If they are summaries or "
        f"error codes, remove them. If they are draws, pass {option('burn_in', 0)}."
    )


@np.errstate(all="ignore")
def _limits(source: Source) -> tuple[Array, Array, Array]:
    """Return the columns that have far values, their medians, and the distance that is far."""
    sample, (low, high, *_) = source.sample, source.sample.scaling
    probes = np.sort(sample.draws[sample.spaced_rows(PROBES)], axis=0).astype(np.float64)
    usual = probes[-1 - len(probes) // 10] - probes[len(probes) // 10]
    columns = np.flatnonzero(
        (usual > 0) & (sample.scaling.sd > 0) & (high - low > WIDE_RANGE * usual)
    )
    values = sample.draws[:: len(sample) // 20_000 + 1][:, columns].astype(np.float64)
    center, size = np.median(values, axis=0), len(values)
    distances = np.sort(np.abs(values - center).T) / usual[columns, None]
    # The rest ends at the widest gap among the outermost rows, unless all gaps are narrow.
    top = distances[:, : -max(FEW, math.ceil(1.25 * MOST_SHARE * size)) - 2 : -1]
    gaps = np.nan_to_num(top[:, :-1] / top[:, 1:], posinf=0)
    suspects = np.where(gaps.max(axis=1) > GAP, gaps.argmax(axis=1) + 1, 0)
    rest = np.take_along_axis(distances, (np.arange(size) - suspects[:, None]).clip(0), axis=1)
    chance = CHANCE * size / (source.layout.size * len(sample.varying))
    limit = usual[columns] * np.maximum(reach(rest, chance, SHAPE_ERRORS), FAR * rest[:, -FEW])
    far = np.maximum(high[columns] - center, center - low[columns]) > limit
    return columns[far], center[far], limit[far]
