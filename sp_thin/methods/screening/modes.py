"""Signs in one column's sorted values: separate modes, a point mass, or a few very far draws."""

from typing import NamedTuple

import numpy as np

from sp_thin.types import Array

# The share of the draws, and their least number, over which a density is measured.
WINDOW, WINDOW_ROWS = 0.01, 10
# A valley is this many times thinner than a peak on each side, and this many sds wide.
DEPTH, WIDTH = 10.0, 0.25
# One value that holds this share of the distinct draws is a point mass.
ATOM = 0.05
# The quartiles of a normal column are 1.35 sds apart. If they are closer than this, far draws set
# the sd, and distances in sds hardly tell the others apart.
SQUEEZED = 0.5


class Signs(NamedTuple):
    """For each column, whether it has separate modes, a point mass or a few very far draws."""

    gap: Array
    atom: Array
    far_tail: Array


def signs_of(columns: Array) -> Signs:
    """Examine standardized (column, draw) values."""
    ordered, size = np.sort(columns, axis=1), columns.shape[1]
    spans = np.diff(ordered[:, :: max(int(WINDOW * size), WINDOW_ROWS)], axis=1)
    densest_before = np.minimum.accumulate(spans, axis=1)
    densest_after = np.minimum.accumulate(spans[:, ::-1], axis=1)[:, ::-1]
    valleys = (spans > DEPTH * np.maximum(densest_before, densest_after)) & (spans > WIDTH)
    run = max(int(ATOM * size), WINDOW_ROWS)
    tied = ordered[:, run:] == ordered[:, :-run]
    middle_half = ordered[:, 3 * size // 4] - ordered[:, size // 4]
    return Signs(np.asarray(valleys.any(axis=1)), tied.any(axis=1), middle_half < SQUEEZED)
