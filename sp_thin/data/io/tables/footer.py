"""The last rows of a table that are no draws: summaries, closing words, or a line cut short."""

import re
from collections.abc import Sequence

import numpy as np

from sp_thin.data.io.tables.cell_values import is_numeric, is_text, number_of
from sp_thin.data.io.tables.grid import Grid

# Rows looked at, and of a wide table the columns at either end.
LAST_ROWS, END_COLUMNS = 100, 20
_SUMMARY = re.compile(
    r"(mean|average|avg|median|std\.?( ?dev\.?)?|stdev|sd|se|sem|var(iance)?|min(imum)?|max(imum)?"
    r"|sum|total|count|[\d.,]+ ?%|mittelwert|summe|moyenne)s?:?",
    re.IGNORECASE,
)


def without_footer(grid: Grid, rows: Sequence[Sequence[str]], places: Sequence[int]) -> int:
    """Return how many of a table's last rows are draws, and set the others aside."""
    rows = [[*row[:END_COLUMNS], *row[END_COLUMNS:][-END_COLUMNS:]] for row in rows]
    earlier = rows[: len(rows) // 2]
    usual = {cell for row in earlier for cell in row}
    worded = any(not any(map(is_numeric, row)) or is_text(row[0]) for row in earlier)

    def evidence(row: Sequence[str]) -> str | None:
        words = [cell for cell in row if is_text(cell) and cell not in usual]
        label = next(filter(_SUMMARY.fullmatch, words), None)
        prose = words and not worded and row[0][:1].isalpha() and 2 * sum(map(is_numeric, row)) < 2
        return label or (words[0] if prose and len(row) != len(earlier[-1]) else None)

    kept = len(rows)
    while kept > max(len(earlier), 2) and evidence(rows[kept - 1]):
        kept -= 1
    labels = [evidence(row) for row in rows[kept:]]
    if 2 * len(set(labels)) < len(labels):  # a word that many rows share labels a group of draws
        return len(rows)
    if labels:
        why = f"It holds {evidence(rows[kept])!r}; remove it to silence this."
        grid.set_aside(list(places[kept:]), "is a summary or a note", why)
    return kept


def is_cut(grid: Grid, rows: Sequence[Sequence[str]], place: int) -> bool:
    """Judge a last line that has no line end, by how its last cell compares with those above."""
    *above, last = rows
    if not above or len(last) < len(above[-1]):
        return bool(above)
    cells = [row[-1].lstrip("+-") for row in above if is_numeric(row[-1])]
    values = np.array([number_of(row[-1], grid.mark) for row in above], np.float64)
    values, value = values[np.isfinite(values)], number_of(last[-1], grid.mark)
    if 2 * len(values) <= len(above) or len(last) > len(above[-1]):
        return False
    last_cell, lengths = last[-1].lstrip("+-"), [len(cell) for cell in cells]
    if value is None or not last_cell:
        return len(cells) == len(above) and not re.search(r"[^\d.,eE+-]", last_cell)
    if len(cells) < 10 or len(last_cell) >= max(lengths):
        return False
    far = abs(value - np.median(values)) > 3 * np.ptp(values) > 0
    if (far and len(last_cell) < np.median(lengths)) or len(last_cell) < min(lengths) - 2:
        return True
    if last_cell.isdigit() or (last_cell[-1].isdigit() and len(last_cell) < min(lengths)):
        grid.cautions["an open end"] = (
            f"The last line of {grid.title}, line {place}, has no line end, so its last number "
            f"{last[-1]!r} may be truncated. It is read; end the line, or remove it."
        )
    return False
