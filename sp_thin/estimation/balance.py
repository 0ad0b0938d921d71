"""The balance term: what the points' balance leaves of a random sample's variance."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.sample.quantiles import TAILS
from sp_thin.types import Array

# What is assumed where the record holds no measurement. Calibrated points measure well below it.
UNMEASURED = 0.3


class Imbalance(NamedTuple):
    """Squared errors against the source, over those of as many independent draws."""

    linear: float = 1.0  # of a parameter's mean
    square: float = 1.0  # of its variance
    tail: float = 1.0  # of its 5% and 95% quantiles
    other: float = 1.0  # of functions that were not fitted

    @classmethod
    def recorded(cls, record: xr.Dataset) -> "Imbalance":
        """Return what `compact` measured on all its points."""
        if "caution" in record.attrs:  # what a model recomputes is not what was measured
            return cls()
        measured = np.full(4, UNMEASURED)
        if "point_error" in record:
            error = record["point_error"].to_series()
            measured[:3] = error["mean"], error["sd"], (error["q5"] + error["q95"]) / 2
        if "unseen_error" in record:
            measured[3] = record["unseen_error"].loc["quantiles"].item()
        return cls(*measured.clip(max=1).tolist())

    def of_first(self, z: Array, n: int) -> "Imbalance":
        """Add the error of the first points, which are `z` when standardized on all n.

        The order balances their means and squares, which are measured here, and little else.
        """
        squares = np.square(z)
        linear = len(z) * np.square(z.mean(axis=0)).mean()
        square = len(z) * np.mean(np.square(squares.mean(axis=0) - 1) / squares.var(axis=0).clip(1))
        other = np.sqrt(square) * (1 - len(z) / n)
        return Imbalance(*np.add(self, [linear, square, other, other]).clip(max=1).tolist())

    def of_unseen_first(self, columns: int, count: int) -> "Imbalance":
        """Add what is usual for the first `count` points, where it cannot be measured."""
        moments = columns / count
        added = [moments, moments, np.sqrt(moments), np.sqrt(moments)]
        return Imbalance(*np.add(self, added).clip(max=1).tolist())

    def of_quantiles(self, levels: Array) -> Array:
        """Return the imbalance of a parameter's quantile at each level."""
        return np.where(np.isclose(levels[..., None], TAILS).any(axis=-1), self.tail, self.other)
