"""The imbalance of a result's points, or of the first k of them.

An *imbalance* is a squared error against the source, over that of as many independent draws.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.diagnostics.imbalance import product_imbalance
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.types import Array

# What is assumed where the record holds no measurement. Calibrated points measure well below it.
UNMEASURED = 0.3


class Imbalance(NamedTuple):
    """The imbalance of each kind of statistic, averaged over the parameters."""

    linear: float = 1.0  # of a parameter's mean
    square: float = 1.0  # of its variance
    product: float = 1.0  # of the covariance of two
    tail: float = 1.0  # of its 5% and 95% quantiles
    other: float = 1.0  # of its other quantiles, which were not fitted

    @classmethod
    def recorded(cls, record: xr.Dataset) -> "Imbalance":
        """Return what `compact` measured on all its points."""
        if "caution" in record.attrs:  # what a model recomputes is not what was measured
            return cls()
        linear = square = tail = other = UNMEASURED
        if "point_error" in record:
            error = record["point_error"].to_series()
            linear, square, tail = error["mean"], error["sd"], (error["q5"] + error["q95"]) / 2
        if "unseen_error" in record:
            other = record["unseen_error"].loc["quantiles"].item()
        product = record.get("product_error", _unmeasured_products(record, square))
        return cls(*np.minimum([linear, square, float(product), tail, other], 1).tolist())

    def of_first(self, z: Array, narrow: Array, count: int) -> "Imbalance":
        """Return the imbalance of the first `count` points, measured against all of them.

        `z` holds all the points and `narrow` their narrow totals. The order of the points balances
        their means, squares and some products, and little else.
        """
        squares = np.square(z[:count])
        linear = count * np.square(z[:count].mean(axis=0)).mean()
        square = count * np.mean(np.square(squares.mean(axis=0) - 1) / squares.var(axis=0).clip(1))
        other = np.sqrt(square) * (1 - count / len(z))
        both = np.hstack([z, narrow])
        product = product_imbalance(both[:count], both, last=narrow.shape[1])
        return self._plus(linear, square, product, other, other)

    def of_unseen_first(self, columns: int, count: int) -> "Imbalance":
        """Return the typical imbalance of the first `count` points, where it cannot be measured."""
        moments = columns / count
        return self._plus(moments, moments, 1, np.sqrt(moments), np.sqrt(moments))

    def _plus(self, *added: float) -> "Imbalance":
        return Imbalance(*np.add(self, added).clip(max=1).tolist())

    def of_quantiles(self, levels: Array) -> Array:
        """Return the imbalance of a parameter's quantile at each level."""
        return np.where(np.isclose(levels[..., None], TAILS).any(axis=-1), self.tail, self.other)


def _unmeasured_products(record: xr.Dataset, square: float) -> float:
    """Return the products' imbalance in a file of a release that did not measure it.

    Support points had the exact covariance if they outnumbered the parameters. Real draws were
    balanced on the products of up to 20, at about half the weight of the squares.
    """
    is_support = record.attrs["method"] == "support"
    most = record.attrs.get("points", 0) - 1 if is_support else 20
    return square * (1 if is_support else 4) if record.sizes.get("scalar", np.inf) <= most else 1.0


class Balance(NamedTuple):
    """Some points and their errors against the source.

    The last three fields are empty if the record lacks them.
    """

    z: Array  # (point, column), standardized
    imbalance: Imbalance
    errors: Array | None  # the columns' means less the source's, in the units of `z`
    totals: Array  # (point, total), standardized on the source, the narrowest first
    narrow_quantiles: Array  # the imbalance of the quantiles of each total that is a further column

    def square_imbalances(self) -> Array:
        """Return the imbalance of each column's square, and then of each further column's."""
        squares = np.square(self.totals[:, : len(self.narrow_quantiles)])
        narrow = len(squares) * np.square(squares.mean(axis=0) - 1) / squares.var(axis=0).clip(1)
        return np.append(np.zeros(self.z.shape[1]), narrow).clip(self.imbalance.square, 1)

    def quantile_imbalances(self) -> Array:
        """Return the imbalance of each column's quantiles, and then of each further column's."""
        return np.append(np.full(self.z.shape[1], self.imbalance.other), self.narrow_quantiles)
