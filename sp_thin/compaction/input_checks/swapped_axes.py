"""Refuse unlabelled values whose draws seem to lie along another axis than they are read on.

Chains are independent, so the average over many chains is about the same at every draw, and no
chain follows the one before it. Neither holds for (draw, element) or (draw, chain) values. If both
do hold, the reading does not matter. The tests use ranks, so that heavy tails raise no alarm.
"""

import re

import numpy as np
from scipy.special import ndtri

from sp_thin.data.streaming.source import Source
from sp_thin.numerics.matrix.autocorrelation import rank_scores
from sp_thin.runtime.spelling import in_command, option

# The most chains, draws and columns that are examined, and the chance of refusing true chains.
CHAINS, DRAWS, COLUMNS, CHANCE = 500, 64, 32, 1e-5
# Fewer chains than this cannot show anything, and fewer columns are not taken for draws.
LEAST_CHAINS, LEAST_COLUMNS = 12, 20
# Headers that only count: as draws are named, and as a program names any column.
DRAW_HEADER = re.compile(r"(draw|sample|iter|iteration|sim|rep)[ ._]?\d+", re.IGNORECASE)
BARE_HEADER = re.compile(r"(V|X|col|column)?[ ._]?\d+", re.IGNORECASE)
# The rows of a transposed table explain at least this share of its variance, and its columns at
# most this.
BY_ROW, BY_COLUMN = 0.5, 0.1


def refuse_swapped_arrays(source: Source) -> None:
    """Refuse arrays whose first axis does not look like chains."""
    rows = source.layout.rows
    chains, draws = rows.table.shape
    if chains < LEAST_CHAINS or np.ptp(rows.lengths) or source.weights is not None:
        return
    count, length, varying = min(len(rows.starts), CHAINS), rows.lengths[0], source.sample.varying
    # Long chains may share a burn-in, which has a check of its own.
    steps = np.arange(0 if chains > draws else length // 2, length)
    steps = steps[:: -(-len(steps) // DRAWS)]
    values = source.values_at((rows.firsts[:count, None] + steps).ravel())
    levels = [rank_scores(values[:, k]) for k in varying[:: -(-len(varying) // COLUMNS)]]
    spreads = [rank_scores(np.abs(level)) for level in levels]
    series = np.reshape(levels + spreads, (-1, count, len(steps)))
    # Each is an average over chains of terms of unit variance.
    by_draw = series.mean(axis=1)
    between = (series[:, 1:] * series[:, :-1]).mean(axis=(1, 2))
    limit = -ndtri(CHANCE / (2 * by_draw.size)) / np.sqrt(count)
    is_common = np.square(series).max(axis=(1, 2)) < count / 4  # no rare event
    if (np.abs(by_draw[is_common]) > limit).any() or (between[is_common] > limit).any():
        raise ValueError(
            f"Arrays are read as (chain, draw, ...), and these do not look like {chains:,} chains "
            f"of {draws:,} draws. If they are (draw, ...), with no chain axis, pass values[None]. "
            "If they are (draw, chain, ...), as from emcee, TensorFlow Probability or CmdStanPy's "
            "draws(), pass values.swapaxes(0, 1). If they are such chains, leave out any burn-in, "
            f"as with {option('burn_in', 0.5)}, or take them as they are with "
            f"{option('burn_in', 0)}."
        )


def refuse_transposed_table(source: Source) -> None:
    """Refuse a table whose headers only count, and whose rows differ while its columns do not."""
    layout, sample = source.layout, source.sample
    if not layout.table or layout.width < LEAST_COLUMNS or layout.chains > 1:
        return
    headers = layout.spellings()
    is_bare = layout.table.is_nameless or all(map(BARE_HEADER.fullmatch, headers))
    numbers_draws = sum(map(bool, map(DRAW_HEADER.fullmatch, headers))) >= LEAST_COLUMNS
    if not (numbers_draws or (is_bare and layout.width > layout.size)):
        return
    values = sample.draws[:: len(sample) // CHAINS + 1, :: layout.width // CHAINS + 1]
    ranks = rank_scores(values.ravel()).reshape(values.shape)
    if ranks.mean(axis=1).var() > BY_ROW and ranks.mean(axis=0).var() < BY_COLUMN:
        way = "save it transposed" if in_command() else "transpose it, as with a DataFrame's .T"
        raise ValueError(
            f"A table is read with a row for each draw, but these {layout.width:,} columns are "
            f"alike and the {layout.size:,} rows are not. If it has a column for each draw, {way}. "
            f"If the rows are the draws, pass {option('burn_in', 0)}, or give the columns names."
        )
