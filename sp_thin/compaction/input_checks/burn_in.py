"""Refuse chains that begin far from the posterior. R-hat, which uses ranks, hardly sees them."""

import numpy as np

from sp_thin.compaction.input_checks.codes import NEGLIGIBLE_WEIGHT, is_distorted
from sp_thin.diagnostics.mcse import RankScores
from sp_thin.runtime.spelling import option
from sp_thin.sample.autocorrelation import batch_edges
from sp_thin.sample.quantiles import SortedColumns
from sp_thin.sample.tails import reach
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# The draws that show the posterior come from the second halves: at least and at most this many.
REFERENCE_ROWS, REFERENCE_ELEMENTS = (40, 4000), 2**21
# A start is far if it lies this many times further from the median than any of them, and if a
# tail as heavy as theirs would put any start of any column that far out with at most this chance.
FAR, CHANCE = 2.0, 1e-3
# That tail is taken this many standard errors heavier than its fit.
SHAPE_ERRORS = 1.5
# Rows of a chain read at once in the search for its arrival.
SEARCH_ROWS = 1024
# Burn-in is a short start and a steady rest: at most this share of a chain, and this split R-hat
# in so many columns.
LONGEST, STEADY, STEADY_COLUMNS = 1 / 3, 1.1, 32


def refuse_burn_in(source: Source, burn_in: float | None) -> None:
    """Refuse chains whose first draws lie far from the stationary rest and change a variance.

    `burn_in` is what was left out already.
    """
    layout, rows = source.layout, source.layout.rows
    chains = rows.chain_of(source.rows)
    # A chain that was stopped early may never have arrived.
    is_stopped = rows.lengths < LONGEST * rows.lengths.max()
    is_late = source.rows - rows.firsts[chains] >= rows.lengths[chains] / 2
    late = np.flatnonzero(is_late & ~is_stopped[chains])
    if len(late) < REFERENCE_ROWS[0] or layout.chains > rows.lengths.max():
        return
    count = np.clip(REFERENCE_ELEMENTS // layout.width, 5 * REFERENCE_ROWS[0], REFERENCE_ROWS[1])
    reference = source.sample.draws[late[:: -(-len(late) // count)]]

    ends = rows.firsts + np.where(is_stopped, rows.lengths, rows.lengths // 2)
    firsts = rows.firsts
    if source.weights is not None:  # a draw of next to no weight does no harm
        weighted = np.append(np.flatnonzero(source.weights > NEGLIGIBLE_WEIGHT), layout.size)
        firsts = weighted[np.searchsorted(weighted, firsts)]
    candidates = np.flatnonzero(firsts < ends)
    if not len(candidates):
        return
    starts = source.values_at(firsts[candidates])
    columns, center, extent, far = _far_starts(starts, reference)

    late_starts, early = [], []
    for chain, is_far in zip(candidates[far.any(axis=1)], far[far.any(axis=1)], strict=True):
        for arrival in range(firsts[chain], ends[chain], SEARCH_ROWS):
            block = layout.read(arrival, min(arrival + SEARCH_ROWS, ends[chain]))[
                :, columns[is_far]
            ]
            inside = (np.abs(block - center[is_far]) <= extent[is_far]).all(axis=1)
            arrival += inside.argmax() if inside.any() else len(block)
            if inside.any():
                break
        count = int(arrival - rows.firsts[chain])
        rest = np.flatnonzero((chains == chain) & (source.rows >= arrival + count))
        is_brief = count <= LONGEST * rows.lengths[chain]
        if is_stopped[chain] or (is_brief and _is_steady(source, rest, columns[is_far])):
            late_starts.append((count, chain, columns[is_far][0]))
            early.append(np.arange(firsts[chain], arrival))
    if not (late_starts and is_distorted(source, np.concatenate(early), columns[far.any(axis=0)])):
        return
    count, chain, column = max(late_starts)
    before = burn_in or 0
    before = int(rows.lengths[chain] * before / (1 - before) if before < 1 else before)
    label = rows.table.labels(rows.starts[[chain]])["chain"][0]
    subject = f"{count:,} draw{'s' * (count > 1)} of chain {label} lie{'s' * (count == 1)}"
    others = f" ({len(late_starts)} chains start far off)" * (len(late_starts) > 1)
    raise ValueError(
        f"The first {subject} far outside the rest, as in {layout.spellings()[column]!r}{others}: "
        "this looks like burn-in, which distorts the result. Leave it out with "
        f"{option('burn_in', before + int(min(2 * count, 0.6 * rows.lengths.max())))} or more, "
        f"or take every row with {option('burn_in', 0)}."
    )


def _is_steady(source: Source, rows: Array, far: Array) -> bool:
    """Tell whether some rows look stationary, in each column and in distance from the mean.

    Draws that are sorted by likelihood also start far out, and then keep closing in.
    """
    sample, rows = source.sample, rows[:: len(rows) // REFERENCE_ROWS[1] + 1]
    if len(rows) < REFERENCE_ROWS[0] // 2:
        return False
    spaced = sample.varying[:: -(-len(sample.varying) // STEADY_COLUMNS)]
    z = sample.block(rows, np.union1d(spaced, far[:STEADY_COLUMNS])).T
    z = (z - z.mean(axis=1, keepdims=True)) / (z.std(axis=1, keepdims=True) + 1e-300)
    columns = SortedColumns(np.vstack([z, np.square(z).mean(axis=0)]), None)
    r_hat, _ = RankScores(batch_edges(np.array([len(rows)]), 32)).mixing(columns)
    return bool(np.nan_to_num(r_hat).max() < STEADY)


@np.errstate(all="ignore")
def _far_starts(starts: Array, reference: Array) -> tuple[Array, Array, Array, Array]:
    """Return some columns, their medians, the distances that count as far, and far starts."""
    low, high = reference.min(axis=0), reference.max(axis=0)
    columns = np.flatnonzero(((starts < low) | (starts > high)).any(axis=0) & (low < high))
    values = reference[:, columns].astype(np.float64)
    center = np.median(values, axis=0)
    distances = np.sort(np.abs(values - center).T)
    extent = distances[:, -1]
    chance = CHANCE * len(reference) / starts.size
    limit = reach(distances / extent[:, None], chance, SHAPE_ERRORS).clip(FAR)
    return columns, center, extent, np.abs(starts[:, columns] - center) > limit * extent
