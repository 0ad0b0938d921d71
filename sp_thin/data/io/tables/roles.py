"""The one place that decides what each column of a table is."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from sp_thin.data.containers.tied_groups import run_of
from sp_thin.data.io.tables import counters
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.programs import USUAL_CHAINS, USUAL_COUNTERS, known_names
from sp_thin.data.io.tables.runs import ColumnValues, Run
from sp_thin.data.io.tables.variables import split_group, split_name
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.spelling import option
from sp_thin.types import Array


class Role(StrEnum):
    """A column's role, as the report words it."""

    PARAMETER = "parameter"
    CHAIN = "chain"
    COUNTER = "draw counter"
    SAMPLER = "sampler statistic"
    WEIGHT = "weight"
    TIED = "another group"
    OTHER_RUN = "another run, not read"
    ROW_NAMES = "row names"
    EMPTY = "empty"


class Roles(NamedTuple):
    """Each column's role, and the counter that orders the draws."""

    of: list[Role]
    draw: int | None
    guessed: list[int]  # counters and chain labels by their values alone, which may be inputs
    labels: list[int]  # the columns of a file's own row labels

    def having(self, *roles: Role) -> list[int]:
        """Return the numbers of the columns with any of these roles."""
        return [column for column, role in enumerate(self.of) if role in roles]


def may_have_a_role(name: str, values: Array) -> bool:
    """Tell from its first values whether all of a column could show it to be no parameter."""
    is_scalar = not split_name(split_group(name)[1])[1]
    return is_scalar and bool(USUAL_CHAINS.fullmatch(name) or counters.may_count(values))


def roles_of(run: Run, values: ColumnValues, wanted: ReadOptions) -> Roles:
    """Decide by name, and then, in a table that Stan did not write, by the `values` at hand."""
    grid, names, asked = run.grid, run.names, wanted.named()
    roles = _by_name(names, grid.is_stans, wanted)
    if Role.PARAMETER not in roles:  # then such a name as lp cannot be the sampler's
        plain = [k for k in names if k.lower() in known_names(names, "sampler") and k[-1] != "_"]
        roles = _by_name(names, grid.is_stans, wanted._replace(var_names=plain))
    free = [k for k in sorted(values) if roles[k] == Role.PARAMETER and names[k] not in asked]
    free = [k for k in free if may_have_a_role(names[k], values[k])]
    unasked = [k for k in free if wanted.to_compact and f"~{names[k]}" not in asked]
    for column in [*unasked, *(k for k in values if roles[k] in (Role.CHAIN, Role.COUNTER))]:
        if pd.isna(values[column]).all():
            roles[column] = Role.EMPTY
    order = [(wanted.draw or "").lower(), *known_names(names, "counter")]
    named = [k for k, role in enumerate(roles) if role == Role.COUNTER]
    draw = min(named, key=lambda k: order.index(names[k].lower()), default=None)

    # A column that was left out may hold anything, and has a role only if it has no gap.
    free = [k for k in free if not (wanted.leaves_out(names[k]) and pd.isna(values[k]).any())]
    free = [k for k in free if roles[k] == Role.PARAMETER and not grid.is_stans]
    found, rising = _by_values(names, roles, values, free)
    if len(found) >= roles.count(Role.PARAMETER):
        found, rising = {}, []
    roles = [found.get(column, role) for column, role in enumerate(roles)]
    if draw is None:  # one that restarts tells more than one that runs on
        draw = min(rising, key=lambda k: len(pd.unique(values[k])), default=None)
    usual = {Role.CHAIN: USUAL_CHAINS, Role.COUNTER: USUAL_COUNTERS}
    guessed = [
        k
        for k, role in found.items()
        if not usual[role].fullmatch(names[k])
        or (role == Role.COUNTER and not counters.is_whole(values[k]))
    ]

    for k, column in run.columns.items():
        if column in grid.labels and roles[k] == Role.PARAMETER and names[k] not in asked:
            roles[k] = Role.ROW_NAMES
    leading = next((k for k, name in enumerate(names) if name), 0)
    labels = [k for k, role in enumerate(roles) if role == Role.ROW_NAMES and grid.index is None]
    return Roles(roles, draw, guessed, [k for k in labels if k < leading or k in grid.labels])


def _by_values(
    names: Sequence[str], roles: Sequence[Role], values: ColumnValues, free: list[int]
) -> tuple[dict[int, Role], list[int]]:
    """Return the chain labels and counters among some columns, and the counters without ties."""
    numeric = [k for k in free if counters.may_count(values[k])]
    chains, labels = [k for k in sorted(values) if roles[k] == Role.CHAIN], []
    if not chains:
        usual = [k for k in free if USUAL_CHAINS.fullmatch(names[k])]
        steps = [values[k] for k in values if k in numeric or roles[k] == Role.COUNTER]
        labels = [k for k in usual if counters.may_label(values[k])]
        labels = labels or [k for k in numeric if counters.numbers_chains(values[k], steps)][:1]
    within = [None, *(values[k] for k in [*chains, *labels][:1])]
    numeric = [k for k in numeric if k not in labels]
    rising = [k for k in numeric if any(counters.counts(values[k], chain) for chain in within)]
    tied = [k for k in numeric if counters.counts_with_ties(values[k])]
    return dict.fromkeys([*rising, *tied], Role.COUNTER) | dict.fromkeys(labels, Role.CHAIN), rising


def _by_name(names: Sequence[str], stan: bool, wanted: ReadOptions) -> list[Role]:
    given = {wanted.weights: Role.WEIGHT}
    for flag, name, role in (
        ("chain", wanted.chain, Role.CHAIN),
        ("draw", wanted.draw, Role.COUNTER),
    ):
        if name is not None and (name not in names or name in given):
            raise ValueError(
                f"{option(flag, name)} must name a column that has no other use. The columns are "
                f"{listed(filter(None, names))}."
            )
        given[name] = role
    fields = {"chain": Role.CHAIN, "counter": Role.COUNTER, "sampler": Role.SAMPLER}
    known = {word: role for field, role in fields.items() for word in known_names(names, field)}
    if stan:  # there a `__` marks the sampler's columns, and any other name is the user's
        known = {
            k: role
            for k, role in known.items()
            if k[-1] == "_" or k in ("chain", "draw", "iteration")
        }
    asked, roles = wanted.named() - {"chain", "draw"}, []
    for header in names:
        group, name = split_group(header)
        if not header or header in given:
            roles.append(given.get(header, Role.ROW_NAMES))
        elif run_of(group) != "posterior":
            roles.append(Role.OTHER_RUN)
        elif group != "posterior":
            roles.append(Role.SAMPLER if group == "sample_stats" else Role.TIED)
        else:
            usual = Role.SAMPLER if stan and name.endswith("__") else Role.PARAMETER
            roles.append(Role.PARAMETER if name in asked else known.get(name.lower(), usual))
    return roles
