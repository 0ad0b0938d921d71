"""The first step of `compact`: read the draws, and refuse any that can be read two ways."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from sp_thin.compaction.early_drop import dropped_of, without_dropped
from sp_thin.compaction.generated import Steering, steering_of
from sp_thin.compaction.input_checks.burn_in import refuse_burn_in
from sp_thin.compaction.input_checks.codes import refuse_codes
from sp_thin.compaction.input_checks.swapped_axes import (
    refuse_swapped_arrays,
    refuse_transposed_table,
)
from sp_thin.compaction.input_checks.unnamed_weights import refuse_unnamed_weights
from sp_thin.compaction.recompaction import EarlierResult
from sp_thin.compaction.request import Request
from sp_thin.data import record as records
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.dropped import Dropped
from sp_thin.data.containers.kept_rows import kept_rows
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.markov import is_markov, warn_of_shared_labels
from sp_thin.data.containers.sample_stats import (
    divergent,
    log_density,
    without_warmup,
)
from sp_thin.data.containers.var_names import chosen_names, sampled_names
from sp_thin.data.containers.weights import Weights, weights_of
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.methods.support.solve import require_narrow
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# A long run's subsample has this many draws for each that the points must be worth.
KEPT_PER_ESS = 16


class Draws(NamedTuple):
    """The draws as they were sampled."""

    groups: Groups  # without an earlier record, and with only what is needed of the dropped
    group: str  # the one to compact
    dropped: Dropped
    source: Source
    weights: Weights
    not_numeric: list[Hashable]  # the wanted variables that hold no number for each draw
    steering: Steering
    earlier: EarlierResult | None
    markov: bool
    divergences: int | None

    @property
    def layout(self) -> Layout:
        """Where the variables lie among the columns."""
        return self.source.layout

    def stored_density(self) -> Array | None:
        """Read the stored log density of each row of the sample."""
        return log_density(self.groups, self.group, self.layout.rows.stored(self.source.rows))


def checked_draws(groups: Groups, request: Request) -> Draws:
    """Return the draws that a request means."""
    group, earlier = request.group, EarlierResult.of(groups, request.group)
    unmatched = records.unmatched_groups(groups)
    whole, dropped = without_warmup(groups, group), dropped_of(groups, request)
    groups = without_dropped(whole, request)
    groups = replace(
        groups, datasets={k: d for k, d in groups.datasets.items() if k != records.GROUP}
    )
    groups.matches.update(dict.fromkeys((name, group) for name in unmatched))
    if earlier and not earlier.points.measured and request.ess:
        raise ValueError(
            f"{option('ess')} needs the error of the first source. Give {option('n')}."
        )
    source, weights, not_numeric, steering = _read(groups, whole, request, dropped)
    is_checked = not earlier and request.burn_in != 0
    if is_checked:
        if groups.is_positional:
            refuse_swapped_arrays(source)
        refuse_transposed_table(source)
    if not earlier and request.weights is None and request.log_weights is None:
        refuse_unnamed_weights(groups, group, source, request.wanted().named())
    markov = not (earlier or request.independent)
    markov = markov and is_markov(groups, group, source.layout, weights.values)
    if is_checked:
        if markov:
            refuse_burn_in(source, request.burn_in)
        refuse_codes(source)
    flags = divergent(groups, group, source.layout.rows)
    divergences = None if flags is None else int(flags.sum())
    return Draws(
        groups, group, dropped, source, weights, not_numeric, steering, earlier, markov, divergences
    )


def _read(
    groups: Groups, whole: Groups, request: Request, dropped: Dropped
) -> tuple[Source, Weights, list[Hashable], Steering]:
    """Return the source, its weights, its non-numeric variables, and Stan's `Steering`."""
    draws = groups.draws(request.group)
    every = whole.draws(request.group).data_vars
    names = chosen_names(every, request.var_names, request.filter_vars, whole.names())
    # A model makes new points of all its parameters together, dropped or not.
    moved = request.density.names if request.density and request.may_make_points else ()
    names = [name for name in names if name in moved or not dropped.holds(request.group, name)]
    names = [name for name in names if not groups.table or name not in groups.table.unchosen]
    rows = kept_rows(draws, groups.rows(request.group), names, request.burn_in)
    weights = weights_of(groups, request.group, rows, request.weights, request.log_weights)
    names = [name for name in names if (request.group, name) != (weights.group, weights.name)]
    names = (steering := steering_of(whole, request, names, rows)).chosen
    layout = Layout(draws, names, rows, groups.table if request.group == "posterior" else None)
    # Gradients weight every draw, so no subsample will do.
    least = layout.size if request.has_gradients else int(KEPT_PER_ESS * (request.ess or 0))
    n, covariance = request.points(layout.size), request.may_make_points
    if request.insists_on_points and weights.values is None:  # a few rows can show it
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
    return source, weights, sorted(not_numeric, key=str), steering
