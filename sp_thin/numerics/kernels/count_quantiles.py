"""Quantiles of small counts, by summing their probabilities from 0."""

from sp_thin.numerics.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def panjer_quantiles(u: Array, zero: Array, a: Array, b: Array, out: Array) -> None:
    """Write the least k with P(0) + ... + P(k) >= u, where P(k) = (a + b / k) P(k - 1).

    That is Panjer's (1981) recursion, and `zero` is P(0). If rounding keeps the sum below u, the
    count is where the probabilities run out.
    """
    for i in range(len(u)):
        count, chance, total = 0.0, zero[i], zero[i]
        while total < u[i]:
            chance *= a[i] + b[i] / (count + 1)
            if not chance > 1e-300:
                break
            count += 1
            total += chance
        out[i] = count
