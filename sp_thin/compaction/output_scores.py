"""Score what real draws or support points were balanced on beside the parameters."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sp_thin.compaction.job import Job
from sp_thin.compaction.reduction import Reduction
from sp_thin.data import record as records
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.diagnostics.fitted_errors import point_errors, ratios_of, target_of
from sp_thin.diagnostics.thinning_error import ThinningComparison
from sp_thin.estimation.measured_errors import MIN_POINTS, as_text
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# With fewer cells than this, their average imbalance is too uncertain to go into an MCSE.
FEW_CELLS = 10


def with_output_ratios(record: xr.Dataset, job: Job, reduced: Reduction) -> xr.Dataset:
    """Add the error ratios of the outputs of `funcs`."""
    if job.outputs is None or reduced.outputs is None:
        return record
    layout, values, draws = job.outputs.layout, reduced.outputs, job.draws.source
    source = open_source(
        layout,
        draws.weights,
        len(values),
        np.random.default_rng(0),
        draws.layout.size * job.request.has_gradients,
    )
    return records.with_output_ratios(record, layout.labels(), _scores(job, source, values)[0])


def with_prediction_ratios(
    record: xr.Dataset, job: Job, reduced: Reduction
) -> tuple[xr.Dataset, list[str]]:
    """Add the typical ratios of the stored predictions that real draws were balanced on.

    Beside the record stand their measured errors, as `estimate` reads them.
    """
    is_balanced = reduced.rows is not None and reduced.calibration
    if not is_balanced or not (stored := job.predictions()):
        return record, []
    draws, values = job.draws.source, stored.values[reduced.rows]
    source = replace(
        draws, sample=Sample.of(stored.values[draws.rows], draws.sample.weights), run=None
    )
    ratios, inverse_ess = _scores(job, source, values)
    if not len(varying := source.sample.varying):
        return record, []
    typical = np.mean(ratios[varying] ** -2.0, axis=0) ** -0.5
    record = records.with_prediction_ratios(record, stored.names, typical)
    if len(varying) < FEW_CELLS or len(values) < MIN_POINTS or job.draws.earlier:
        return record, []
    return record, [as_text(values, inverse_ess)]


def _scores(job: Job, source: Source, values: Array) -> tuple[Array, Array]:
    """Return each column's ratios, and its 1 / ESS for the mean, the sd and the tails."""
    sample, n = source.sample, len(values)
    inverse_ess = np.full((values.shape[1], 3), np.nan)
    if not len(sample.varying):
        return np.ones((values.shape[1], len(records.STATISTICS))), inverse_ess
    baseline = ThinningComparison(source, n, job.draws.markov).baseline
    target = target_of(sample, baseline, job.gradients.reweighting)
    of_source = np.square(target.mcse / baseline.unit_error.clip(1e-6))
    errors = point_errors(sample, baseline, target, values) / n + of_source
    inverse_ess[sample.varying] = np.c_[errors[:, :2], errors[:, 3:].mean(axis=1)]
    return ratios_of(sample, baseline, target, values, source.layout.size), inverse_ess
