"""The last step of `compact`: measure the result, warn of its flaws, and add its record."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from sp_thin.compaction.job import Job
from sp_thin.compaction.output_scores import with_output_scores
from sp_thin.compaction.reduction import Reduction
from sp_thin.compaction.request import Request
from sp_thin.data import record as records
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.result import Rebuilt, warn_of_losses, with_source_labels
from sp_thin.data.containers.tied_groups import PREDICTIVE
from sp_thin.data.containers.weights import Weights, copies_of
from sp_thin.diagnostics.accuracy import Accuracy, losses_to_thinning, warn_of_r_hat
from sp_thin.diagnostics.imbalance import joint_balance
from sp_thin.diagnostics.loo.stored import Kept, with_loo
from sp_thin.methods.reasons import Why
from sp_thin.methods.screening.rules import whole_columns
from sp_thin.runtime.exceptions import each_of, listed, noted_warnings, warn
from sp_thin.runtime.spelling import option
from sp_thin.types import Array


def reported(job: Job, reduced: Reduction, rebuilt: Rebuilt, loo: Kept) -> Groups:
    """Return the groups of the result, with the record if one is wanted."""
    groups, layout = job.draws.groups, job.draws.layout
    accuracy = reduced.accuracy
    if caution := _caution(job, reduced):
        warn(
            f"{caution}, so quantities recomputed from them may be worse than the ratios say. Use "
            f"{option('method', 'draws')} or {option('method', 'auto')}."
        )
    warn_of_losses(rebuilt, _redrawn(layout, job.request, rebuilt.variables_left_out))
    _warn_of_copied_weights(job.draws.weights, reduced, rebuilt)
    if accuracy:
        # The record keeps the warning, which must not name the elements of a dropped variable.
        pairs = zip(_dropped_names(job), layout.labels(), strict=True)
        warn_of_r_hat(accuracy, [name or label for name, label in pairs], layout.chains == 1)
        if job.request.is_forced and (losses := losses_to_thinning(accuracy.unseen, accuracy)):
            warn(
                f"The result is worse than thinning on {losses}. Use {option('method', 'auto')}, "
                "which returns no such points."
            )
    if redrawn := [name for name in reduced.computed.datasets if PREDICTIVE.search(name)]:
        warn(
            f"The stored values of {listed(redrawn)} are replaced by the model's own predictions, "
            f"for its present data. To keep them, use {option('method', 'auto')}."
        )

    table = groups.table and groups.table._replace(rows=None)
    if not job.request.record:
        return replace(groups, datasets=rebuilt.datasets, table=table)
    datasets = with_source_labels(rebuilt, groups, job.request.group)
    record = with_loo(_record(job, reduced, rebuilt, accuracy), loo)
    errors = reduced.computed.prediction_errors(Groups({**datasets, records.GROUP: record}))
    if accuracy:
        record, of_outputs = with_output_scores(record, job, reduced)
        errors += of_outputs
    datasets[records.GROUP] = records.with_prediction_errors(record, errors)
    labels = {name.removeprefix("source_"): values for name, values in rebuilt.labels.items()}
    if groups.table and reduced.rows is not None:
        labels = groups.table.labels(layout.rows.stored(reduced.rows))
    return replace(groups, datasets=datasets, table=table, labels=labels)


def _record(
    job: Job, reduced: Reduction, rebuilt: Rebuilt, accuracy: Accuracy | None
) -> xr.Dataset:
    layout = job.draws.layout
    record = records.new_record(_provenance(job, reduced, rebuilt), layout, rebuilt.labels)
    if job.draws.earlier:
        record = job.draws.earlier.carried_into(record)
    if accuracy is None:
        return record
    measured = accuracy.measurements(len(reduced.points))
    points, reweighting = layout.as_stored(reduced.points), job.gradients.reweighting
    inherited = job.draws.earlier.inverse_ess if job.draws.earlier else None
    aimed = job.target.aimed
    outputs = (
        None
        if aimed is None or reduced.outputs is None or inherited
        else aimed.leading(reduced.outputs)
    )
    joint = joint_balance(
        job.draws.source,
        job.target.totals,
        points,
        job.draws.markov,
        reweighting,
        inherited,
        outputs,
    )
    record = records.with_diagnostics(record, layout, measured, joint, points)
    is_dropped = _dropped_names(job) != ""
    return records.without_scalars(record, is_dropped) if is_dropped.any() else record


def _dropped_names(job: Job) -> Array:
    """Return for each column its variable's name if that is dropped, and otherwise ""."""
    names = np.full(job.draws.layout.width, "", object)
    for name, variable in job.draws.layout.variables.items():
        if job.draws.dropped.holds(job.request.group, name):
            names[variable.columns] = str(name)
    return names


