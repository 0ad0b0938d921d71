"""Check the names in `drop=`, and remove early what no later step reads."""

from collections.abc import Hashable

from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.dropped import Dropped
from sp_thin.data.containers.tied_groups import DATA_GROUPS
from sp_thin.data.record import GROUP
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option


def dropped_of(groups: Groups, request: Request) -> Dropped:
    """Return the variables and groups to drop. Refuse a name that is unknown or needed."""
    names = {k: [*dataset.data_vars] for k, dataset in groups.datasets.items() if k != GROUP}
    dropped, group = Dropped.of(names, request.drop), request.group
    if dropped.unmatched:
        variables = dict.fromkeys(name for in_group in names.values() for name in in_group)
        raise ValueError(
            f"{option('drop')}: nothing is called {listed(dropped.unmatched)}. The groups are "
            f"{listed(names)}, and the variables are {listed(variables)}."
        )
    if group in dropped.groups:
        raise ValueError(f"{option('drop')} leaves nothing of {group!r} to compact. Drop less.")
    named = () if request.filter_vars else sorted(request.wanted().named())
    if both := [name for name in named if dropped.holds(group, name)]:
        raise ValueError(
            f"{listed(both)} is in both {option('var_names')} and {option('drop')}. Name it in one."
        )
    return dropped


def without_dropped(groups: Groups, request: Request) -> Groups:
    """Return the groups without the dropped variables that no step reads.

    Sampler statistics, weights and a model's inputs stay until the result is built.
    """
    weights, model = request.wanted().weights, request.density

    def is_needed(group: str, name: Hashable) -> bool:
        if name == weights or (group.startswith("sample_stats") and name != "log_likelihood"):
            return True
        is_parameter = model and group == request.group and name in model.names
        return bool(is_parameter or (model and DATA_GROUPS.fullmatch(group)))

    return dropped_of(groups, request).but(is_needed).removed_from(groups)
