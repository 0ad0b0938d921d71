"""Error ratios: thinning's error divided by that of the points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sp_thin.diagnostics.baseline import STATISTICS, Baseline, statistics
from sp_thin.sample.sample import Sample
from sp_thin.types import Array

# Errors below this, in standard deviations, are rounding.
ROUNDING = 1e-12


def ratios_of(
    sample: Sample, baseline: Baseline, points: Array, size: int, reference: Array | None = None
) -> Array:
    """Return (column, statistic) ratios for points in the draws' units. A constant column ties.

    Against the source of `size` draws it is sqrt((thinning^2 + mcse^2) / (ours^2 + mcse^2)).
    Against a `reference`, which holds standardized statistics, mcse is 0.
    """
    truth = baseline.truth if reference is None else reference
    thinning = np.square(baseline.thinning_mean - truth) + np.square(baseline.thinning_sd)
    ours = np.square(statistics(sample.standardize(points).T) - truth)
    floor: Array | float = ROUNDING**2
    if reference is None:
        # A discrete quantile can show no Monte Carlo error at all. As ArviZ does, believe in no
        # more than N log10 N effective draws.
        least = thinning * len(points) / (size * max(np.log10(size), 1))
        floor = floor + np.maximum(np.square(baseline.mcse), least)
    ratios = np.ones((points.shape[1], len(STATISTICS)))
    ratios[sample.varying] = np.sqrt((thinning + floor) / (ours + floor))
    return ratios


def fitted_errors(sample: Sample, baseline: Baseline, points: Array) -> Array:
    """Return the errors of the points, of thinning and of the source, on the fitted statistics.

    Each is a mean square in units of one independent draw's, the source's own error included.
    """
    used = (baseline.unit_error > 1e-6) & (np.array(STATISTICS) != "var")
    ours = np.square(statistics(sample.standardize(points).T) - baseline.truth)
    thinning = np.square(baseline.thinning_mean - baseline.truth) + np.square(baseline.thinning_sd)
    squares = np.stack([ours, thinning, np.zeros_like(ours)]) + np.square(baseline.mcse)
    return np.mean(squares[:, used] / np.square(baseline.unit_error[used]), axis=1)


def ratio_table(ratios: Array, labels: Sequence[str]) -> pd.DataFrame:
    """Return one row a parameter and one column a statistic."""
    return pd.DataFrame(ratios, index=list(labels), columns=list(STATISTICS), copy=True)
