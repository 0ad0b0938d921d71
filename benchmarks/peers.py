"""The peers, from the extra `bench`, each returning row numbers of standardized draws."""

import numpy as np
from goodpoints.compress import compresspp_kt
from numpy.typing import NDArray
from scipy.spatial.distance import pdist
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


def stein_rows(where: NDArray[np.float64], slope: NDArray[np.float64], n: int) -> NDArray[np.intp]:
    """Stein thinning (Riabiz et al. 2022), with its median preconditioner."""
    from stein_thinning.thinning import thin

    return thin(where, slope, n, preconditioner="med")


def debiased_rows(
    where: NDArray[np.float64], slope: NDArray[np.float64], n: int, seed: int
) -> NDArray[np.intp]:
    """Stein kernel thinning (Li, Dwivedi and Mackey 2024), preconditioned by the covariance."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from goodpoints.jax.dtc import skt
    from goodpoints.jax.kernel.precond_stein import PrecondSteinKernel
    from goodpoints.jax.kernel.scalar import imq

    covariance = np.cov(where.T)
    median = np.median(pdist(where[::8], "mahalanobis", VI=np.linalg.inv(covariance))) ** 2
    kernel = PrecondSteinKernel(imq, covariance, median)
    weights, _ = skt(kernel, kernel.prepare_input(where, slope), n, seed)
    return np.repeat(np.arange(len(where)), np.rint(n * np.asarray(weights)).astype(int))
