"""Balanced draws: the subset whose averages of many features are the whole sample's.

With f the centered features and E the energy distance, it minimises |mean f|^2 + share E, by
simulated annealing on exchanges of one draw. `docs/method.md` has the reasons.
"""

from collections.abc import Sequence

import numpy as np

from sp_thin.methods.draws.candidates import Candidates
from sp_thin.methods.draws.dissimilarity import dissimilarity_table
from sp_thin.methods.draws.features import Features
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.methods.draws.output_features import NO_OUTPUTS, OutputValues
from sp_thin.numerics.kernels.anneal import anneal
from sp_thin.numerics.matrix.distances import ALL_PAIRS, WIDE, mean_distances
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import even_slices
from sp_thin.types import Array

# The candidates in one table, whose time and memory are quadratic in them. A longer search makes up
# for few, unless a large share of them is chosen or many more draws are to be had.
FEW_CANDIDATES, TABLE, CANDIDATES_PER_POINT, DRAWS_PER_CANDIDATE = 2560, 4096, 5, 4
# The most points that are chosen from one table.
GROUP = 1024
# The energy distance's share, over sqrt(p): more helps held-out functions, less fitted ones.
ENERGY_SHARE = 1.5
# Exchanges tried on one table, within limits on the sweeps. The time is linear in this.
STEPS, SWEEP_LIMITS = 70_000, (100, 350)
# The first temperature, as a share of the gap between the best and the 16th best exchange.
HEAT = 0.3
# A run of this many draws is long, and its means and sds need less help. So the energy distance's
# share rises on the way there, by up to this factor, and so does the length of the search.
LONG_RUN, LONG_RUN_EFFORT = 20_000, 2.2
# Where gradients have made the means and tails far more exact, their weights rise by these factors.
REWEIGHTED_EMPHASIS = 1.5, 1.8


def balanced_rows(
    sample: Sample,
    variables: Sequence[Variable],
    n: int,
    rng: np.random.Generator,
    narrow: Narrow,
    auxiliary: Array | None = None,
    units: Array | None = None,
    reweighted: bool = False,
    outputs: OutputValues = NO_OUTPUTS,
) -> Array:
    """Return n distinct row numbers in random order.

    `auxiliary` is (draw, k) further values to match, and `units` rescales the columns' distances.
    `reweighted` says that the sample has its weights from gradients.
    """
    if n == len(sample):
        return rng.permutation(n)
    features = Features(sample, variables, n, narrow, auxiliary, outputs=outputs)
    # The diagnostics need the same distances, which the sample keeps.
    to_all = sample.mean_distances if units is None and len(sample) <= ALL_PAIRS else None
    z = sample.coordinates(np.arange(len(sample)), units)
    candidates = Candidates(z, sample.weights, n)

    if reweighted:
        features.emphasize(*REWEIGHTED_EMPHASIS)
    length = np.interp(len(candidates), [TABLE, LONG_RUN], [0, 1]) if z.shape[1] < WIDE else 0
    effort = float(LONG_RUN_EFFORT**length)
    share = float(ENERGY_SHARE * effort * np.sqrt(z.shape[1]))
    size = max(FEW_CANDIDATES, CANDIDATES_PER_POINT * n, len(candidates) // DRAWS_PER_CANDIDATE)
    size = min(size, TABLE)

    chosen, total = np.empty(0, np.intp), np.zeros(len(features.center))
    for group in track(even_slices(n, GROUP), "balancing"):
        # Each group is chosen from fresh candidates, given the groups before it.
        count, members = group.stop - group.start, candidates.draw(size, chosen, rng)
        values, coordinates = features(members), z[members]
        table = dissimilarity_table(coordinates, values, share)

        if to_all is None:
            attraction = mean_distances(coordinates, z, sample.weights)
        else:
            attraction = to_all[members]
        pull = count * np.vecdot(values, values) / 2 + values @ total.astype(np.float32)
        pull = pull + share * (count + len(chosen)) * attraction
        if len(chosen):
            pull -= share * len(chosen) * mean_distances(coordinates, z[chosen])

        best = _annealed(table, pull, count, effort, rng)
        del table, coordinates  # before anything more is allocated: this is the peak of memory
        total += values[best].sum(axis=0, dtype=np.float64)
        chosen = np.append(chosen, members[best])
        del values
    return rng.permutation(chosen)


def _annealed(
    table: Array, pull: Array, count: int, effort: float, rng: np.random.Generator
) -> Array:
    """Return `count` rows of `table` of least summed `pull`, less their dissimilarities in pairs.

    The search starts from the first rows, and `effort` multiplies its length.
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
    cooling = np.linspace(HEAT * gap, 0, sweeps)
    for temperatures in np.array_split(np.append(cooling, [0, 0]), 3):
        sweep(temperatures)
    return chosen
