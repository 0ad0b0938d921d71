"""An order of rows in which neighbours lie close together, for stratified sampling."""

import numpy as np

from sp_thin.types import Array

# A k-d tree of any practical depth splits on no more columns than this.
MAX_COLUMNS = 12


def spatial_order(z: Array, leaf: int) -> Array:
    """Return the rows of standardized draws in the order of a k-d tree's leaves."""
    from scipy.spatial import KDTree

    columns = z[:, :: -(-z.shape[1] // MAX_COLUMNS)]
    return np.asarray(KDTree(columns, max(leaf, 2), compact_nodes=False).indices)
