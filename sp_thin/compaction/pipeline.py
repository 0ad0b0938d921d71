"""The five steps of `compact`: open, choose, reduce, rebuild, record."""

from sp_thin.compaction.choice import choose_method
from sp_thin.compaction.ess_search import fewest_points
from sp_thin.compaction.opening import Opened, open_draws
from sp_thin.compaction.reduction import Reduction, finish, reduce
from sp_thin.compaction.report import reported
from sp_thin.compaction.request import Request
from sp_thin.posterior.container import Groups
from sp_thin.posterior.result import Rebuilt, rebuild


def compact_groups(groups: Groups, request: Request) -> Groups:
    """Return the groups of the result. Those carried whole may still read from the source."""
    opened = open_draws(groups, request)
    if request.ess is None:
        n = request.points(opened.layout.size)
        choice = choose_method(opened, n)
        reduced = reduce(opened, n, choice)
    else:  # which chooses and reduces for each n that it tries
        reduced = fewest_points(opened, request.ess)
    reduced = finish(opened, reduced)
    rebuilt = _rebuilt(opened, reduced)
    return reported(opened, reduced, rebuilt)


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
