"""The table of dissimilarities that balancing and ordering exchange draws on."""

import numpy as np

from sp_thin.numerics.kernels.anneal import RUN, dissimilarities, mirror
from sp_thin.numerics.matrix.distances import upper_blocks
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array


def dissimilarity_table(z: Array, features: Array, share: float) -> Array:
    """Return share |z_i - z_j| + |f_i - f_j|^2 / 2 for all pairs of rows, padded with columns.

    The energy distance under this dissimilarity is `share` times the usual one, plus the squared
    distance between the features' averages.
    """
    size = len(z)
    table = np.zeros((size, RUN * -(-size // RUN)), np.float32)
    norms = np.stack([np.vecdot(z, z), np.vecdot(features, features) / 2])

    def fill(block: tuple[slice, slice]) -> None:
        rows, columns = block
        values, products = z[rows] @ z[columns].T, features[rows] @ features[columns].T
        row_norms, column_norms = norms[:, rows].copy(), norms[:, columns].copy()
        dissimilarities(values, products, row_norms, column_norms, np.float32(share))
        table[rows, columns] = values
        mirror(values, table, columns.start, rows.start)

    blocks = upper_blocks(size)
    for batch in track(slices(len(blocks), 12), "comparing draws"):
        spread(fill, blocks[batch])
    np.fill_diagonal(table, 0)
    return table
