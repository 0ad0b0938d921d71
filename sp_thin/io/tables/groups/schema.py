"""Which group and variable each column of a table belongs to, and which are read first."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.io.tables.groups.variables import Placed, place_columns, split_group
from sp_thin.io.tables.roles.assign import Role, Roles
from sp_thin.io.tables.wanted import ReadOptions
from sp_thin.posterior.dropping import Dropped
from sp_thin.posterior.var_names import chosen_names

# ArviZ's names and types for Stan's sampler columns. The others only lose their underscores.
SAMPLER_COLUMNS: dict[str, tuple[str, type]] = {
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
}
# Cells of log-likelihood that are read along with the chosen variables, to balance draws on.
LOG_LIKELIHOOD_CELLS = 2**22


class Schema(NamedTuple):
    """The variables of a table, by group. `Placed.columns` are the table's column numbers."""

    names: Sequence[str]
    roles: Roles
    text: Collection[int]
    groups: dict[str, dict[str, Placed]]
    chosen: list[str]  # variables of the posterior
    unchosen: list[str]  # those that only come along with real draws
    main: list[int]  # their columns, variable after variable
    beside: list[int]  # the other columns that are read at once
    later: list[int]  # columns that are read only for the chosen rows
    spared: set[int]  # those that the user left out


def schema_of(
    names: Sequence[str], roles: Roles, text: Collection[int], wanted: ReadOptions, size: int
) -> Schema:
    """Return the schema of a table of about `size` rows."""
    members: dict[str, dict[str, int]] = {"posterior": {}}
    carried = roles.guessed if wanted.to_compact else []
    for column in sorted(
        [*roles.having(Role.PARAMETER, Role.TIED, Role.SAMPLER, Role.WEIGHT), *carried]
    ):
        group, name = split_group(names[column])
        if roles.of[column] == Role.WEIGHT:
            group, name = "sample_stats", names[column]
        elif roles.of[column] == Role.SAMPLER:
            lower = name.lower() if group == "posterior" else name
            short = SAMPLER_COLUMNS.get(lower, (lower.removesuffix("__"),))[0]
            group = "sample_stats"
            name = name if short in members.get(group, ()) else short
        members.setdefault(group, {})[name] = column
    groups, apart = {}, {wanted.weights, *(word.lstrip("~") for word in wanted.named())}
    for group, in_group in members.items():
        numbers = np.array(list(in_group.values()), int)
        placed = place_columns(
            list(in_group), apart if group in ("posterior", "sample_stats") else ()
        )
        groups[group] = {
            k: Placed(np.asarray(numbers[v.columns]), v.labels) for k, v in placed.items()
        }

    posterior = groups["posterior"]
    chosen = list(posterior)
    if wanted.to_compact and posterior:
        others = {*names, *(name for in_group in groups.values() for name in in_group)}
        chosen = [*map(str, chosen_names(posterior, wanted.var_names, wanted.filter_vars, others))]
    unchosen = [names[column] for column in carried]
    chosen = [name for name in chosen if name not in unchosen]
    dropped = _dropped_columns(groups, wanted.drop)
    chosen = [name for name in chosen if posterior[name].columns.flat[0] not in dropped]
    if wanted.to_compact and not wanted.names_some:
        chosen = [name for name in chosen if name not in wanted.along] or chosen
    main = [column for name in chosen for column in posterior[name].columns.ravel().tolist()]
    beside = set(roles.having(Role.SAMPLER, Role.WEIGHT, Role.CHAIN, Role.COUNTER, Role.EMPTY))
    beside.update(roles.labels)
    pointwise = [
        *groups.get("log_likelihood", {}).values(),
        *filter(None, [posterior.get("log_lik")]),
    ]
    pointwise = [placed for placed in pointwise if placed.columns.flat[0] not in dropped]
    if size * sum(placed.columns.size for placed in pointwise) <= LOG_LIKELIHOOD_CELLS:
        beside.update(column for placed in pointwise for column in placed.columns.ravel().tolist())

    def columns_of(*variables: str) -> set[int]:
        return {k for name in {*variables} & {*posterior} for k in posterior[name].columns.flat}

    beside |= columns_of(*wanted.needed, *wanted.suspects)
    later = set(roles.having(Role.PARAMETER, Role.TIED)) - beside - set(main) - dropped
    asked = chosen if wanted.to_compact or not wanted.var_names else wanted.named()
    spared = set(roles.having(Role.PARAMETER, Role.TIED) if wanted.var_names else ())
    spared.update(k for k, name in enumerate(names) if _is_spared(name, roles.of[k], wanted))
    spared |= dropped
    spared -= columns_of(*asked, *wanted.needed)
    # A column that is named is never taken as empty.
    if wanted.names_some:
        spared.update(roles.having(Role.EMPTY))
    if not wanted.to_compact:
        beside, later = beside | later, set()
    return Schema(
        names,
        roles,
        text,
        groups,
        chosen,
        unchosen,
        main,
        sorted(beside - set(main)),
        sorted(later),
        spared,
    )


def _dropped_columns(groups: dict[str, dict[str, Placed]], words: Collection[str]) -> set[int]:
    """Allow for the group that Stan's `log_lik` will be copied to."""
    if "log_lik" in groups["posterior"] and "log_likelihood" not in groups:
        groups = groups | {"log_likelihood": {"log_lik": groups["posterior"]["log_lik"]}}
    dropped = Dropped.of(groups, words)
    columns: dict[bool, set[int]] = {True: set(), False: set()}
    for group, variables in groups.items():
        for name, placed in variables.items():
            columns[dropped.holds(group, name)].update(placed.columns.ravel().tolist())
    return columns[True] - columns[False]


def _is_spared(name: str, role: Role, wanted: ReadOptions) -> bool:
    """Tell whether a counter or a label, which its values alone suggest, was left out."""
    return role in (Role.CHAIN, Role.COUNTER) and wanted.leaves_out(name)
