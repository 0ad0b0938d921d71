"""Score what real draws or support points were balanced on beside the parameters."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sp_thin.compaction.job import Job
from sp_thin.compaction.reduction import Reduction
from sp_thin.data import record as records
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.diagnostics.fitted_errors import ratios_of, target_of
from sp_thin.diagnostics.thinning_error import ThinningComparison, statistics
from sp_thin.estimation.measured_errors import MIN_POINTS, as_text
from sp_thin.estimation.source_error import unbiased
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# The levels at which the balance of the quantiles is measured.
LEVELS = np.r_[TAILS, (np.arange(14) + 0.5) / 14]


def with_output_scores(
    record: xr.Dataset, job: Job, reduced: Reduction
) -> tuple[xr.Dataset, list[str]]:
    """Add the ratios of the outputs of `funcs`, and of the stored predictions that were balanced.

    Beside the record stand the measured errors of both, as `estimate` reads them.
    """
    draws, errors = job.draws.source, list[str]()
    if job.outputs and reduced.outputs is not None:
        layout, least = job.outputs.layout, draws.layout.size * job.request.has_gradients
        rng, n = np.random.default_rng(0), len(reduced.points)
        source = open_source(layout, draws.weights, n, rng, least)
        ratios, errors = _scores(job, source, reduced.outputs)
        record = records.with_output_ratios(record, layout.labels(), ratios)
    if reduced.rows is not None and reduced.calibration and (stored := job.predictions()):
        sample = Sample.of(stored.values[draws.rows], draws.sample.weights)
        if not len(sample.varying):
            return record, errors
        source = replace(draws, sample=sample, run=None)
        ratios, more = _scores(job, source, stored.values[reduced.rows])
        typical = np.mean(ratios[sample.varying] ** -2.0, axis=0) ** -0.5
        record, errors = (
            records.with_prediction_ratios(record, stored.names, typical),
            errors + more,
        )
    return record, errors


def _scores(job: Job, source: Source, values: Array) -> tuple[Array, list[str]]:
    """Return each column's ratios, and the errors of its mean, its sd and its quantiles."""
    sample, n = source.sample, len(values)
    if not len(sample.varying):
        return np.ones((values.shape[1], len(records.STATISTICS))), []
    baseline = ThinningComparison(source, n, job.draws.markov).baseline
    target = target_of(sample, baseline, job.gradients.reweighting)
    ratios = ratios_of(sample, baseline, target, values, source.layout.size)
    if n < MIN_POINTS or job.draws.earlier:  # whose own source's error is unknown for these
        return ratios, []
    z, units = sample.standardize(values).T, baseline.unit_error.clip(1e-6)
    of_points = np.square((statistics(z) - target.truth) / units)
    of_source = unbiased(np.square(target.mcse / units))
    weights = job.gradients.reweighting.weights if job.gradients.reweighting else sample.weights
    of_levels = _level_errors(sample, weights, z) + np.fmax(
        of_source[:, 3:].max(axis=1), 1 / len(sample)
    )
    inverse_ess = np.full((values.shape[1], 3), np.nan)
    inverse_ess[sample.varying] = np.c_[(of_points + of_source)[:, :2], of_levels]
    return ratios, [as_text(values, inverse_ess)]


def _level_errors(sample: Sample, weights: Array | None, z: Array) -> Array:
    """Return the squared error of the share of (column, point) values below a quantile.

    It is in units of one draw's: the mean over the levels, or over the two tails if that is more.
    """

    def measure(part: slice) -> Array:
        draws = sample.columns(part)
        cuts = SortedColumns(draws, weights).quantiles(LEVELS).T[..., None]
        shares = np.array([np.average(draws <= cut, 1, weights) for cut in cuts])
        squares = np.square((z[part] <= cuts).mean(axis=2) - shares)
        errors = squares / (shares * (1 - shares)).clip(1 / len(sample))
        return np.maximum(errors.mean(axis=0), errors[: len(TAILS)].mean(axis=0))

    return np.concatenate(spread(measure, sample.column_blocks()))
