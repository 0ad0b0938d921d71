"""Draws that weigh more than one of n equally weighted points.

This is residual resampling (Liu and Chen 1998). A draw with the share s of the weight is taken
floor(n s) times. The other points are chosen for the remainders, each draw at most once more. If
they stand for the remainders, all the points stand for the weighted draws.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.types import Array


def with_heavy_draws(
    sample: Sample, n: int, rng: np.random.Generator, choose: Callable[[Sample, int], Array]
) -> Array:
    """Return n row numbers in random order. `choose` returns so many distinct rows of a sample."""
    if sample.weights is None:
        return choose(sample, n)
    due = n / len(sample) * sample.weights
    copies = np.floor(due + 1e-9).astype(np.intp)
    if not copies.any():
        return choose(sample, n)
    rows = np.repeat(np.arange(len(sample)), copies)
    if len(rows) < n:
        remainders = (due - copies).clip(1e-300)
        remainders /= remainders.mean()
        # The columns keep their units, in which the errors count.
        scaling = sample.scaling._replace(mean=scaling_of(sample.draws, remainders).mean)
        rest = replace(sample, weights=remainders, scaling=scaling)
        rows = np.append(rows, choose(rest, n - len(rows)))
    return rng.permutation(rows)
