"""Thinning's error over ours."""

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

    Against the chain of `size` draws it is sqrt((thinning^2 + mcse^2) / (ours^2 + mcse^2)). Against
    a `reference`, which holds standardized statistics, mcse is 0.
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


def ratio_table(ratios: Array, labels: Sequence[str]) -> pd.DataFrame:
    """Return one row a scalar and one column a statistic."""
    return pd.DataFrame(ratios, index=list(labels), columns=list(STATISTICS), copy=True)
