"""Which group and variable each column of a table belongs to, and which are read first."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sp_thin.io.tables.options import ReadOptions
from sp_thin.io.tables.roles import Role, Roles, roles_of
from sp_thin.io.tables.runs import ColumnValues, Run
from sp_thin.io.tables.variables import Placed, place_columns, split_group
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
    text: set[int]
    groups: dict[str, dict[str, Placed]]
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
    groups = _groups(names, roles, carried, wanted)
    posterior, unchosen = groups["posterior"], [names[column] for column in carried]

    def columns_of(variables: Iterable[str], group: str = "posterior") -> list[int]:
        placed = (groups[group][name] for name in variables if name in groups[group])
        return [column for variable in placed for column in variable.columns.ravel().tolist()]

    # Stan's log_lik is in two groups, and must be dropped from both.
    drop = Dropped.of(groups, wanted.drop)
    kept = {
        k for g in groups for k in columns_of((v for v in groups[g] if not drop.holds(g, v)), g)
    }
    dropped = {k for group in groups for k in columns_of(groups[group], group)} - kept

    chosen = list(posterior)
    if wanted.to_compact and posterior:
        others = {*names, *(name for in_group in groups.values() for name in in_group)}
        chosen = [*map(str, chosen_names(posterior, wanted.var_names, wanted.filter_vars, others))]
    chosen = [k for k in chosen if k not in unchosen and posterior[k].columns.flat[0] in kept]
    if wanted.to_compact and not wanted.names_some:
        chosen = [name for name in chosen if name not in wanted.along] or chosen
    main = columns_of(name for name in chosen if text.isdisjoint(columns_of([name])))

    pointwise = {*columns_of(["log_lik"])}
    pointwise.update(k for g in {"log_likelihood"} & {*groups} for k in columns_of(groups[g], g))
    beside = {*roles.having(Role.SAMPLER, Role.WEIGHT, Role.CHAIN, Role.COUNTER, Role.EMPTY)}
    beside.update(roles.labels, columns_of([*chosen, *wanted.needed, *wanted.suspects]))
    beside |= pointwise & kept if size * len(pointwise & kept) <= LOG_LIKELIHOOD_CELLS else set()
    beside |= set() if wanted.to_compact else kept

    spared = dropped | {*(roles.having(Role.PARAMETER, Role.TIED) if wanted.var_names else ())}
    asked = chosen if wanted.to_compact or not wanted.var_names else wanted.named()
    spared -= {*columns_of([*asked, *wanted.needed])}
    spared.update(roles.having(Role.EMPTY) if wanted.names_some else ())
    if not wanted.to_compact and wanted.var_names:  # the matrix would refuse a spared cell
        chosen = [name for name in chosen if spared.isdisjoint(columns_of([name]))]
        main = [column for column in main if column not in spared]
    beside -= {*main}
    return Schema(names, roles, text, groups, chosen, unchosen, main, beside, dropped, spared)


def _groups(
    names: Sequence[str], roles: Roles, carried: list[int], wanted: ReadOptions
) -> dict[str, dict[str, Placed]]:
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
        group: place_columns(columns, apart if group in ("posterior", "sample_stats") else ())
        for group, columns in members.items()
    }
    if "log_lik" in groups["posterior"]:
        groups.setdefault("log_likelihood", {"log_lik": groups["posterior"]["log_lik"]})
    return groups
