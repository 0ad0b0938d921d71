"""Monte Carlo error and R-hat, from means over batches of draws, in time linear in N.

The estimators are those of Vehtari et al. (2021), on split chains. ArviZ's own take longer than
all the rest of `compact`, and need every draw in memory.
"""

import numpy as np

from sp_thin.types import Array

# Above this, chains disagree by more than the error that compaction saves.
BAD_R_HAT = 1.05
# Batches in each half chain, at least: fewer could not show autocorrelation.
MIN_BATCHES = 16
# Beyond so many half chains each is one batch, since the variance between them shows the error.
MANY_HALVES = 256
# Beyond so many chains, neighbours are joined, as for the nested R-hat of Margossian et al. (2024).
MOST_CHAINS = 1024
# A chain shorter than this share of the longest is too short to be compared on its own.
SHORTEST = 1 / 8
# Batches of a single series: more see a shorter autocorrelation, and take longer.
SERIES_BATCHES = 256


def batch_edges(lengths: Array, total: int) -> Array:
    """Return (half chain, edge) row numbers that cut chains into about `total` batches.

    The shortest chain is halved, and a longer one cut into pieces of about that length. A chain
    far shorter than the others joins its neighbour.
    """
    ends = np.cumsum(lengths)[lengths >= lengths.max() * SHORTEST]
    ends[-1] = lengths.sum()
    ends = ends[
        np.linspace(-1, len(ends) - 1, min(len(ends), MOST_CHAINS) + 1).round().astype(int)[1:]
    ]
    lengths = np.diff(ends, prepend=0)
    pieces = np.rint(lengths / lengths.min() * (2 if lengths.min() >= 4 else 1)).astype(np.intp)
    places = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    first, length, among = (
        np.repeat(by_chain, pieces) for by_chain in (ends - lengths, lengths, pieces)
    )
    starts = first + length * places // among
    sizes = np.diff(starts, append=ends[-1])
    count = min(max(total // len(starts), MIN_BATCHES), sizes.min())
    count = count if len(starts) <= MANY_HALVES else 1
    return starts[:, None] + sizes[:, None] * np.arange(count + 1) // count


def independent_edges(size: int, total: int) -> Array:
    """Return `batch_edges` for independent draws: each batch is a chain of its own."""
    edges = np.linspace(0, size, min(total, size) + 1).astype(np.intp)
    return np.column_stack([edges[:-1], edges[1:]])


def variance_of_mean(means: Array) -> Array:
    """Return the Monte Carlo variance of the mean of (..., half chain, batch), by Geyer's sum."""
    halves, count = means.shape[-2:]
    if count < 2:
        return means.var(axis=(-2, -1)) / max(halves - 1, 1)
    levels = means.mean(axis=-1)
    size = 2 ** int(np.ceil(np.log2(2 * count)))
    spectrum = np.fft.rfft(means - levels[..., None], size)
    power = (np.square(spectrum.real) + np.square(spectrum.imag)).mean(axis=-2)
    autocovariance = np.fft.irfft(power, size)[..., :count] / count
    between = levels.var(axis=-1, ddof=1) if halves > 1 else np.zeros(levels.shape[:-1])
    pooled = autocovariance[..., 0] + between
    lagged = autocovariance + (between - autocovariance[..., 0] / (count - 1))[..., None]
    lagged[..., 0] = pooled
    pairs = lagged[..., 0 : count - 1 : 2] + lagged[..., 1::2]
    total = 2 * np.minimum.accumulate(pairs, axis=-1).clip(0).sum(axis=-1) - pooled
    return np.maximum(total, pooled / max(np.log10(halves * count), 1)) / (halves * count)


def rank_scores(values: Array) -> Array:
    """Return the ranks of a series, with mean 0 and variance 1. Equal values share theirs."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts + len(values)) / 2)[which]
    return ranks / (ranks.std() or 1)


def effective_size(values: Array) -> float:
    """Return how many independent draws the ranks of one series are worth."""
    batches = min(len(values), SERIES_BATCHES)
    means = rank_scores(values)[: len(values) // batches * batches].reshape(1, batches, -1)
    return 1 / max(float(variance_of_mean(means.mean(axis=2))), 1 / len(values))


@np.errstate(divide="ignore", invalid="ignore")
def split_r_hat(means: Array, squares: Array, edges: Array) -> Array:
    """Return R-hat from the batch means of a series and of its square."""
    sizes = np.diff(edges)
    length = sizes.sum(axis=1)
    if len(edges) < 2 or length.min() < 2:
        return np.full(means.shape[:-2], np.nan)
    level = (means * sizes).sum(axis=-1) / length
    variance = ((squares * sizes).sum(axis=-1) / length - level**2).clip(0)
    within = (variance * length / (length - 1)).mean(axis=-1)
    between = level.var(axis=-1, ddof=1)
    pooled = variance.mean(axis=-1) + between
    return np.sqrt(pooled / np.where(within + between > 1e-12, within, np.nan))
