"""Rows at a table's foot that have no label, and hold a statistic of the rows above."""

import numpy as np

from sp_thin.data.io.tables.stack import Stack
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# The columns, and the last rows, that are looked at.
COLUMNS, FOOT = 8, 10
# A mean is matched to this share of an sd: in one column or near copies, and in several.
MEAN_ALONE, MEAN_TOGETHER = 1e-6, 3e-4
# Another statistic is matched to this share of itself, in one column and in several.
ALONE, TOGETHER = 2e-3, 3e-2


@np.errstate(all="ignore")
def check_foot(stack: Stack, main: Array, may_refuse: bool) -> None:
    """Refuse a summary beyond the draws' range. Warn of a row of means, which changes little."""
    varying = np.flatnonzero(np.ptp(main[:99], axis=0) > 0)[:COLUMNS]
    for run, places, rows in stack.by_run(np.arange(len(main))):
        if len(rows) < 5 * FOOT or not len(varying):
            continue
        values, where = main[np.ix_(rows, varying)], f"the rows above {run.grid.unit}"
        if may_refuse and (found := _far_summary(values)):
            raise ValueError(
                f"{run.grid.title} holds the {found[0]} of {where} {places[found[1]]}. Remove that "
                f"row and any other summary. If it is a draw, pass {option('burn_in', 0)}."
            )
        if (row := _row_of_means(values)) is not None:
            warn(
                f"{run.grid.title} holds the means of {where} {places[row]}, which are read as a "
                "draw. Remove them."
            )


def _far_summary(values: Array) -> tuple[str, int] | None:
    """Return the statistic in a last row that lies beyond the range of those above, and the row."""
    above, foot = values[:-FOOT], values[-FOOT:]
    is_far = ((foot < above.min(axis=0)) | (foot > above.max(axis=0))).any(axis=1)
    tolerance = (TOGETHER if values.shape[1] > 1 else ALONE) + 1 / len(values)
    for row in len(above) + np.flatnonzero(is_far):
        # Other summaries may stand between it and the last draw.
        for size in range(len(above), row + 1):
            sds, count = values[:size].std(axis=0, ddof=1), np.full(values.shape[1], size)
            statistics = {
                "standard deviations": sds,
                "variances": sds**2,
                "standard errors": sds / np.sqrt(size),
                "sums": values[:size].sum(axis=0),
                "counts": count,
            }
            for name, statistic in statistics.items():
                if np.allclose(values[row], statistic, tolerance * (name != "counts"), 0):
                    return name, int(row)
    return None


def _row_of_means(values: Array) -> int | None:
    """Return the first of the last rows that holds the means of those above."""
    foot, spaced = values[-FOOT:], values[: -FOOT : len(values) // 2000 + 1]
    are_unlike = np.abs(np.corrcoef(spaced.T)).min() < 0.8
    tolerance = spaced.std(axis=0) * (MEAN_TOGETHER if are_unlike else MEAN_ALONE)
    sums = values.sum(axis=0) - np.cumsum(foot[::-1], axis=0)[::-1]
    means = sums / np.arange(len(values) - FOOT, len(values))[:, None]
    # A row of counts, say, may stand between the draws and their means.
    near = [np.abs(foot - mean) < tolerance for mean in (means, np.roll(means, 1, axis=0))]
    is_mean = np.all(near, axis=2).any(axis=0) & ~np.isin(foot, spaced).all(axis=1)
    return len(values) - FOOT + int(is_mean.argmax()) if is_mean.any() else None
