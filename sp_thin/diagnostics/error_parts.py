"""The two parts of an estimate's error: the points' against the source, and the source's own.

Both are variances of an average, in units of the variance of what is averaged.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.sample.quantiles import TAILS
from sp_thin.support.calibration import MIN_POINTS
from sp_thin.types import Array

# A floor is a + b (dimension / n)^c. These (a, b, c) are fitted to the errors of the parameters
# themselves, in the order of `Floors`. `docs/estimate.md` has the check on other functions.
SUPPORT = [(0, 0, 1), (0, 0, 1), (0, 0, 1), (0.005, 0.03, 0.5)]
BALANCED = [(0.001, 0.035, 1), (0.002, 0.05, 1), (0, 0.32, 0.65), (0, 0.28, 0.35)]
UNCALIBRATED = [(0.02, 0.1, 0.5), (0.1, 0.5, 0.5), (0.2, 0.5, 0.35), (0.05, 0.4, 0.35)]
PREFIX = [(0.015, 0.16, 0.55), (0.04, 0.3, 0.75), (0.35, 0.15, 0.5), (0.3, 0.05, 0.5)]


# With an estimated ESS of m, the variance is raised by this over sqrt(m).
SLOW_BIAS = 8.0
# As the least ESS of any parameter falls to about this, all variances rise by up to this share.
SLOW_ESS, MOST_DOUBT = 220.0, 0.55


class Floors(NamedTuple):
    """What balance leaves of a random sample's variance, for functions of one parameter."""

    linear: float = 1.0
    square: float = 1.0
    tail: float = 1.0  # whether it lies beyond its 5% or 95% quantile
    other: float = 1.0

    def of_quantiles(self, levels: Array) -> Array:
        """Return the floor for each level."""
        return np.where(np.isclose(levels[:, None], TAILS).any(axis=1), self.tail, self.other)


def floors_of(record: xr.Dataset, z: Array, count: int, n: int) -> Floors:
    """Return the floors for the first `count` of n points, some of which are `z`, standardized."""
    gram = z @ z.T
    crossed = np.square(gram).sum() - np.square(np.diag(gram)).sum()
    dimension = float(np.clip(np.trace(gram) ** 2 / max(crossed, 1e-300), 1, z.shape[1]))
    # Columns that depend on the others still have quantiles of their own.
    loads = np.repeat([dimension, np.sqrt(dimension * z.shape[1])], 2)

    def floors(constants: list, size: int) -> Array:
        a, b, c = np.transpose(constants)
        return a + b * (loads / size) ** c

    note = str(record.attrs.get("calibration"))
    if note.startswith(("off", "none")) or n < MIN_POINTS or "caution" in record.attrs:
        found = floors(UNCALIBRATED, n)
    elif record.attrs["method"] == "draws":
        found = floors(BALANCED, n)
    else:
        found = floors(SUPPORT, n)
        if "least squares" in note or "approximate" in note:
            found[2:] = floors(BALANCED, n)[2:] * [0.2, 1]
        if "heavy-tailed" in note:
            found[1] = floors(UNCALIBRATED, n)[1]
    if "point_error" in record and "caution" not in record.attrs:  # measured for these very points
        mean, sd, low, high = (
            record["point_error"].sel(statistic=["mean", "sd", "q5", "q95"]).values
        )
        found[:3] = mean, sd, (low + high) / 2
    found += floors(PREFIX, count) * min(1.3 * (1 - count / n), 1)
    return Floors(*found.clip(max=1).tolist())


class SourceError(NamedTuple):
    """1 / ESS of the source, for each column, for each one's square, and for other functions."""

    linear: Array
    square: Array
    other: float
    doubt: float  # the factor of `doubt_of`, which those three include

    @classmethod
    def of(cls, record: xr.Dataset, labels: list[str], values: Array) -> "SourceError":
        """Read it for the (point, column) values of the scalars `labels`, which all vary."""
        at = places_of(record, labels)
        if "worth" in record:
            other = 1 / record["worth"].loc["unseen", "source"].item()
        else:
            other = float(np.nanmean(1 / np.fmin(record["ess_bulk"], record["ess_tail"])))
        sd = values.std(axis=0)
        spread = np.square((values - values.mean(axis=0)) / sd).std(axis=0).clip(0.1)
        linear = np.square(record["mcse_mean"].values[at] / sd)
        square = np.square(2 * record["mcse_sd"].values[at] / sd / spread)
        known = (at >= 0) & np.isfinite(linear + square)
        linear, square = (allowed(np.where(known, own, other)) for own in (linear, square))
        doubt = doubt_of(record)
        return cls(doubt * linear, doubt * square, doubt * float(allowed(np.array(other))), doubt)

    def following(self, correlations: Array, linear: Array, square: Array) -> Array:
        """Return 1 / ESS for series of which lines and quadratics explain the given shares.

        `correlations` is (series, 2 x column), squared, and without what chance would give.
        """
        both, sharp = np.concatenate([self.linear, self.square]), np.square(correlations) + 1e-12
        half = len(self.linear)
        of_line = sharp[:, :half] @ self.linear / sharp[:, :half].sum(axis=1)
        of_square = sharp[:, half:] @ self.square / sharp[:, half:].sum(axis=1)
        usual = linear * of_line + square * of_square + (1 - linear - square) * self.other
        # Whatever else a series follows, a slow parameter passes its error on.
        return np.maximum(usual, (correlations * both).max(axis=1))


def allowed(errors: Array) -> Array:
    """Raise values of 1 / ESS for their own bias: a slow chain overstates its ESS."""
    return errors * (1 + SLOW_BIAS * np.sqrt(errors.clip(max=0.1)))


def doubt_of(record: xr.Dataset) -> float:
    """Return a factor for every variance: one very slow parameter hints at a region seldom seen."""
    least = np.nan_to_num(
        np.fmin(record["ess_bulk"].values, record["ess_tail"].values), nan=np.inf
    ).min()
    return 1 + min(float(SLOW_ESS / max(least, 1)) ** 2, MOST_DOUBT)


def places_of(record: xr.Dataset, labels: list[str]) -> Array:
    """Return each label's place among the record's scalars, or -1."""
    places = {label: place for place, label in enumerate(record["scalar"].values.tolist())}
    return np.array([places.get(label, -1) for label in labels], np.intp)
