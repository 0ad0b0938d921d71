"""Notice a few rows that lie absurdly far from all the rest, such as summaries or error codes."""

import math

import numpy as np

from sp_thin.runtime.exceptions import warn
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# At most FEW rows are far, or this share if that is more. Fewer draws than the last show nothing.
FEW, MOST_SHARE, MIN_DRAWS = 10, 0.02, 100
# The tail of the rest is judged from its outermost FEW rows, or this share if that is more.
TAIL_SHARE = 0.005
# A row is far if a tail as heavy as the rest's would put any row of any column that far out with
# at most this chance, and if it is this many times further from the median than all but a few.
CHANCE, FAR = 1e-3, 8.0
# Only a column whose range is this many times that of the middle 80% of some draws is looked at.
WIDE_RANGE, PROBES = 5.0, 128
# Weights have a mean of 1, and a row of less than this does no harm.
NEGLIGIBLE_WEIGHT = 1e-3
ROWS_SHOWN = 6


def warn_of_far_rows(source: Source) -> None:
    """Name such rows, wherever they stand."""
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
    layout, order = source.layout, np.argsort(rows)[:ROWS_SHOWN]
    places = "; ".join(layout.place_of(row) for row in layout.rows.stored(rows[order]))
    more = f"; and {count - ROWS_SHOWN:,} more" * (count > ROWS_SHOWN)
    warn(
        f"{count:,} row{'s lie' if count > 1 else ' lies'} absurdly far from all the rest, as in "
        f"{layout.spellings()[which[order[0]]]!r}: {places}{more}. Such rows are read as draws, "
        "and distort the result; if they are summaries or error codes, remove them."
    )


@np.errstate(all="ignore")
def _limits(source: Source) -> tuple[Array, Array, Array]:
    """Return the columns that have far values, their medians, and the distance that is far.

    A tail of index xi is r^xi times further out where it is r times rarer.
    """
    sample, (low, high, *_) = source.sample, source.sample.scaling
    probes = np.sort(sample.draws[sample.spaced_rows(PROBES)], axis=0).astype(np.float64)
    usual = probes[-1 - len(probes) // 10] - probes[len(probes) // 10]
    columns = np.flatnonzero(
        (usual > 0) & (sample.scaling.sd > 0) & (high - low > WIDE_RANGE * usual)
    )
    values = sample.draws[:: len(sample) // 20_000 + 1][:, columns].astype(np.float64)
    center, size = np.median(values, axis=0), len(values)
    distances = np.sort(np.abs(values - center), axis=0)[::-1]
    # The rest begins below the widest gap among the outermost rows.
    top = distances[: max(FEW, math.ceil(1.25 * MOST_SHARE * size)) + 1]
    suspects = np.nan_to_num(top[:-1] / top[1:], posinf=0).argmax(axis=0) + 1
    few = max(FEW, int(TAIL_SHARE * size))
    counts = np.array([few, min(4 * few, size // 3), size // 3])
    ranks = counts[:, None] + np.where(2 * suspects > few, suspects, 0)
    outer, near, inner = np.take_along_axis(distances, ranks, axis=0)
    index = np.fmax(
        np.log(outer / near) / np.log(counts[1] / few),
        np.log(outer / inner) / np.log(counts[2] / few),
    )
    rarer = few / size * source.layout.size * len(sample.varying) / CHANCE
    limit = outer * np.maximum(rarer**index, FAR)
    far = np.maximum(high[columns] - center, center - low[columns]) > limit
    return columns[far], center[far], limit[far]
