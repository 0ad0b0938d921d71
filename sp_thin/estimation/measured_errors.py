"""The errors that `predict` measured, as they travel in an attribute of each predicted variable.

xarray keeps attributes through arithmetic and slicing. So the attribute has a digest of the values
and of the errors, and holds only for those very values. Any others count as having fresh noise.
Predictions that `compact` computed keep the source's attributes, so theirs are in the record.

The text is the digest, a colon, and in base 64 a byte for each (cell, statistic): 8 log2(ESS). That
makes four characters a cell.
"""

import base64
import hashlib
from collections.abc import Iterable

import numpy as np

from sp_thin.types import Array

NAME = "sp_thin_errors"
# Fewer points say too little of their own spread.
MIN_POINTS = 10
# The statistics are the mean, the sd and the tail quantiles.
STATISTICS = 3
STEPS_PER_DOUBLING = 8
UNKNOWN = 255
# It is part of the digest. The errors that releases up to 0.3 measured could be too small.
METHOD = 2


def as_text(values: Array, inverse_ess: Array) -> str:
    """Return the attribute for (point, ...) values with this (cell, statistic) 1 / ESS."""
    with np.errstate(divide="ignore", invalid="ignore"):
        codes = (-STEPS_PER_DOUBLING * np.log2(inverse_ess)).round().clip(0, UNKNOWN - 1)
    codes[~np.isfinite(inverse_ess)] = UNKNOWN
    text = base64.b64encode(codes.astype(np.uint8).tobytes()).decode()
    return f"{_digest(values, text)}:{text}"


def inverse_ess_of(values: Array, attributes: Iterable[object]) -> Array:
    """Return the (cell, statistic) 1 / ESS of (point, cell) values, or NaN where it is unproven."""
    for attribute in attributes:
        digest, _, text = str(attribute).partition(":")
        if len(text) == 4 * values.shape[1] and digest == _digest(values, text):
            codes = np.frombuffer(base64.b64decode(text), np.uint8).reshape(-1, STATISTICS)
            return np.where(codes == UNKNOWN, np.nan, np.exp2(codes / -STEPS_PER_DOUBLING))
    return np.full((values.shape[1], STATISTICS), np.nan)


def _digest(values: Array, text: str) -> str:
    digest = hashlib.sha256(f"{METHOD} {len(values)} {text}".encode())
    digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()[:32]
