"""The steps of `compact`: read, gather, reduce, rebuild, record."""

from sp_thin.compaction.ess_search import fewest_points
from sp_thin.compaction.input_draws import Draws, checked_draws
from sp_thin.compaction.job import Job, job_of
from sp_thin.compaction.kept_loo import loo_to_keep
from sp_thin.compaction.policy import reduce
from sp_thin.compaction.reduction import Reduction, ordered
from sp_thin.compaction.report import reported
from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.result import Rebuilt, rebuild


def compact_groups(groups: Groups, request: Request) -> Groups:
    """Return the groups of the result. Those carried whole may still read from the source."""
    job = job_of(request, checked_draws(groups, request))
    loo = loo_to_keep(groups, request, job.draws)
    reduced = ordered(job, points_of(job))
    return reported(job, reduced, _less_the_dropped(job.draws, _rebuilt(job, reduced)), loo)


def points_of(job: Job) -> Reduction:
    """Return the points in random order: as many as were asked for, or as reach the `ess`."""
    if job.request.ess is None:
        return reduce(job, job.request.points(job.draws.layout.size))
    return fewest_points(job, job.request.ess)


def _rebuilt(job: Job, reduced: Reduction) -> Rebuilt:
    draws = job.draws
    rebuilt = rebuild(
        draws.groups,
        draws.group,
        draws.layout,
        reduced.points,
        reduced.rows,
        draws.weights,
        job.at_stake if reduced.rows is None else {},
        reduced.computed.datasets,
        reduced.computed.variables,
        reduced.computed.failures,
    )
    if draws.earlier and reduced.rows is not None:
        labels = draws.earlier.source_labels(draws.layout.rows.stored(reduced.rows))
        if not labels.keys() & draws.layout.dataset.coords.keys():  # as for Bambi
            return rebuilt._replace(labels=labels or rebuilt.labels)
    return rebuilt


def _less_the_dropped(draws: Draws, rebuilt: Rebuilt) -> Rebuilt:
    """Remove the dropped variables that earlier steps read, before losses are counted."""
    dropped, group = draws.dropped, draws.group
    return rebuilt._replace(
        datasets=dropped.removed_from(Groups(rebuilt.datasets)).datasets,
        groups_left_out={
            k: v for k, v in rebuilt.groups_left_out.items() if k not in dropped.groups
        },
        variables_left_out=[k for k in rebuilt.variables_left_out if not dropped.holds(group, k)],
        unmatched=[name for name in rebuilt.unmatched if name not in dropped.groups],
    )
