"""Counters and chain labels, known by their values."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sp_thin.types import Array

# A chain has at least this many rows. Shorter runs come about by chance.
MIN_RUN = 3
# Whole numbers count if they rise in this share of their steps, of which there are enough.
RISING, ENOUGH = 0.9, 10


def is_whole(values: Array) -> bool:
    """Tell whether a column holds whole numbers, but for gaps."""
    return values.dtype != object and not (values != np.floor(values))[~np.isnan(values)].any()


def may_count(values: Array) -> bool:
    """Rule out most parameters at a glance: the first values are whole, or take few steps."""
    if values.dtype == object:
        return False
    first = values[:8]
    return is_whole(first) or len({f"{step:.5g}" for step in np.diff(first).tolist()}) <= 3


@np.errstate(invalid="ignore")
def counts(values: Array, chains: Array | None = None) -> bool:
    """Tell whether a column counts the rows, throughout or within each of the labelled chains.

    It is whole numbers that nearly always rise, or it has one step and restarts from one value.
    """
    steps = np.diff(values)
    if chains is not None:
        order = np.argsort(codes := pd.factorize(chains)[0], kind="stable")
        steps = np.diff(values[order])[np.diff(codes[order]) == 0]
    if len(steps) < MIN_RUN - 1:
        return False
    if len(steps) >= ENOUGH and np.mean(steps > 0) >= RISING and is_whole(values):
        return True
    restarts = np.flatnonzero(~(np.abs(steps - steps[0]) <= 1e-6 * steps[0])) + 1
    if not steps[0] > 0 or chains is not None:
        return bool(steps[0] > 0 and not len(restarts) and len(steps) >= MIN_RUN)
    lengths = np.diff(restarts, prepend=0)
    return bool((values[restarts] == values[0]).all() and (lengths >= MIN_RUN).all())


def counts_with_ties(values: Array) -> bool:
    """Tell whether whole numbers never fall, and rise often: a step shared by several rows."""
    steps = np.diff(values)
    return is_whole(values) and bool((steps >= 0).all() and np.count_nonzero(steps) >= ENOUGH)


def may_label(values: Array) -> bool:
    """Tell whether a column could label chains: words or whole numbers, in a regular order.

    The chains lie one after another, or take turns.
    """
    if values.dtype != object and not (is_whole(values) and np.isfinite(values).all()):
        return False
    codes, levels = pd.factorize(values)
    if len(levels) * MIN_RUN > len(values):
        return False
    steps = np.diff(codes)
    turns = np.mean(steps % len(levels) == 1)
    return bool((steps >= 0).all() or turns >= RISING or is_balanced(codes))


def is_balanced(values: Array) -> bool:
    """Tell whether a column has several values, each exactly as often."""
    sizes = np.bincount(pd.factorize(values)[0])
    return len(sizes) > 1 and not np.ptp(sizes)


@np.errstate(invalid="ignore")
def numbers_chains(values: Array, counters: Iterable[Array]) -> bool:
    """Tell whether a column numbers equal stretches of the rows, or the runs of some counter.

    It goes through a few whole numbers in equal steps, in stretches or in turn.
    """
    steps, in_stretches = np.diff(levels := pd.unique(values)), (np.diff(values) >= 0).all()
    if not (is_whole(values) and 1 < len(levels) ** 2 <= len(values)):
        return False
    in_order = in_stretches or (values == np.resize(levels, len(values))).all()
    if not (in_order and steps[0] > 0) or np.ptp(steps):
        return False
    return bool(in_stretches and is_balanced(values)) or any(
        counts(counter, values) and 1.5 * len(pd.unique(counter)) < len(counter)
        for counter in counters
        if counter.dtype != object
    )
