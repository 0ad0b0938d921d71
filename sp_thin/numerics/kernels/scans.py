"""The sums of a long run's second pass, in one read of a block."""

import numpy as np

from sp_thin.numerics.kernels.jit import kernel
from sp_thin.types import Array


@kernel
def scan_rows(
    values: Array,
    weights: Array,
    mean: Array,
    sd: Array,
    probes: Array,
    firsts: Array,
    sums: Array,
    below: Array,
) -> None:
    """Add to (batch, 5, column) the sums of w z, w z^2, w below each tail's middle probe, and w.

    z is the standardized (row, column) `values`, and batch b starts at row `firsts[b]`. The weight
    at or below each of the (probe, column) values is added to `below`. Half the probes lie in the
    lower tail, and half in the upper, ascending.
    """
    size, width = values.shape
    half, z = len(probes) // 2, np.empty(width)
    inner_low, inner_high = probes[half - 1], probes[half]
    for batch in range(len(firsts)):
        first, second, mass = sums[batch, 0], sums[batch, 1], 0.0
        counts = np.zeros((len(probes), width))
        for row in range(firsts[batch], firsts[batch + 1] if batch + 1 < len(firsts) else size):
            weight, draw = weights[row], values[row]
            mass += weight
            for column in range(width):
                z[column] = value = (draw[column] - mean[column]) / sd[column]
                first[column] += weight * value
                second[column] += weight * value * value
            # Nine values in ten lie between the tails. The upper probes count what is above them.
            for column in range(width):
                if z[column] <= inner_low[column]:
                    for probe in range(half):
                        counts[probe, column] += weight * (z[column] <= probes[probe, column])
                if z[column] > inner_high[column]:
                    for probe in range(half, 2 * half):
                        counts[probe, column] += weight * (z[column] > probes[probe, column])
        for column in range(width):
            for probe in range(len(probes)):
                count = counts[probe, column] if probe < half else mass - counts[probe, column]
                below[probe, column] += count
                if probe % half == half // 2:
                    sums[batch, 2 + probe // half, column] = count
            sums[batch, 4, column] = mass
