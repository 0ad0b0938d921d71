"""Refuse a code in a table: a round number such as 0, -999 or 1e30, far from a continuous column.

Size alone is no evidence, since a pole or a rare mode is as far. Roundness is.
"""

import re

import numpy as np

from sp_thin.data.streaming.source import Source
from sp_thin.numerics.matrix.reach import chance_of_reaching
from sp_thin.numerics.matrix.rounding import precision_of
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# The digits of a code: one alone, a row of nines, or the largest int16, int32, float32 or float64.
ROUND = re.compile(r"\d?|9+|3276[78]|214748364[78]|34028\d*|179769\d*")
# The chance of refusing a draw that is both far and round, over all the columns.
CHANCE = 1e-5
# Any more zeros than this share are a point mass, as of a spike and slab.
MOST_ZEROS = 0.02
# The other values of a continuous column are at least so many distinct ones.
DISTINCT = 20
ROWS_SHOWN = 6


def refuse_codes(source: Source) -> None:
    """Refuse the codes in a table that Stan did not write."""
    layout, (lows, highs, *_) = source.layout, source.sample.scaling
    if not layout.table or layout.table.is_stans:
        return
    columns = [k for k in source.sample.varying if _is_round(lows[k]) or _is_round(highs[k])]
    matrix = layout.matrix() if columns else np.empty(0)
    counts = True if source.weights is None else source.weights > 0
    for column in columns:
        is_code = _codes(matrix[:, column], len(source.sample.varying)) & counts
        if not len(rows := np.flatnonzero(is_code)):
            continue
        places = "; ".join(map(layout.place_of, layout.rows.stored(rows[:ROWS_SHOWN])))
        more = f"; and in {len(rows) - ROWS_SHOWN:,} more rows" * (len(rows) > ROWS_SHOWN)
        raise ValueError(
            f"Column {layout.spellings()[column]!r} holds the round number "
            f"{matrix[rows[0], column]:g}, far from its other values, {places}{more}. If that is a "
            "code for a failure or a gap, remove every such row. If it is a draw, pass "
            f"{option('burn_in', 0)}, with any burn-in removed beforehand."
        )


def _is_round(value: float) -> bool:
    digits = f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0")
    return bool(ROUND.fullmatch(digits))


def _codes(values: Array, columns: int) -> Array:
    """Tell which of a column's values are too far and too round to be so by chance."""
    distinct = np.unique(values)
    low, high = 0, len(distinct)
    while low < high and _is_round(distinct[low]):
        low += 1
    while low < high and _is_round(distinct[high - 1]):
        high -= 1
    rest = values[np.isin(values, distinct[low:high])]
    if high - low < DISTINCT or not (rest % 1).any():
        return np.zeros(len(values), bool)
    suspects = np.r_[distinct[:low], distinct[high:]]
    if np.mean(values == 0) > MOST_ZEROS:
        suspects = suspects[suspects != 0]
    suspects = np.array([value for value in suspects if np.sum(values == value) < len(rest)])
    each = chance_of_reaching(suspects, rest)
    # Printed to a relative precision r, a value is round with a chance of at most 2 r.
    chances = each * len(values) * columns * 2 * precision_of(rest)
    return np.isin(values, suspects[(each < 1) & (chances < CHANCE)])
