"""The five steps of `compact`: open, choose, reduce, rebuild, record."""

from sp_thin.compaction.choice import choose_method
from sp_thin.compaction.ess_search import fewest_points
from sp_thin.compaction.kept_loo import loo_to_keep
from sp_thin.compaction.preparation import Opened, open_draws
from sp_thin.compaction.reduction import Reduction, finish, reduce
from sp_thin.compaction.report import reported
from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.result import Rebuilt, rebuild


def compact_groups(groups: Groups, request: Request) -> Groups:
    """Return the groups of the result. Those carried whole may still read from the source."""
    opened = open_draws(groups, request)
    loo = loo_to_keep(groups, opened)
    if request.ess is None:
        n = request.points(opened.layout.size)
        choice = choose_method(opened, n)
        reduced = reduce(opened, n, choice)
    else:  # which chooses and reduces for each n that it tries
        reduced = fewest_points(opened, request.ess)
    reduced = finish(opened, reduced)
    rebuilt = _rebuilt(opened, reduced)
    return reported(opened, reduced, _less_the_dropped(opened, rebuilt), loo)


def _rebuilt(opened: Opened, reduced: Reduction) -> Rebuilt:
    at_stake = opened.recomputation.tied if reduced.rows is None else {}
    rebuilt = rebuild(
        opened.groups,
        opened.request.group,
        opened.layout,
        reduced.points,
        reduced.rows,
        opened.weights,
        at_stake,
        reduced.computed.datasets,
        reduced.computed.variables,
        reduced.computed.failures,
    )
    if opened.earlier and reduced.rows is not None:
        labels = opened.earlier.source_labels(opened.layout.rows.stored(reduced.rows))
        if not labels.keys() & opened.layout.dataset.coords.keys():  # as for Bambi
            return rebuilt._replace(labels=labels or rebuilt.labels)
    return rebuilt


def _less_the_dropped(opened: Opened, rebuilt: Rebuilt) -> Rebuilt:
    """Remove the dropped variables that earlier steps read, before losses are counted."""
    dropped, group = opened.dropped, opened.request.group
    return rebuilt._replace(
        datasets=dropped.removed_from(Groups(rebuilt.datasets)).datasets,
        groups_left_out={
            k: v for k, v in rebuilt.groups_left_out.items() if k not in dropped.groups
        },
        variables_left_out=[k for k in rebuilt.variables_left_out if not dropped.holds(group, k)],
        unmatched=[name for name in rebuilt.unmatched if name not in dropped.groups],
    )
