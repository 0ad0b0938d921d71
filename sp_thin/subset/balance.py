"""Balanced draws: the subset whose averages of many features are the whole sample's.

With f the centered features and E the energy distance, it minimises |mean f|^2 + share E, by
simulated annealing on exchanges of one draw. `docs/method.md` has the reasons.
"""

from collections.abc import Sequence

import numpy as np

from sp_thin.kernels.anneal import anneal
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import even_slices, slices
from sp_thin.sample.distances import WIDE, mean_distances
from sp_thin.sample.sample import Sample
from sp_thin.sample.variable import Variable
from sp_thin.subset.candidates import Candidates
from sp_thin.subset.dissimilarity import dissimilarity_table
from sp_thin.subset.features import Features
from sp_thin.types import Array

# Draws in one table, whose memory is quadratic in this, and the most of them that are chosen.
TABLE, GROUP = 4096, 1024
# The energy distance's share, over sqrt(p): more helps unseen functions, less the fitted ones.
ENERGY_SHARE = 1.5
# Exchanges tried on one table, within limits on the sweeps. The time is linear in this.
STEPS, SWEEP_LIMITS = 28_000, (40, 140)
# The first temperature, as a share of the gap between the best and the 16th best exchange.
HEAT = 0.3
# A run that would fill this many tables is long. It is more exact and has cost more to read, so it
# is worth a longer, hotter search. That finds more than further tables of candidates would.
LONG_RUN, LONG_RUN_STEPS, LONG_RUN_HEAT = 5, 2.6, 1.7
# The gain is spent on the energy distance, and on the means, squares and tails, whose weights rise
# by up to these factors.
LONG_RUN_ENERGY, LONG_RUN_EMPHASIS = 5.5, np.array([1.15, 1.4, 1.2])
# The same factors where gradients have made those three far more exact than the other features.
REWEIGHTED_EMPHASIS = np.array([1.5, 1.1, 1.8])
# The search is this much longer again on a subsample, which makes up for its being one.
SUBSAMPLE_EFFORT = 2.5


def balanced_rows(
    sample: Sample,
    variables: Sequence[Variable],
    n: int,
    rng: np.random.Generator,
    auxiliary: Array | None = None,
    units: Array | None = None,
    subsampled: bool = False,
    reweighted: bool = False,
) -> Array:
    """Return n distinct row numbers in random order.

    `auxiliary` is (draw, k) further values to match, and `units` rescales the columns' distances.
    `subsampled` says that it stands for a longer run. If `reweighted`, gradients have made the
    sample's moments so exact that they deserve more weight.
    """
    if n == len(sample):
        return rng.permutation(n)
    features = Features(sample, variables, n, auxiliary)
    z = sample.coordinates(np.arange(len(sample)), units)
    candidates = Candidates(z, sample.weights, n)

    tables = min(-(-len(candidates) // TABLE), LONG_RUN) if z.shape[1] < WIDE else 1
    length = (tables - 1) / (LONG_RUN - 1)  # from 0 for a short run to 1 for a long one
    features.emphasize(*LONG_RUN_EMPHASIS**length)
    features.emphasize(*REWEIGHTED_EMPHASIS**reweighted)
    share = ENERGY_SHARE * LONG_RUN_ENERGY**length * np.sqrt(z.shape[1])
    heat = HEAT * LONG_RUN_HEAT**length
    effort = SUBSAMPLE_EFFORT**subsampled * LONG_RUN_STEPS**length

    chosen, total = np.empty(0, np.intp), np.zeros(len(features.center))
    for group in track(even_slices(n, GROUP), "balancing"):
        # Each group is chosen from fresh candidates, given the groups before it.
        count, members = group.stop - group.start, candidates.draw(TABLE, chosen, rng)
        values, coordinates = features(members), z[members]
        table = dissimilarity_table(coordinates, values, share)

        if len(members) == len(candidates) and candidates.is_complete:  # every distance is tabled
            pull = count * _mean_rows(table, candidates.weights_of(members))
        else:
            halves = np.vecdot(values, values) / 2
            attraction = mean_distances(coordinates, z, sample.weights)
            pull = count * halves + values @ total.astype(np.float32)
            pull = pull + share * (count + len(chosen)) * attraction
            if len(chosen):
                pull -= share * len(chosen) * mean_distances(coordinates, z[chosen])

        best = _annealed(table, pull, count, heat, effort, rng)
        del table, coordinates  # before anything more is allocated: this is the peak of memory
        total += values[best].sum(axis=0, dtype=np.float64)
        chosen = np.append(chosen, members[best])
        del values
    return rng.permutation(chosen)


def _mean_rows(table: Array, weights: Array) -> Array:
    """Return the weighted mean of a symmetric table's rows, summed by blocks to round less."""
    shares = (weights / weights.sum()).astype(np.float32)
    sums = [shares[rows] @ table[rows] for rows in slices(len(table), 64)]
    return np.array(sums, np.float64).sum(axis=0)[: len(table)]


def _annealed(
    table: Array, pull: Array, count: int, heat: float, effort: float, rng: np.random.Generator
) -> Array:
    """Return `count` rows of `table` of least summed `pull`, less their dissimilarities in pairs.

    The search starts from the first rows. `heat` sets its first temperature, and `effort`
    multiplies its length.
    """
    size, width = table.shape
    chosen = np.arange(count)
    if size == count:
        return chosen
    noise = rng.gumbel(size=5 * width).astype(np.float32)
    cost = np.full(width, np.inf, np.float32)

    def sweep(temperatures: Array) -> None:
        # The cost is computed afresh now and then, so that rounding does not build up.
        exact = pull - table[chosen, :size].sum(axis=0, dtype=np.float64)
        cost[:size] = exact - exact[chosen].mean()
        starts = rng.integers(4 * width, size=(len(temperatures), count))
        anneal(table, cost, chosen, noise, starts, temperatures.astype(np.float32))

    sweep(np.zeros(4))
    scores = np.delete(cost[:size] + table[chosen[:32], :size], chosen, axis=1)
    rank = min(16, scores.shape[1] - 1)
    gap = np.median(np.partition(scores, rank, axis=1)[:, rank] - scores.min(axis=1))
    sweeps = int(effort * np.clip(STEPS // count, *SWEEP_LIMITS))
    cooling = np.linspace(heat * gap, 0, sweeps)
    for temperatures in np.array_split(np.append(cooling, [0, 0]), 3):
        sweep(temperatures)
    return chosen
