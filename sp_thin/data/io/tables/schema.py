"""Which group and variable each column of a table belongs to, and which are read first."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sp_thin.data.containers.dropped import Dropped
from sp_thin.data.containers.var_names import chosen_names
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.roles import Role, Roles, roles_of
from sp_thin.data.io.tables.runs import ColumnValues, Run
from sp_thin.data.io.tables.variables import Placed, place_columns, split_group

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
# The groups in which an array's element can be named on its own.
_NAMED_ALONE = ("posterior", "sample_stats")

Group = dict[str, Placed]  # its variables, by name


class Schema(NamedTuple):
    """The variables of a table, by group. `Placed.columns` are the table's column numbers."""

    names: Sequence[str]
    roles: Roles
    text: set[int]
    groups: dict[str, Group]
    chosen: list[str]  # variables of the posterior
    unchosen: list[str]  # those that only come along with real draws
    main: list[int]  # the columns of the chosen variables that hold numbers, one after another
    beside: set[int]  # the other columns that are read for every row
    dropped: set[int]
    spared: set[int]  # columns that the user left out, in which any cell will do


def schema_of(
    run: Run, values: ColumnValues, text: set[int], wanted: ReadOptions, size: int
) -> Schema:
    """Return the schema of a table of about `size` rows, given the `values` of some columns."""
    names, roles = run.names, roles_of(run, values, wanted)
    carried = roles.guessed if wanted.to_compact else []
    groups = _groups(names, roles, carried, wanted, run.grid.is_stans or "lp__" in names)
    unchosen = [names[k] for k in carried]
    posterior = groups["posterior"]
    kept, dropped = _kept_and_dropped(groups, wanted)
    chosen = [name for name in _asked_for(names, groups, wanted) if name not in unchosen]
    chosen = [name for name in chosen if posterior[name].columns.flat[0] in kept]
    if wanted.to_compact and not wanted.names_some:
        chosen = [name for name in chosen if name not in wanted.along] or chosen

    beside = {*roles.having(Role.SAMPLER, Role.WEIGHT, Role.CHAIN, Role.COUNTER, Role.EMPTY)}
    beside.update(roles.labels, _columns(posterior, [*chosen, *wanted.needed, *wanted.suspects]))
    likelihood = groups.get("log_likelihood", {})
    pointwise = kept & {*_columns(posterior, ["log_lik"]), *_columns(likelihood)}
    if size * len(pointwise) <= LOG_LIKELIHOOD_CELLS:
        beside |= pointwise
    if not wanted.to_compact:
        beside |= kept

    spared = _spared(posterior, roles, chosen, dropped, wanted)
    if not wanted.to_compact and wanted.var_names:  # the matrix would refuse a spared cell
        chosen = [name for name in chosen if spared.isdisjoint(_columns(posterior, [name]))]
    numeric = [name for name in chosen if text.isdisjoint(_columns(posterior, [name]))]
    main = _columns(posterior, numeric)
    beside -= {*main}
    return Schema(names, roles, text, groups, chosen, unchosen, main, beside, dropped, spared)


def _columns(group: Group, variables: Iterable[str] | None = None) -> list[int]:
    """Return the columns of those variables that the group has, by default of all."""
    placed = (group[name] for name in (group if variables is None else variables) if name in group)
    return [column for variable in placed for column in variable.columns.ravel().tolist()]


def _kept_and_dropped(groups: dict[str, Group], wanted: ReadOptions) -> tuple[set[int], set[int]]:
    """Split the columns by `drop`. Stan's log_lik is in two groups, and stays if either has it."""
    drop, kept, every = Dropped.of(groups, wanted.drop), set(), set()
    for title, group in groups.items():
        kept.update(_columns(group, (name for name in group if not drop.holds(title, name))))
        every.update(_columns(group))
    return kept, every - kept


def _asked_for(names: Sequence[str], groups: dict[str, Group], wanted: ReadOptions) -> list[str]:
    """Return the posterior's variables that `var_names` selects for compaction."""
    posterior = groups["posterior"]
    if not (wanted.to_compact and posterior):
        return list(posterior)
    others = {*names, *(name for group in groups.values() for name in group)}
    return [*map(str, chosen_names(posterior, wanted.var_names, wanted.filter_vars, others))]


def _spared(
    posterior: Group, roles: Roles, chosen: list[str], dropped: set[int], wanted: ReadOptions
) -> set[int]:
    """Return the columns that the user left out."""
    spared = dropped | {*(roles.having(Role.PARAMETER, Role.TIED) if wanted.var_names else ())}
    asked = chosen if wanted.to_compact or not wanted.var_names else wanted.named()
    spared -= {*_columns(posterior, [*asked, *wanted.needed])}
    return spared | {*(roles.having(Role.EMPTY) if wanted.names_some else ())}


def _groups(
    names: Sequence[str], roles: Roles, carried: list[int], wanted: ReadOptions, is_stans: bool
) -> dict[str, Group]:
    members: dict[str, dict[str, int]] = {"posterior": {}}
    stored = roles.having(Role.PARAMETER, Role.TIED, Role.SAMPLER, Role.WEIGHT)
    for column in sorted([*stored, *carried]):
        group, name = split_group(names[column])
        if roles.of[column] == Role.WEIGHT:
            group, name = "sample_stats", names[column]
        elif roles.of[column] == Role.SAMPLER:
            lower = name.lower() if group == "posterior" else name
            short = SAMPLER_COLUMNS.get(lower, (lower.removesuffix("__"),))[0]
            group = "sample_stats"
            name = name if short in members.get(group, ()) else short
        members.setdefault(group, {})[name] = column
    apart = {wanted.weights, *(word.lstrip("~") for word in wanted.named())}
    groups = {
        group: place_columns(columns, apart if group in _NAMED_ALONE else (), is_stans)
        for group, columns in members.items()
    }
    if "log_lik" in groups["posterior"]:
        groups.setdefault("log_likelihood", {"log_lik": groups["posterior"]["log_lik"]})
    return groups