def _provenance(job: Job, reduced: Reduction, rebuilt: Rebuilt) -> records.Provenance:
    request, weights, table = job.request, job.draws.weights, job.draws.groups.table
    of_draws = records.THINNING if reduced.is_thinned else "exchange"
    dropped = job.draws.dropped
    by_name = [
        str(name) if group == request.group else f"{group}/{name}"
        for group, names in dropped.variables.items()
        for name in names
        if group not in dropped.groups
    ]
    return records.Provenance(
        method=reduced.method,
        reason="; ".join(map(str, reduced.reasons)),
        calibration=reduced.calibration or records.UNCALIBRATED,
        solver=request.solver if reduced.rows is None else of_draws,
        group=request.group,
        var_names=[
            str(k) for k in job.draws.layout.variables if not dropped.holds(request.group, k)
        ],
        groups_left_out=list(rebuilt.groups_left_out),
        variables_left_out=[str(name) for name in rebuilt.variables_left_out],
        weighted=int(weights.values is not None),
        rows="chains" if job.draws.markov else "unordered",
        points=len(reduced.points),
        weights_name=weights.name,
        weights_are_logs=None if weights.name is None else int(request.log_weights is not None),
        not_parameters=table.not_parameters if table else None,
        burn_in=request.burn_in or None,
        chain_column=request.chain or None,
        draw_column=request.draw or None,
        caution=_caution(job, reduced),
        independent=int(request.independent) or None,
        gradients=job.gradients.note or None,
        divergences=job.draws.divergences,
        groups_computed_anew=list(reduced.computed.datasets) or None,
        variables_computed_anew=[*reduced.exact, *map(str, reduced.computed.variables)] or None,
        groups_dropped=list(dropped.groups) or None,
        variables_dropped=by_name or None,
        groups_unmatched=rebuilt.unmatched or None,
        warnings=noted_warnings() or None,
    )


def _caution(job: Job, reduced: Reduction) -> str | None:
    """Say why support points that the user insisted on may mislead."""
    if not (reason := reduced.caution):
        return None
    is_rounded = reason.why is Why.BROKEN_RULE and len(whole_columns(job.target.sample)) > 0
    rounded = " (whole numbers were rounded)" * is_rounded
    return f"Support points may be impossible or improbable values here: {reason}{rounded}"


def _redrawn(layout: Layout, request: Request, lost: list[Hashable]) -> list[Hashable]:
    """Return the lost variables that may be free ones of a PyMC model, and were not excluded."""
    attrs, excluded = layout.dataset.attrs, request.wanted().named()
    if not (
        str(attrs.get("inference_library")).startswith(("pymc", "nutpie"))
        or "tuning_steps" in attrs
    ):
        return []
    if request.density:
        return [name for name in lost if name in request.density.names]
    return [name for name in lost if f"~{name}" not in excluded]


def _warn_of_copied_weights(weights: Weights, reduced: Reduction, rebuilt: Rebuilt) -> None:
    applied = (
        None if weights.values is None or reduced.rows is None else weights.values[reduced.rows]
    )
    if applied is not None and (copies := copies_of(applied, rebuilt.datasets)):
        warn(
            f"The result is equally weighted, but {each_of(copies)} still holds the weights that "
            f"were applied. Do not apply them again; name them in {option('weights')} or "
            f"{option('log_weights')} to have them left out."
        )
