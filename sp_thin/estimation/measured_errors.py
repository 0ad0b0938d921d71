"""The errors that `predict` measured, as they travel in an attribute of each predicted variable.

xarray keeps attributes through arithmetic and slicing. So the attribute has a digest of the values
and of the errors, and holds only for those very values. Any others count as having fresh noise.

The text is the digest, a colon, and in base 64 a byte for each (cell, statistic): 8 log2(ESS).
"""

import base64
import hashlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from sp_thin.types import Array

NAME = "sp_thin_errors"
# Fewer points say too little of their own spread.
MIN_POINTS = 10
# The statistics are the mean, the sd and the tail quantiles.
STATISTICS = 3
STEPS_PER_DOUBLING = 8
UNKNOWN = 255


def as_attrs(values: Array, inverse_ess: Array) -> dict[str, str]:
    """Return the attributes for (point, ...) values with this (cell, statistic) 1 / ESS."""
    with np.errstate(divide="ignore", invalid="ignore"):
        codes = (-STEPS_PER_DOUBLING * np.log2(inverse_ess)).round().clip(0, UNKNOWN - 1)
    codes[~np.isfinite(inverse_ess)] = UNKNOWN
    text = base64.b64encode(codes.astype(np.uint8).tobytes()).decode()
    return {NAME: f"{_digest(values, text)}:{text}"}


def inverse_ess_of(values: Array, attrs: Mapping[Hashable, Any]) -> Array:
    """Return the (cell, statistic) 1 / ESS of (point, cell) values, or NaN where it is unproven."""
    digest, _, text = str(attrs.get(NAME, "")).partition(":")
    if not text or digest != _digest(values, text):
        return np.full((values.shape[1], STATISTICS), np.nan)
    codes = np.frombuffer(base64.b64decode(text), np.uint8).reshape(-1, STATISTICS)
    return np.where(codes == UNKNOWN, np.nan, np.exp2(codes / -STEPS_PER_DOUBLING))


def _digest(values: Array, text: str) -> str:
    digest = hashlib.sha256(f"{len(values)} {text}".encode())
    digest.update(np.ascontiguousarray(values, "<f8").data)
    return digest.hexdigest()[:32]
