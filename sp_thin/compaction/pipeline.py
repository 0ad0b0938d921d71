"""The steps of `compact`: open the draws, choose a method, reduce, rebuild, record."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache, partial

from sp_thin import record as records
from sp_thin.compaction.ess_search import KEPT_PER_ESS, fewest_points
from sp_thin.compaction.gradients import gradients_of
from sp_thin.compaction.methods import Reducer, Reduction, require_narrow
from sp_thin.compaction.recompaction import EarlierResult
from sp_thin.compaction.request import Request
from sp_thin.diagnostics.accuracy import Accuracy, measure_accuracy, warn_of_r_hat_and_losses
from sp_thin.diagnostics.burn_in import warn_of_burn_in
from sp_thin.diagnostics.outliers import warn_of_far_rows
from sp_thin.diagnostics.unseen_errors import Unseen
from sp_thin.diagnostics.unused_weights import warn_of_unused_weights
from sp_thin.posterior.container import Groups
from sp_thin.posterior.kept_rows import kept_rows
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.markov import is_markov, warn_of_shared_labels
from sp_thin.posterior.result import (
    Rebuilt,
    groups_at_stake,
    rebuild,
    warn_of_losses,
    with_source_labels,
)
from sp_thin.posterior.sample_stats import auxiliary_values, divergence_count, log_density
from sp_thin.posterior.var_names import chosen_names, sampled_names
from sp_thin.posterior.weights import Weights, copies_of, weights_of
from sp_thin.recomputation.recomputation import Computed, Recomputation
from sp_thin.runtime.exceptions import each_of, listed, warn
from sp_thin.runtime.spelling import option
from sp_thin.streaming.source import Source, open_source


def compact_groups(groups: Groups, request: Request) -> Groups:
    """Return the groups of the result. Those carried whole may still read from the source."""
    group, earlier = request.group, EarlierResult.of(groups, request.group)
    groups = replace(
        groups, datasets={k: d for k, d in groups.datasets.items() if k != records.GROUP}
    )
    source, weights, not_numeric = _open(groups, request)
    if not earlier and request.weights is None and request.log_weights is None:
        warn_of_unused_weights(groups, group, source)
    markov = not (earlier or request.independent)
    markov = markov and is_markov(groups, group, source.layout, weights.values)
    if not (markov and warn_of_burn_in(source, request.burn_in)):
        warn_of_far_rows(source)
    divergences = divergence_count(groups, group, source.layout.rows)
    gradients = gradients_of(groups, request, source, markov, divergences)
    density = gradients.model.density if gradients.model else None
    stored_rows = source.layout.rows.stored(source.rows)
    stored_density = partial(log_density, groups, group, stored_rows)
    auxiliary = partial(auxiliary_values, groups, group, stored_rows, density)
    at_stake = groups_at_stake(groups, group, source.layout, weights)
    recomputation = Recomputation(groups, group, at_stake, source, gradients.model)
    reducer = Reducer(
        source, gradients, request, stored_density, auxiliary, not_numeric, recomputation
    )
    inherited = earlier.unseen_errors() if earlier else None
    unseen = cache(partial(Unseen, source, markov, gradients.reweighting, inherited))
    if request.ess is None:
        n = request.points(source.layout.size)
        reduced = reducer.reduce(n, reducer.choose(n))
    else:
        reduced = fewest_points(reducer, unseen(), request.ess)
    reduced = reducer.finish(reducer.no_worse_than_thinning(reduced, unseen))
    computed = reduced.computed or Computed({}, {})
    rebuilt = rebuild(
        groups, group, source.layout, reduced.points, reduced.rows, weights, *computed[:2]
    )
    accuracy = None
    if request.diagnostics:
        revised = earlier.baseline if earlier else None
        accuracy = measure_accuracy(
            source, reduced.points, markov, unseen(), reduced.basis, revised
        )

    warn_of_losses(rebuilt, _redrawn(source.layout, request, rebuilt.variables_left_out))
    _warn(source.layout, weights, reduced, rebuilt, accuracy)
    table = groups.table and groups.table._replace(rows=None)
    if not request.record:
        return replace(groups, datasets=rebuilt.datasets, table=table)
    provenance = records.Provenance(
        method=reduced.method,
        reason=reduced.reason,
        calibration=reduced.calibration,
        solver=request.solver if reduced.rows is None else "exchange",
        group=group,
        var_names=[str(name) for name in source.layout.variables],
        groups_left_out=list(rebuilt.groups_left_out),
        variables_left_out=[str(name) for name in rebuilt.variables_left_out],
        weighted=int(weights.values is not None),
        rows="chains" if markov else "unordered",
        points=len(reduced.points),
        weights_name=weights.name,
        weights_are_logs=None if weights.name is None else int(request.log_weights is not None),
        not_parameters=groups.table.not_parameters if groups.table else None,
        burn_in=request.burn_in or None,
        chain_column=request.chain or None,
        draw_column=request.draw or None,
        caution=reduced.caution,
        independent=int(request.independent) or None,
        gradients=gradients.note or None,
        divergences=divergences,
        groups_computed_anew=list(computed.datasets) or None,
        variables_computed_anew=list(reduced.exact) or None,
    )
    record = records.new_record(provenance, source.layout, rebuilt.labels)
    if earlier:
        record = earlier.carried_into(record)
    if accuracy:
        measured = accuracy.measurements(len(reduced.points))
        held = source.layout.as_stored(reduced.points)
        record = records.with_diagnostics(record, source.layout, measured, held)
    datasets = with_source_labels(rebuilt, groups, group)
    errors = computed.prediction_errors(Groups({**datasets, records.GROUP: record}))
    record = records.with_prediction_errors(record, errors)
    labels = {name.removeprefix("source_"): values for name, values in rebuilt.labels.items()}
    if groups.table and reduced.rows is not None:
        labels = groups.table.labels(source.layout.rows.stored(reduced.rows))
    return replace(groups, datasets={**datasets, records.GROUP: record}, table=table, labels=labels)


def _open(groups: Groups, request: Request) -> tuple[Source, Weights, list[Hashable]]:
    """Return the source that was asked for, its weights, and the variables that are no numbers."""
    draws = groups.draws(request.group)
    if draws.sizes["chain"] > draws.sizes["draw"]:
        warn(
            f"This was read as {draws.sizes['chain']} chains of {draws.sizes['draw']} draws, since "
            "arrays must be laid out as (chain, draw, ...). For draws without a chain axis, pass "
            "values[None]; for emcee's (step, walker, ...), pass values.swapaxes(0, 1)."
        )
    names = chosen_names(draws.data_vars, request.var_names, request.filter_vars, groups.names())
    names = [name for name in names if not groups.table or name not in groups.table.unchosen]
    rows = kept_rows(draws, groups.rows(request.group), names, request.burn_in)
    weights = weights_of(groups, request.group, rows, request.weights, request.log_weights)
    names = [name for name in names if (request.group, name) != (weights.group, weights.name)]
    layout = Layout(draws, names, rows, groups.table if request.group == "posterior" else None)
    # Gradients weight every draw, so no subsample will do.
    least = layout.size if request.has_gradients else int(KEPT_PER_ESS * (request.ess or 0))
    n, covariance = request.points(layout.size), request.method != "draws"
    if request.method == "support" and weights.values is None:  # a few rows can show it
        first_rows = layout.read(0, min(20, rows.lengths[0]))
        require_narrow(layout.size, int((first_rows != first_rows[0]).any(axis=0).sum()))
    source = open_source(layout, weights.values, n, request.rng, least, covariance)
    warn_of_shared_labels(layout)
    not_numeric = set(names) & set(sampled_names(draws)) - set(layout.variables)
    if not len(source.sample.varying):
        raise ValueError(
            f"Nothing varies: every draw of {listed(layout.variables)} is the same. Choose other "
            f"{option('var_names')} or another group."
        )
    return source, weights, sorted(not_numeric, key=str)


def _redrawn(layout: Layout, request: Request, lost: list[Hashable]) -> list[Hashable]:
    """Return the lost variables that may be free ones of a PyMC model, and were not excluded."""
    attrs, excluded = layout.dataset.attrs, request.wanted().named()
    if not (
        str(attrs.get("inference_library")).startswith(("pymc", "nutpie"))
        or "tuning_steps" in attrs
    ):
        return []
    if request.model:
        return [name for name in lost if name in request.model.names]
    return [name for name in lost if f"~{name}" not in excluded]


def _warn(
    layout: Layout,
    weights: Weights,
    reduced: Reduction,
    rebuilt: Rebuilt,
    accuracy: Accuracy | None,
) -> None:
    applied = (
        None if weights.values is None or reduced.rows is None else weights.values[reduced.rows]
    )
    if applied is not None and (copies := copies_of(applied, rebuilt.datasets)):
        warn(
            f"The result is equally weighted, but {each_of(copies)} still holds the weights that "
            f"were applied. Do not apply them again; name them in {option('weights')} or "
            f"{option('log_weights')} to have them left out."
        )
    if accuracy:
        warn_of_r_hat_and_losses(
            accuracy, layout.spellings(), reduced.rows is not None, layout.chains == 1
        )
