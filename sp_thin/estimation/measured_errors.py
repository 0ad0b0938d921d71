"""The errors that `predict` measured, as they travel in an attribute of each predicted variable.

xarray keeps attributes through arithmetic and slicing. So the attribute has a *mark* of each cell's
values, and its errors hold only for values with that mark. A change of units leaves the mark as it
is, and any other change does not. Values without a match count as having fresh noise. Predictions
that `compact` computed keep the source's attributes, so their errors are in the record.

The text is a digest of the rest, a colon, and in base 64 an `ENTRY` for each cell.
"""

import base64
import hashlib
from collections.abc import Iterable

import numpy as np

from sp_thin.runtime.threads import slices
from sp_thin.types import Array

NAME = "sp_thin_errors"
# Fewer points say too little of their own spread.
MIN_POINTS = 10
# The statistics are the mean, the sd and the tail quantiles.
STATISTICS = 3
# A code is 8 log2(ESS).
STEPS_PER_DOUBLING = 8
UNKNOWN = 255
ENTRY = np.dtype([("mark", "<f4", 2), ("code", "u1", STATISTICS)])
# Marks are of the order of 1. This allows for single precision, and not for one edited value.
SAME_MARK = 1e-5
# It is part of the digest. The errors that releases up to 0.3 measured could be too small.
METHOD = 2
# Values that are handled at once.
BLOCK = 2**19


def as_text(values: Array, inverse_ess: Array) -> str:
    """Return the attribute for (point, ...) values with this (cell, statistic) 1 / ESS."""
    with np.errstate(divide="ignore", invalid="ignore"):
        codes = (-STEPS_PER_DOUBLING * np.log2(inverse_ess)).round().clip(0, UNKNOWN - 1)
    entries = np.empty(len(codes), ENTRY)
    entries["code"] = np.where(np.isfinite(inverse_ess), codes, UNKNOWN)
    entries["mark"] = _marks(values.reshape(len(values), -1))
    text = base64.b64encode(entries.tobytes()).decode()
    return f"{_digest(len(values), text)}:{text}"


def inverse_ess_of(values: Array, attributes: Iterable[object]) -> Array:
    """Return the (cell, statistic) 1 / ESS of (point, cell) values, or NaN where it is unproven."""
    parts = (str(attribute).partition(":") for attribute in attributes)
    texts = [text for digest, _, text in parts if digest == _digest(len(values), text)]
    entries = np.frombuffer(b"".join(map(base64.b64decode, texts)), ENTRY)
    entries = entries[np.isfinite(entries["mark"]).all(axis=1)]
    codes = np.full((values.shape[1], STATISTICS), UNKNOWN)
    if len(entries):
        from scipy.spatial import KDTree

        marks = np.nan_to_num(_marks(values), nan=1e9)
        distances, nearest = KDTree(entries["mark"]).query(marks, distance_upper_bound=SAME_MARK)
        found = np.isfinite(distances)
        codes[found] = entries["code"][nearest[found]]
    return np.where(codes == UNKNOWN, np.nan, np.exp2(codes / -STEPS_PER_DOUBLING))


@np.errstate(all="ignore")
def _marks(values: Array) -> Array:
    """Return two fixed projections of each cell's standardized values, up to a common sign."""
    n, marks = len(values), np.empty((values.shape[1], 2))
    directions = np.sin(np.square(np.arange(1.0, n + 1))[:, None] * [1, 2**0.5]) / n**0.5
    for cells in slices(len(marks), BLOCK // n):
        centered = values[:, cells] - values[:, cells].mean(axis=0, dtype=np.float64)
        marks[cells] = centered.T @ directions / centered.std(axis=0)[:, None]
    return marks * np.sign(marks[:, :1])


def _digest(n: int, text: str) -> str:
    return hashlib.sha256(f"{METHOD} {n} {text}".encode()).hexdigest()[:32]
