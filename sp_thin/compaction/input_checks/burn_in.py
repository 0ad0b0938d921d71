"""Refuse chains that begin far from the posterior. R-hat, which uses ranks, hardly sees them.

A stationary chain's first draw is a draw like any other. So each column is asked, on its own, how
likely its chains' first values are under the tail that its later draws show.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from sp_thin.data.streaming.source import Source
from sp_thin.numerics.matrix.reach import FAR, chance_of_reaching
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# The chance of refusing stationary chains, over all the columns. A larger one would catch nearer
# starts in a single short log.
CHANCE = 2e-4
# The first look at the second halves takes at least and at most so many rows, and so many values.
LATE_ROWS, LATE_ELEMENTS = (20, 4000), 2**21
# A chain below this share of the longest was stopped early, and may never have arrived.
STOPPED = 1 / 3
# Burn-in lasts while over this share of its rows lie beyond the second halves' range.
OUTSIDE = 0.25
# Weights have a mean of 1, and a row of less than this does no harm.
NEGLIGIBLE_WEIGHT = 1e-3
# Rows change the answer if they add this many Monte Carlo standard errors to a variance.
ERRORS = 2.0


class Places(NamedTuple):
    """Where the sample's rows stand in their chains."""

    chain: Array  # of each row
    step: Array  # of each row, counted from its chain's start
    halves: Array  # for each chain, the step by which it must have arrived
    counts: Array  # for each row, whether it has any weight to speak of

    @classmethod
    def of(cls, source: Source) -> "Places":
        """Return the places of the rows of `source.sample`."""
        rows, weights = source.layout.rows, source.weights
        chain, lengths = rows.chain_of(source.rows), rows.lengths
        halves = np.where(lengths < STOPPED * lengths.max(), lengths, lengths // 2)
        weights = np.ones(len(chain)) if weights is None else weights[source.rows]
        counts = weights > NEGLIGIBLE_WEIGHT
        return cls(chain, source.rows - rows.firsts[chain], halves, counts)

    def after(self, cuts: Array) -> Array:
        """Return the rows that are left if each chain loses so many first steps."""
        return np.flatnonzero((self.step >= cuts[self.chain]) & self.counts)


@np.errstate(all="ignore")
def refuse_burn_in(source: Source, burn_in: float | None) -> None:
    """Refuse chains whose first draws are too far out to be draws, if they change a variance.

    `burn_in` is what was left out already.
    """
    places, layout = Places.of(source), source.layout
    late = places.after(places.halves)
    chains, firsts = _first_rows(source, places.halves)
    if len(late) < LATE_ROWS[0] or not len(chains):
        return
    count = np.clip(LATE_ELEMENTS // layout.width, 10 * LATE_ROWS[0], LATE_ROWS[1])
    reference = source.sample.draws[late[:: -(-len(late) // count)]]
    starts, low, high = source.values_at(firsts), reference.min(axis=0), reference.max(axis=0)
    # The median lies within the range, so no nearer start is FAR times as far from it as all are.
    margin = (FAR - 1) * (high / 2 - low / 2)
    suspects = ((starts < low - margin) | (starts > high + margin)).any(axis=0) & (low < high)

    needed, culprits = np.zeros(layout.chains, int), []
    for column in np.flatnonzero(suspects).tolist():
        values, start = source.sample.draws[:, column].astype(np.float64), starts[:, column]
        cuts = _arrivals(values, places, late, chains, start)
        rest = places.after(cuts)
        each = chance_of_reaching(start, values[rest])
        if each.min() < 1:
            needed = np.maximum(needed, cuts)
        chance = _chance_together(each) * len(source.sample.varying)
        if chance < CHANCE and _changes_the_variance(source, column, rest):
            culprits.append((chance, column, chains[each.argmin()], start[each.argmin()]))
    if not culprits:
        return
    _, column, chain, value = min(culprits)
    label = layout.rows.table.labels(layout.rows.starts[[chain]])["chain"][0]
    before = burn_in or 0
    before = int(layout.rows.lengths.max() * before / (1 - before) if before < 1 else before)
    raise ValueError(
        f"Chain {label} starts at {value:.4g} in {layout.spellings()[column]!r}, far outside the "
        "later draws: this looks like burn-in, which distorts the result. Leave it out with "
        f"{option('burn_in', before + int(needed.max()))} or more, or take every row with "
        f"{option('burn_in', 0)}."
    )


def _first_rows(source: Source, halves: Array) -> tuple[Array, Array]:
    """Return the chains that have a draw of any weight in their first half, and its row."""
    firsts = rows = source.layout.rows.firsts
    if source.weights is not None:
        weighted = np.flatnonzero(source.weights > NEGLIGIBLE_WEIGHT)
        rows = np.append(weighted, source.layout.size)[np.searchsorted(weighted, firsts)]
    chains = np.flatnonzero(rows < firsts + halves)
    return chains, rows[chains]


def _arrivals(values: Array, places: Places, late: Array, chains: Array, starts: Array) -> Array:
    """Return for every chain the steps to leave out, for the sake of one column.

    A chain that starts beyond the `late` rows leaves that region, and then crosses their median.
    Twice the steps to that crossing are left out, since it may have been a lucky one.
    """
    center, cuts = np.median(values[late]), np.zeros_like(places.halves)
    extent = np.abs(values[late] - center).max()
    is_outside = np.abs(starts - center) > extent
    for chain, start in zip(chains[is_outside], starts[is_outside], strict=True):
        rows = np.arange(*np.searchsorted(places.chain, [chain, chain + 1]))
        rows = rows[places.counts[rows] & (places.step[rows] < places.halves[chain])]
        offsets = (values[rows] - center) * np.sign(start - center)
        left = np.cumsum([0, *((np.abs(offsets) > extent) - OUTSIDE)]).argmax()
        crossings = 2 * places.step[rows[left:][offsets[left:] <= 0]]
        cuts[chain] = crossings.min(initial=places.halves[chain])
    return cuts


def _chance_together(each: Array) -> float:
    """Return the chance that independent chains start so far out, given each one's own chance.

    If p is the m-th smallest of those, at least m of the chains start as far out with a binomial
    chance. The least of these over m is taken, each times m^2 for having been chosen.
    """
    m = np.arange(1, len(each) + 1)
    return float((bdtrc(m - 1, len(each), np.sort(each)) * m**2).min())


def _changes_the_variance(source: Source, column: int, rest: Array) -> bool:
    """Tell whether a column's variance passes that of the `rest` by more than its own error.

    That error is taken to be sqrt(2 / N) of it, as for N independent normal draws.
    """
    sample = source.sample
    z = sample.block(rest, np.array([column]))[:, 0]
    variance = np.cov(z, aweights=sample.weights_of(rest), ddof=0)
    return bool(variance * (1 + ERRORS * np.sqrt(2 / len(sample))) < 1)
