"""The peers, from the extra `bench`, each returning row numbers of standardized draws."""

import numpy as np
from goodpoints.compress import compresspp_kt
from numpy.typing import NDArray
from twinning import twin


def twinning_rows(z: NDArray[np.float64], n: int, seed: int) -> NDArray[np.intp]:
    """Twinning keeps one row in r, so it gets the first n * r of the rows, shuffled."""
    ratio = len(z) // n
    rows = np.random.default_rng(seed).permutation(len(z))[: n * ratio]
    return rows[twin(z[rows], ratio, u1=0)]


def compress_rows(z: NDArray[np.float64], n: int, seed: int) -> NDArray[np.intp]:
    """Compress++ (Gaussian kernel, g = 4) for n a power of two.

    It returns the square root of a power of four, so it gets n^2 rows: thinned from a longer
    chain, as it would do itself, or each draw repeated about equally often from a shorter one.
    """
    rows = np.linspace(0, len(z) - 1, n * n).round().astype(np.intp)
    rows = np.random.default_rng(seed).permutation(rows)
    width = np.array([2.0 * z.shape[1]])  # the mean squared distance between two draws
    return rows[compresspp_kt(z[rows], b"gaussian", k_params=width, g=4, seed=seed)]
