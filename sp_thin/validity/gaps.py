"""Signs of separate modes, wrapped angles and point masses, in sorted values."""

import numpy as np

from sp_thin.types import Array

# The share of the draws, and their least number, over which a density is measured.
WINDOW, WINDOW_ROWS = 0.01, 10
# A valley is this many times thinner than a peak on each side, and this many sds wide.
DEPTH, WIDTH = 10.0, 0.25
# One value that holds this share of the distinct draws is a point mass.
ATOM = 0.05


def gaps_and_atoms(columns: Array) -> tuple[Array, Array]:
    """Tell which of the standardized (column, draw) rows have a gap, and which a point mass."""
    ordered, size = np.sort(columns, axis=1), columns.shape[1]
    spans = np.diff(ordered[:, :: max(int(WINDOW * size), WINDOW_ROWS)], axis=1)
    densest_before = np.minimum.accumulate(spans, axis=1)
    densest_after = np.minimum.accumulate(spans[:, ::-1], axis=1)[:, ::-1]
    valleys = (spans > DEPTH * np.maximum(densest_before, densest_after)) & (spans > WIDTH)
    run = max(int(ATOM * size), WINDOW_ROWS)
    tied = ordered[:, run:] == ordered[:, :-run]
    return np.asarray(valleys.any(axis=1)), tied.any(axis=1)
