"""The one place that decides what each column of a table is."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.groups.variables import split_group, split_name
from sp_thin.io.tables.roles import counters
from sp_thin.io.tables.roles.programs import USUAL_CHAINS, USUAL_COUNTERS, known_names
from sp_thin.io.tables.wanted import ReadOptions
from sp_thin.posterior.tied_groups import run_of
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


def roles_of(
    grid: Grid, names: Sequence[str], values: Mapping[int, Array], wanted: ReadOptions
) -> Roles:
    """Decide by name, and then, in a table that Stan did not write, by the `values` at hand."""
    stan, asked = "stan_version_major" in grid.settings, wanted.named()
    roles = _by_name(names, stan, wanted)
    if Role.PARAMETER not in roles:  # then such a name as lp cannot be the sampler's
        plain = [k for k in names if k.lower() in known_names(names, "sampler") and k[-1] != "_"]
        roles = _by_name(names, stan, wanted._replace(var_names=plain))
    for column in (k for k in values if roles[k] in (Role.CHAIN, Role.COUNTER)):
        if pd.isna(values[column]).all():
            roles[column] = Role.EMPTY
    if wanted.to_compact:
        excluded = {word.removeprefix("~") for word in asked}
        for column in (
            k for k in values if roles[k] == Role.PARAMETER and names[k] not in excluded
        ):
            alone = not split_name(split_group(names[column])[1])[1]
            if alone and pd.isna(values[column][0]) and pd.isna(values[column]).all():
                roles[column] = Role.EMPTY
    order = [(wanted.draw or "").lower(), *known_names(names, "counter")]
    named = [k for k, role in enumerate(roles) if role == Role.COUNTER]
    draw = min(named, key=lambda k: order.index(names[k].lower()), default=None)

    free = [k for k in values if roles[k] == Role.PARAMETER and names[k] not in asked and not stan]
    free = [k for k in free if not split_name(split_group(names[k])[1])[1]]
    # A column that was left out may hold anything, and has a role only if it has no gap.
    free = [k for k in free if not (wanted.leaves_out(names[k]) and pd.isna(values[k]).any())]
    numeric = [k for k in free if counters.may_count(values[k])]
    labels = [k for k in free if USUAL_CHAINS.fullmatch(names[k]) and counters.may_label(values[k])]
    if Role.CHAIN not in roles and not labels:
        labels = _unnamed_label(values, numeric, [k for k in named if k in values])
    elif Role.CHAIN in roles:
        labels = []
    chain = next((k for k in values if roles[k] == Role.CHAIN or k in labels), None)
    rising = [
        k
        for k in numeric
        if k not in labels
        and (
            counters.counts(values[k])
            or (chain is not None and counters.counts(values[k], values[chain]))
        )
    ]
    tied = [k for k in numeric if k not in labels and counters.counts_with_ties(values[k])]
    if len({*labels, *rising, *tied}) < roles.count(Role.PARAMETER):
        for column in [*labels, *rising, *tied]:
            roles[column] = Role.CHAIN if column in labels else Role.COUNTER
        if draw is None:  # one that restarts tells more than one that runs on
            draw = min(rising, key=lambda k: len(pd.unique(values[k])), default=None)
    for column in (k for k in grid.labels if k < len(names) and roles[k] == Role.PARAMETER):
        if names[column] == grid.names[column] and names[column] not in asked:
            roles[column] = Role.ROW_NAMES
    counting = (k for k in dict.fromkeys([*rising, *tied]) if roles[k] == Role.COUNTER)
    guessed = [
        k
        for k in counting
        if not (USUAL_COUNTERS.fullmatch(names[k]) and counters.is_whole(values[k]))
    ]
    guessed += [
        k for k in labels if roles[k] == Role.CHAIN and not USUAL_CHAINS.fullmatch(names[k])
    ]
    leading = next((k for k, name in enumerate(names) if name), 0)
    matching = [
        k
        for k, role in enumerate(roles)
        if role == Role.ROW_NAMES and (k < leading or k in grid.labels)
    ]
    return Roles(roles, draw, guessed, matching if grid.index is None else [])


def _unnamed_label(values: Mapping[int, Array], numeric: list[int], named: list[int]) -> list[int]:
    """Find a column that numbers the runs of a counter, or equal stretches of the rows."""
    for label in (k for k in numeric if counters.numbers_runs(values[k])):
        stretches = counters.is_balanced(values[label]) and (np.diff(values[label]) >= 0).all()
        if stretches or any(
            counters.counts(values[k], values[label])
            and 1.5 * len(pd.unique(values[k])) < len(values[k])
            for k in [*named, *numeric]
            if values[k].dtype != object
        ):
            return [label]
    return []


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
