"""An order of points in which every prefix is itself a good sample.

The order is cut into blocks of growing length. Points are exchanged between blocks until the
averages up to each block's end match those of all the points. Within a block the order is random,
so a stride through it is as good as a random subset.
"""

from collections.abc import Sequence

import numpy as np

from sp_thin.methods.draws.features import Features, whitening_of
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.numerics.kernels.nesting import nest
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import even_slices, matmul
from sp_thin.types import Array

# The first block's length, and the growth of the prefixes. Slower growth helps the prefixes that
# end within a block, and harms strides.
FIRST, GROWTH = 12, 1.14
# A prefix of k points weighs k to this power: the short ones are the hardest to balance.
POWER = -1.5
# Points ordered at once, at quadratic cost.
BATCH = 1024
# Sweeps for each column, within limits: a few columns are soon balanced.
SWEEPS_PER_COLUMN, SWEEP_LIMITS = 0.2, (3, 25)
# The first temperature, as a share of a swap's typical effect on the shortest prefixes.
HEAT = 0.1


def nested_order(
    points: Array, variables: Sequence[Variable], narrow: Narrow, rng: np.random.Generator
) -> Array:
    """Return a permutation of the rows of (n, p) points, which must come in random order."""
    n = len(points)
    if n <= FIRST or not len((sample := Sample.of(points)).varying):
        return np.arange(n)
    features = Features(sample, variables, n, narrow, _squared_radii(sample), quantiles=False)
    sweeps = int(np.clip(SWEEPS_PER_COLUMN * len(sample.varying), *SWEEP_LIMITS))
    # Several batches are merged in proportion, after a head start for the first.
    places = np.empty(n)
    for batch in track(even_slices(n, BATCH), "ordering"):
        rows = np.arange(batch.start, batch.stop)
        order = _ordered(_gram(features(rows), sample.coordinates(rows)), sweeps, rng)
        shares = np.linspace(0, 1, len(rows))
        places[rows[order]] = shares - (shares < 0.4) * (batch.start == 0)
    return np.argsort(places, kind="stable")


def _squared_radii(sample: Sample) -> Array:
    """Return (point, 2) squared distances from the mean: Euclidean, and nearly Mahalanobis.

    The energy distance alone would put the points of a thin shell first.
    """
    z = sample.coordinates(np.arange(len(sample)))
    spaced = z[:, :: -(-3 * z.shape[1] // min(len(z), BATCH))]
    return np.column_stack([np.vecdot(z, z), np.square(spaced @ whitening_of(spaced)).sum(axis=1)])


def _gram(features: Array, z: Array) -> Array:
    """Return the features' inner products, plus the centered kernel of the energy distance."""
    norms = np.vecdot(z, z)
    distances = np.sqrt((norms[:, None] + norms - 2 * matmul(z, z.T)).clip(0))
    means = distances.mean(axis=1)
    energy = means[:, None] + (means - means.mean()) - distances
    return matmul(features, features.T) + np.float32(z.shape[1] ** 0.5) * energy


def _ordered(gram: Array, sweeps: int, rng: np.random.Generator) -> Array:
    n = len(gram)
    ends = [FIRST]
    while (end := max(round(ends[-1] * GROWTH), ends[-1] + 4)) < n - 4:
        ends.append(end)
    blocks = np.searchsorted(ends, np.arange(n), side="right")
    weights = (np.maximum(ends, 50) ** POWER).astype(np.float32)
    prefixes = (np.arange(n) < np.array(ends)[:, None]) * weights[:, None]
    pulls = np.cumsum(np.vstack([np.zeros((1, n), np.float32), prefixes @ gram]), axis=0)
    summed = np.cumsum([0, *weights], dtype=np.float32)

    heat = HEAT * weights[0] * np.sqrt(np.mean(np.square(gram[0:8, 8:]))) * np.sqrt(50)
    temperatures = np.linspace(heat, -heat / 4, sweeps).clip(0).astype(np.float32)
    noise = rng.gumbel(size=5 * n).astype(np.float32)
    nest(gram, blocks, summed, pulls, noise, rng.integers(4 * n, size=(sweeps, n)), temperatures)
    return np.argsort(blocks + rng.random(n))
