"""The source term: the Monte Carlo error of the draws that the points were made from."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.types import Array

# A slow chain overstates its ESS. With an estimate of m, a variance is raised by this over sqrt(m).
SLOW_BIAS = 8.0


def unbiased(errors: Array) -> Array:
    """Correct estimates of 1 / ESS for their downward bias in slow chains."""
    return errors * (1 + SLOW_BIAS * np.sqrt(errors.clip(max=0.1)))


class SourceError(NamedTuple):
    """1 / ESS of the source, for each column, for each one's square, and for other functions."""

    linear: Array
    square: Array
    other: float

    @classmethod
    def of(cls, record: xr.Dataset, places: Array, sd: Array, replaced: Array) -> "SourceError":
        """Read the errors of the parameters at `places` in the record, whose points have sds `sd`.

        The narrow totals come after them as further columns. The part of an output that no column
        explains may depend on the parameters at the places `replaced`, so their ESS counts for it.
        """
        bulk = 1 / record["ess_bulk"].values
        if "worth" in record:
            other = 1 / record["worth"].loc["unseen", "source"].item()
        else:
            other = float(np.nanmean(1 / np.fmin(record["ess_bulk"], record["ess_tail"])))
        other = np.nanmax([other, *bulk[replaced]])
        if "ess_mean" in record:
            both = 1 / np.array([record[name].values[places] for name in ("ess_mean", "ess_sd")])
        else:  # an earlier release: a normal's squares have the variance 2
            mean, spread = (record[name].values[places] / sd for name in ("mcse_mean", "mcse_sd"))
            most = 4 * np.fmax(bulk, 1 / record["ess_tail"].values)[places]
            both = np.fmin([np.square(mean), 2 * np.square(spread)], most)
        both = np.where((places >= 0) & np.isfinite(both), both, other)
        if "narrow" in record.dims:
            narrow = [1 / record[f"narrow_ess_{name}"].values for name in ("mean", "sd")]
            both = np.hstack([both, narrow])
        linear, square = unbiased(both)
        return cls(linear, square, float(unbiased(other)))

    def following(self, correlations: Array, linear: Array, square: Array) -> Array:
        """Return 1 / ESS for series of which lines and quadratics explain the given shares.

        `correlations` is (series, 2 x column), squared: with the columns, and with their squares.
        """
        on_columns, on_squares = np.split(np.square(correlations) + 1e-12, 2, axis=1)
        used = on_columns.shape[1]  # the narrow totals are known only for balanced points
        of_line = on_columns @ self.linear[:used] / on_columns.sum(axis=1)
        of_square = on_squares @ self.square[:used] / on_squares.sum(axis=1)
        return linear * of_line + square * of_square + (1 - linear - square) * self.other
