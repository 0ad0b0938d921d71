"""The one place that decides what each column of a table is."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from sp_thin.io.columns import split_group, split_name
from sp_thin.io.counters import is_counter, labels_runs, restarts_of
from sp_thin.io.wanted import Wanted
from sp_thin.posterior.groups import run_of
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


# In order of preference: R's posterior and CmdStanPy count `.draw` and `draw__` across chains.
CHAIN_COLUMNS = ("chain", ".chain", "chain__", "walker")
DRAW_COLUMNS = (".iteration", "iter__", "iteration", "draw", ".draw", "draw__")
# Any other counter is known by its values. One with none of these names is warned of.
USUAL_COUNTERS = re.compile(
    r"\.*(index|idx|x|1|row|sample|state|gen|generation|iter|it|step|i|n)s?", re.IGNORECASE
)
# A `__` at the end marks Stan's sampler columns, but also PyMC's transformed `name_transform__`.
STAN_SAMPLER = re.compile(
    r"(lp|accept_stat|stepsize|treedepth|n_leapfrog|(n_)?divergent|energy|int_time|log_[pgq]"
    r"|lp_approx|path)__"
)
TURING_SAMPLER = {
    *("lp", "logprior", "loglikelihood", "logjoint", "log_density", "is_accept", "acceptance_rate"),
    *("n_steps", "step_size", "nom_step_size", "tree_depth", "numerical_error"),
    *("hamiltonian_energy", "hamiltonian_energy_error", "max_hamiltonian_energy_error"),
}
USUAL_WEIGHTS = re.compile(
    r"[._]?(?P<log>(log|ln)[ ._]?)?((importance|sample|posterior)[ ._]?)?"
    r"(weights?|wts?|(?(log)w|wgt))",
    re.IGNORECASE,
)


class Roles(NamedTuple):
    """Each column's role, and the columns that label the chains and order the draws."""

    of: list[Role]
    chain: int | None
    draw: int | None

    def having(self, *roles: Role) -> list[int]:
        """Return the numbers of the columns with any of these roles."""
        return [column for column, role in enumerate(self.of) if role in roles]


def roles_of(
    names: Sequence[str], values: Mapping[int, Array], stan: bool, wanted: Wanted
) -> Roles:
    """Decide by name, and then, in a table that Stan did not write, by the `values` at hand."""
    asked = [wanted.var_names] if isinstance(wanted.var_names, str) else wanted.var_names or ()
    asked = {part for word in asked for part in (word, *str(word).split(","))}
    roles = [_by_name(name, stan, wanted.weights, asked) for name in names]
    lowered = {name.lower(): k for k, name in enumerate(names) if roles[k] != Role.PARAMETER}
    chain = next((lowered[name] for name in CHAIN_COLUMNS if name in lowered), None)
    draw = next((lowered[name] for name in DRAW_COLUMNS if name in lowered), None)
    if stan:
        return Roles(roles, chain, draw)

    scalars = [k for k in values if roles[k] == Role.PARAMETER and names[k] not in asked]
    scalars = [k for k in scalars if not split_name(split_group(names[k])[1])[1]]
    chains = None if chain is None else values.get(chain)
    counters = [k for k in scalars if _may_count(values[k]) and is_counter(values[k], chains)]
    if len(counters) == roles.count(Role.PARAMETER):
        return Roles(roles, chain, draw)
    for column in counters:
        roles[column] = Role.COUNTER
    if draw is None and counters:  # one that restarts tells more than one that runs on
        draw = min(counters, key=lambda column: np.ptp(values[column]) / _step(values[column]))

    if chain is not None or draw is None or draw not in values:
        return Roles(roles, chain, draw)
    restarts = restarts_of(values[draw])
    if restarts is not None and len(restarts):
        label = next((k for k in scalars if labels_runs(values[k], restarts)), None)
        if label is not None:
            # emcee's flat chain runs through the walkers at each step.
            chain, draw = (draw, label) if len(restarts) >= restarts[0] else (label, draw)
            roles[chain], roles[draw] = Role.CHAIN, Role.COUNTER
    return Roles(roles, chain, draw)


def _may_count(values: Array) -> bool:
    """Rule out most parameters at a glance: a counter's first steps take few sizes."""
    steps = np.diff(values[:8]).tolist()
    return len({f"{step:.5g}" for step in steps}) <= 3


def _step(values: Array) -> float:
    return float(np.diff(np.unique(values)).min())


def _by_name(name: str, stan: bool, weights: str | None, asked: Collection[str]) -> Role:
    if not name:
        return Role.ROW_NAMES
    if name == weights:
        return Role.WEIGHT
    group, name = split_group(name)
    if run_of(group) != "posterior":
        return Role.OTHER_RUN
    if group != "posterior":
        return Role.SAMPLER if group == "sample_stats" else Role.TIED
    if name.lower() in CHAIN_COLUMNS and not (name.lower() == "walker" and (stan or name in asked)):
        return Role.CHAIN
    if name.lower() in DRAW_COLUMNS:
        return Role.COUNTER
    if name.endswith("__") if stan else STAN_SAMPLER.fullmatch(name):
        return Role.SAMPLER
    if not stan and name in TURING_SAMPLER and name not in asked:
        return Role.SAMPLER
    return Role.PARAMETER
