"""Find the columns that some outputs depend on."""

import numpy as np

from sp_thin.numerics.matrix.combinations import PILOT_ROWS
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# The most columns that are returned.
ASSOCIATED = 24


def spaced(count: int, most: int) -> Array:
    """Return evenly spaced numbers below `count`: all of them, or at `most` so many."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def associated_columns(sample: Sample, outputs: Array) -> Array:
    """Return the ascending columns that go most closely with any of the (draw, k) outputs.

    That is measured between the sizes too, which shows a factor whose mean effect is 0.
    """
    if len(sample.varying) <= ASSOCIATED:
        return sample.varying
    rows = sample.spaced_rows(PILOT_ROWS)
    y = _values_and_sizes(outputs[rows])

    def strength(part: slice) -> Array:
        z = _values_and_sizes(sample.block(rows, sample.varying[part]))
        return np.square(y.mT[:, None] @ z).sum(axis=(0, 1)).max(axis=0)

    strengths = np.concatenate(spread(strength, slices(len(sample.varying), 256)))
    return np.sort(sample.varying[np.argsort(-strengths, kind="stable")[:ASSOCIATED]])


def _values_and_sizes(x: Array) -> Array:
    """Return (2, row, column): the values and their distances from the mean, at unit length."""
    both = np.stack([x, np.abs(x - x.mean(axis=0))]).astype(np.float32)
    both -= both.mean(axis=1, keepdims=True)
    return both / np.linalg.norm(both, axis=1, keepdims=True).clip(1e-30)
