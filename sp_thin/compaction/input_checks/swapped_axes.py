"""Refuse an array whose first two axes are not its chains and its draws.

More chains than draws may be many short chains, or (draw, element) values with no chain axis, or
emcee's (step, walker). The reading does not matter if the values are alike along the second axis,
and independent along the first.
"""

import numpy as np
from scipy.special import ndtri

from sp_thin.runtime.spelling import option
from sp_thin.streaming.source import Source

# The most chains and columns that are examined, and the chance of refusing true short chains.
CHAINS, COLUMNS, CHANCE = 1000, 32, 1e-5


def refuse_swapped_axes(source: Source) -> None:
    """Refuse values that do not look like short chains.

    The tests use ranks, so that heavy tails raise no alarm.
    """
    layout, (chains, draws) = source.layout, source.layout.rows.table.shape
    if (
        chains <= draws
        or layout.size != chains * draws
        or layout.table
        or source.weights is not None
    ):
        return
    count, varying = min(chains, CHAINS), source.sample.varying
    values = source.values_at(np.arange(count * draws))[:, varying[:: -(-len(varying) // COLUMNS)]]
    ordered = np.sort(values, axis=0)
    ranks = np.column_stack(
        [
            np.searchsorted(known, x) + np.searchsorted(known, x, side="right")
            for known, x in zip(ordered.T, values.T, strict=True)
        ]
    ) - len(values)
    series = np.hstack([ranks, np.abs(ranks)]).astype(np.float64)  # of the level and of the spread
    series = (series - series.mean(axis=0)) / series.std(axis=0).clip(1e-9)
    series = series.reshape(count, draws, -1)
    # Each is an average over chains of terms of unit variance.
    by_draw = series.mean(axis=0)
    between = (series[1:] * series[:-1]).mean(axis=(0, 1)) / np.square(series).mean(
        axis=(0, 1)
    ).clip(1)
    limit = -ndtri(CHANCE / (2 * by_draw.size)) / np.sqrt(count)
    is_varied = np.square(series).max(axis=(0, 1)) < count / 4  # and no rare event
    if not (np.abs(by_draw[:, is_varied]) > limit).any() and not (between[is_varied] > limit).any():
        return
    raise ValueError(
        f"Arrays are read as (chain, draw, ...), and these do not look like {chains:,} chains of "
        f"{draws:,} draws. For draws without a chain axis, pass values[None]. For emcee's (step, "
        "walker, ...), pass values.swapaxes(0, 1). If they are such chains, leave out any burn-in "
        f"with {option('burn_in')}, or take them as they are with {option('burn_in', 0)}."
    )
