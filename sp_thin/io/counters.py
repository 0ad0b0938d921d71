"""Counters, known by their values: a constant step, perhaps restarting in each chain."""

import numpy as np

from sp_thin.types import Array

# A chain has at least this many rows. Shorter runs come about by chance.
MIN_RUN = 3


def restarts_of(values: Array) -> Array | None:
    """Return the rows at which a counter starts anew, or None if the values are no counter."""
    if len(values) < MIN_RUN or not np.isfinite(values).all():
        return None
    steps = np.diff(values)
    if not (step := steps[0]) > 0:
        return None
    restarts = np.flatnonzero(np.abs(steps - step) > 1e-6 * step) + 1
    lengths = np.diff(restarts, prepend=0)
    if (values[restarts] != values[0]).any() or (lengths < MIN_RUN).any():
        return None
    return restarts


def is_counter(values: Array, chains: Array | None) -> bool:
    """Tell whether a column counts the rows, throughout or within each of the labelled chains."""
    if restarts_of(values) is not None:
        return True
    if chains is None or not np.isfinite(values).all():
        return False
    order = np.argsort(chains, kind="stable")
    steps = np.diff(values[order])[np.diff(chains[order]) == 0]
    return len(steps) >= MIN_RUN and steps[0] > 0 and np.allclose(steps, steps[0], 1e-6, 0)


def labels_runs(values: Array, restarts: Array) -> bool:
    """Tell whether a column numbers the runs that start at `restarts`, in equal steps."""
    steps = np.diff(values)
    changes = np.flatnonzero(steps) + 1
    if not len(restarts) or not np.array_equal(changes, restarts) or (values % 1 != 0).any():
        return False
    return steps[changes[0] - 1] > 0 and np.ptp(steps[changes - 1]) == 0
