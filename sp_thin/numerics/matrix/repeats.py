"""Find repeated rows, which a Metropolis sampler or a resampling step leaves."""

import numpy as np

from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.threads import slices
from sp_thin.types import Array


def fingerprints(z: Array) -> Array:
    """Return a number for each row of floats that equal rows share, and others almost never."""
    z = z.view(np.uint32)
    factors = np.random.default_rng(0).integers(2**64, size=z.shape[1], dtype=np.uint64)
    blocks = slices(len(z), BLOCK_ELEMENTS // z.shape[1])
    return np.concatenate([(z[rows] * factors).sum(axis=1) for rows in blocks])
