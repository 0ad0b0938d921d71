"""Error ratios: thinning's error divided by that of the points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sp_thin.diagnostics.aim import Aim
from sp_thin.diagnostics.baseline import STATISTICS, Baseline, statistics
from sp_thin.sample.sample import Sample
from sp_thin.types import Array

# Errors below this, in standard deviations, are rounding.
ROUNDING = 1e-12
# An error below this share of sd / sqrt(n), which is a thinned mean's, never counts as a loss.
NEGLIGIBLE = 0.2


def ratios_of(
    sample: Sample,
    baseline: Baseline,
    aim: Aim,
    points: Array,
    size: int,
    reference: Array | None = None,
) -> Array:
    """Return (column, statistic) ratios for points in the draws' units. A constant column ties.

    Against the source of `size` draws it is sqrt((thinning^2 + mcse^2) / (ours^2 + mcse^2)), with
    the points' own `aim` and its mcse below. Against a `reference`, which holds standardized
    statistics, mcse is 0.
    """
    truth = baseline.truth if reference is None else reference
    thinning = np.square(baseline.thinning_mean - truth) + np.square(baseline.thinning_sd)
    found = statistics(sample.standardize(points).T)
    ours = np.square(found - (aim.truth if reference is None else reference))
    if reference is None:
        # A discrete quantile can show no Monte Carlo error at all. As ArviZ does, believe in no
        # more than N log10 N effective draws.
        least = thinning * len(points) / (size * max(np.log10(size), 1))
        own = np.maximum(np.square(baseline.mcse), least)
        kept = np.square((aim.mcse + 1e-150) / (baseline.mcse + 1e-150))
        thinning, ours = thinning + own, ours + own * kept
    ratios = (thinning + ROUNDING**2) / (ours + ROUNDING**2)
    # Where thinning is all but exact, as on a bound, an error that is just as negligible is a tie.
    harmless = ours < NEGLIGIBLE**2 / len(points)
    whole = np.ones((points.shape[1], len(STATISTICS)))
    whole[sample.varying] = np.sqrt(np.where(harmless, np.maximum(ratios, 1), ratios))
    return whole


def fitted_errors(sample: Sample, baseline: Baseline, aim: Aim, points: Array) -> Array:
    """Return the errors of the points, of thinning and of the source, on the fitted statistics.

    Each is a mean square in units of one independent draw's, the source's own error included.
    """
    used = (baseline.unit_error > 1e-6) & (np.array(STATISTICS) != "var")
    ours = np.square(statistics(sample.standardize(points).T) - aim.truth)
    thinning = np.square(baseline.thinning_mean - baseline.truth) + np.square(baseline.thinning_sd)
    squares = np.stack([ours, thinning, 0 * ours]) + np.square([aim.mcse, baseline.mcse, aim.mcse])
    units = np.maximum(baseline.unit_error[used], NEGLIGIBLE)
    return np.mean(squares[:, used] / np.square(units), axis=1)


def point_errors(sample: Sample, baseline: Baseline, aim: Aim, points: Array) -> Array:
    """Return each statistic's squared error against the aim, over that of n independent draws."""
    squares = np.square(statistics(sample.standardize(points).T) - aim.truth).sum(axis=0)
    return len(points) * squares / np.square(baseline.unit_error).sum(axis=0).clip(1e-12)


def ratio_table(ratios: Array, labels: Sequence[str]) -> pd.DataFrame:
    """Return one row a parameter and one column a statistic."""
    return pd.DataFrame(ratios, index=list(labels), columns=list(STATISTICS), copy=True)
