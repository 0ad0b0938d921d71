"""Errors in the fitted statistics, and their ratios: thinning's divided by that of the points."""

from typing import NamedTuple

import numpy as np

from sp_thin.data.record import STATISTICS
from sp_thin.diagnostics.thinning_error import Baseline, statistics
from sp_thin.methods.gradients.reweighting import Reweighting
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import even_slices, spread
from sp_thin.types import Array

# Values of the columns that a thread regresses on the control variates at once.
BLOCK = 2**20
# Errors below this, in standard deviations, are rounding.
ROUNDING = 1e-12
# An error below this share of sd / sqrt(n), which is a thinned mean's, never counts as a loss.
NEGLIGIBLE = 0.2
# The chance that thinning misses what it hit exactly at each of some 20 offsets.
UNSEEN_MISS = 0.05


class Target(NamedTuple):
    """The statistics and errors of the draws as weighted by gradients.

    The fields are those of `Baseline`, in the standard deviations of the unweighted draws.
    """

    truth: Array
    mcse: Array
    is_reweighted: bool = True


def target_of(sample: Sample, baseline: Baseline, reweighting: Reweighting | None) -> Target:
    """Return the statistics that the points aim at. Without gradients they are the baseline's."""
    if reweighting is None:
        return Target(baseline.truth, baseline.mcse, is_reweighted=False)
    shares = reweighting.weights / len(sample)

    def measure(part: slice) -> tuple[Array, Array]:
        z = sample.columns(part)
        series = np.empty((4, *z.shape), np.float32)
        series[0], series[2:] = z, z <= baseline.truth[part, 3:].T[:, :, None]
        np.square(series[0], out=series[1])
        kept = reweighting.kept_variance(series.reshape(-1, len(sample))).reshape(4, -1)
        mean = z @ shares
        variance = np.einsum("ij,ij,j->i", z, z, shares) - mean**2
        tails = SortedColumns(z, shares).quantiles(TAILS)
        return np.column_stack([mean, np.sqrt(variance), variance, tails]), kept[[0, 1, 1, 2, 3]].T

    count = len(sample.varying)
    parts = spread(measure, even_slices(count, max(min(BLOCK // len(sample), -(-count // 2)), 1)))
    weighted, kept = map(np.concatenate, zip(*parts, strict=True))
    mcse = baseline.mcse * np.sqrt(kept)
    return Target(
        weighted, np.hypot(mcse, (weighted - baseline.truth) * (not reweighting.confirmed))
    )


def ratios_of(
    sample: Sample,
    baseline: Baseline,
    target: Target,
    points: Array,
    size: int,
    reference: Array | None = None,
) -> Array:
    """Return (column, statistic) ratios for points in the draws' units. A constant column ties.

    Against the source of `size` draws it is sqrt((thinning^2 + mcse^2) / (ours^2 + mcse^2)), with
    the points' own `target` and its mcse below. Against a `reference`, which holds standardized
    statistics, mcse is 0.
    """
    truth = baseline.truth if reference is None else reference
    thinning = np.square(baseline.thinning_mean - truth) + np.square(baseline.thinning_sd)
    of_points = statistics(sample.standardize(points).T)
    ours = np.square(of_points - (target.truth if reference is None else reference))
    if reference is None:
        # Among tied values thinning can hit a quantile at every offset, and still miss it next.
        thinning = np.maximum(thinning, (baseline.mcse < ROUNDING) * UNSEEN_MISS * ours)
        # A discrete quantile can show no Monte Carlo error at all. As ArviZ does, believe in no
        # more than N log10 N effective draws.
        least = thinning * len(points) / (size * max(np.log10(size), 1))
        source_variance = np.maximum(np.square(baseline.mcse), least)
        kept = np.square((target.mcse + 1e-150) / (baseline.mcse + 1e-150))
        thinning, ours = thinning + source_variance, ours + source_variance * kept
    ratios = (thinning + ROUNDING**2) / (ours + ROUNDING**2)
    # Where thinning is all but exact, as on a bound, an error that is just as negligible is a tie.
    harmless = ours < NEGLIGIBLE**2 / len(points)
    whole = np.ones((points.shape[1], len(STATISTICS)))
    whole[sample.varying] = np.sqrt(np.where(harmless, np.maximum(ratios, 1), ratios))
    return whole


def fitted_errors(sample: Sample, baseline: Baseline, target: Target, points: Array) -> Array:
    """Return the errors of the points, of thinning and of the source, on the fitted statistics.

    Each is a mean square in units of one independent draw's, the source's own error included.
    """
    used = (baseline.unit_error > 1e-6) & (np.array(STATISTICS) != "var")
    ours = np.square(statistics(sample.standardize(points).T) - target.truth)
    thinning = np.square(baseline.thinning_mean - baseline.truth) + np.square(baseline.thinning_sd)
    squares = np.stack([ours, thinning, 0 * ours]) + np.square(
        [target.mcse, baseline.mcse, target.mcse]
    )
    units = np.maximum(baseline.unit_error[used], NEGLIGIBLE)
    return np.mean(squares[:, used] / np.square(units), axis=1)


def point_errors(sample: Sample, baseline: Baseline, target: Target, points: Array) -> Array:
    """Return each statistic's squared error, divided by that of n independent draws."""
    squares = np.square(statistics(sample.standardize(points).T) - target.truth).sum(axis=0)
    return len(points) * squares / np.square(baseline.unit_error).sum(axis=0).clip(1e-12)
