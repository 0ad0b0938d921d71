"""What is known of each program that writes draws. Names are in lower case, and match in any."""

import re
from collections.abc import Collection
from typing import NamedTuple

from sp_thin.types import Array


class ColumnNames(NamedTuple):
    """A program's columns, as words. They apply to a table that has `needed` of its `signs`."""

    name: str
    signs: str = ""
    needed: int = 0
    chain: str = ""
    counter: str = ""  # in order of preference: some count across chains
    sampler: str = ""
    element: str = ""  # marks a long table, which has a row for each element of a draw
    log_weights: str = ""
    from_zero: str = ""  # a counter that is below 0 on rows that are no draws


_TURING = "lp logprior loglikelihood logjoint log_density"
_ONLY_HMC = (
    "is_accept nom_step_size numerical_error hamiltonian_energy hamiltonian_energy_error "
    "max_hamiltonian_energy_error"
)
_HMC = f"{_TURING} {_ONLY_HMC} acceptance_rate n_steps step_size tree_depth"
PROGRAMS = (
    ColumnNames("R's posterior", chain=".chain", counter=".iteration", log_weights=".log_weight"),
    ColumnNames(
        "Stan",
        chain="chain__",
        counter="iter__",
        sampler="lp__ accept_stat__ stepsize__ treedepth__ n_leapfrog__ divergent__ n_divergent__ "
        "energy__ int_time__ log_p__ log_g__ log_q__ lp_approx__ path__",
    ),
    ColumnNames("ArviZ and others", chain="chain", counter="iteration draw .draw draw__"),
    ColumnNames("tidybayes", ".draw", 1, element=".row .variable .category"),
    ColumnNames("emcee", chain="walker"),
    ColumnNames("Turing", "iteration chain lp", 3, sampler=_TURING),
    ColumnNames("Turing", "logprior loglikelihood logjoint lp", 3, sampler=_TURING),
    ColumnNames("Turing's HMC", _ONLY_HMC, 1, sampler=_HMC),
    ColumnNames("Turing's HMC", _HMC, 3, sampler=_HMC),
    ColumnNames("BEAST", "state posterior joint prior likelihood", 4, counter="state"),
    ColumnNames("BEAST 2", "sample posterior prior likelihood", 4, counter="sample"),
    ColumnNames("MrBayes", "gen lnl lnlike", 2, counter="gen"),
    ColumnNames("RevBayes", "iteration replicate_id", 2, chain="replicate_id"),
    ColumnNames("PyRate", "it posterior prior", 3, counter="it"),
    ColumnNames("NONMEM", "iteration mcmcobj", 2, from_zero="iteration"),
    ColumnNames("NONMEM", "iteration theta1 obj saemobj", 3, from_zero="iteration"),
)
# These names count only together with the column's values. A column that is guessed under any
# other name comes along with real draws.
USUAL_CHAINS = re.compile(r"\.?(chain|walker|run|rep|replicate)s?[ ._]?(id|idx|no|nr|num)?", re.I)
USUAL_COUNTERS = re.compile(
    r"\.*(index|idx|(?-i:X)|1|row|sample|state|gen|generation|iter|it|step|i)s?", re.IGNORECASE
)
# Cobaya's, GetDist's and dynesty's among them. They are used only if they are asked for.
USUAL_WEIGHTS = re.compile(
    r"[._]?(?P<log>(log|ln)[ ._]?)?((importance|sample|posterior)[ ._]?)?"
    r"(weights?|wts?|(?(log)w|wgt))",
    re.IGNORECASE,
)
# How often each row was repeated, as MontePython and GetDist say it.
COUNTS = re.compile(r"mult|multiplicity", re.IGNORECASE)
# Weights that sum to 1 have this many first values that are at most this on average.
PROBE, SMALL = 20, 0.05
# Columns that are read only to see whether they are weights, at most.
SUSPECTS = 32


def is_named_as_weights(name: str) -> bool:
    """Tell whether a column has a usual name for weights, their logs, or counts of repeats."""
    return bool(USUAL_WEIGHTS.fullmatch(name) or COUNTS.fullmatch(name))


def could_sum_to_one(values: Array) -> bool:
    """Tell from its first values whether a column is worth reading as possible weights."""
    return bool(values[:PROBE].min() >= 0 and values[:PROBE].mean() <= SMALL)


def known_names(names: Collection[str], field: str) -> list[str]:
    """Return one field's words, of all the programs whose signs are among a table's names."""
    present = {name.lower() for name in names}
    shown = [
        program
        for program in PROGRAMS
        if len(present & set(program.signs.split())) >= program.needed
    ]
    return [word for program in shown for word in getattr(program, field).split()]
