"""Whether a result's parameters still hold the values that `compact` returned, in any units.

The record has each point's standardized values to 16 bits. A column is *the same* if it is a linear
function of those, to within what the two roundings allow. So an untouched column always is, at any
of its points. Earlier releases stored less, and there a change counts only if it is proven.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.data import record as records
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.types import Array

# What a change of units may round away, in units in the last place.
ULPS = 4
# The last release without them has a checksum, which stays the same to this beside rounding.
CHECKSUM = 1e-3
# Before that, an sd of this many times the one that the errors imply shows larger units.
LARGER = 4.0


class Edits(NamedTuple):
    """For each column, the factor by which it was rescaled, and whether it was replaced."""

    units: Array  # the factor by which it was multiplied
    replaced: Array


class Held(NamedTuple):
    """The columns as the result holds them now."""

    values: Array  # (point, column)
    precision: Array  # the epsilon of each one's dtype
    places: Array  # among the record's scalars
    origins: Array | None  # each point's number among the n that were returned, if that is known


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def edits_of(held: Held, record: xr.Dataset, n: int | None) -> Edits:
    """Compare the columns with the record, which is of n points."""
    now = scaling_of(held.values)
    untouched = Edits(np.ones(len(now.sd)), np.zeros(len(now.sd), bool))
    if "point_sd" not in record or n is None:
        implied = (record["mcse_mean"] * np.sqrt(record["ess_bulk"])).values[held.places]
        is_larger = (now.sd > LARGER * implied) & (implied > 0) & ("gradient_gain" not in record)
        return untouched._replace(units=np.where(is_larger, now.sd / implied, 1))
    mean, sd = (record[name].values[held.places] for name in ("point_mean", "point_sd"))
    sizes = np.fmax(np.abs(mean) / sd, np.abs(now.mean) / now.sd) + np.sqrt(n)
    rounding = ULPS * held.precision * sizes  # in sds
    z = (held.values - mean) / sd
    if records.CODES in record and held.origins is not None:
        stored, step = records.decoded(record, held.origins, held.places)
        units, is_same = _line_through(stored, z, step + rounding)
    elif held.origins is not None and np.array_equal(np.sort(held.origins), np.arange(n)):
        ours = _checksums(held.values[np.argsort(held.origins)])
        theirs = record["point_checksum"].values[held.places]
        is_same = np.abs(np.abs(ours) - np.abs(theirs)) < CHECKSUM + np.sqrt(2 * n) * rounding
        units = now.sd / sd * np.where(ours * theirs < -(CHECKSUM**2), -1, 1)
    else:  # no standardized value of n can pass sqrt(n)
        units, is_same = untouched.units, np.abs(z).max(axis=0) <= np.sqrt(n) + rounding
    is_judged = (held.places >= 0) & (sd > 0)
    return Edits(np.where(is_judged & is_same, units, 1), is_judged & ~is_same)


def _line_through(stored: Array, z: Array, error: Array) -> tuple[Array, Array]:
    """Return each column's slope on the stored values, and whether the line fits to their error."""
    is_untouched = (np.abs(z - stored) <= error).all(axis=0)
    x, y = stored - stored.mean(axis=0), z - z.mean(axis=0)
    slope = (x * y).sum(axis=0) / np.square(x).sum(axis=0)
    # Least squares leaves no more than the true line does.
    fits = np.sqrt(np.square(y - slope * x).mean(axis=0)) < np.abs(slope) * error
    return np.where(is_untouched, 1, slope), is_untouched | fits


def _checksums(points: Array) -> Array:
    """Return a number for each column that new units change only in sign, and other changes more.

    It is sqrt(n) times the correlation of the n points with cos(1), cos(4), cos(9) and so on.
    """
    waves = np.cos(np.square(np.arange(1.0, len(points) + 1)))
    return waves @ scaling_of(points).standardize(points) / np.sqrt(len(points) / 2)
