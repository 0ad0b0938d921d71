"""Where a variable lies among the columns of the matrix."""

import math
from typing import NamedTuple

import numpy as np

from sp_thin.types import Array


class Variable(NamedTuple):
    """A variable's place among the columns, in C order."""

    name: str
    start: int
    shape: tuple[int, ...]

    @property
    def columns(self) -> slice:
        """The variable's columns."""
        return slice(self.start, self.start + math.prod(self.shape))

    def of(self, rows: Array) -> Array:
        """Return the variable's values in its own shape, in float64."""
        return rows[:, self.columns].astype(np.float64).reshape(len(rows), *self.shape)
