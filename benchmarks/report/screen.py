"""The scorecard's cells beside the baseline's, with a mark on those that moved."""

import numpy as np
import pandas as pd

from report.cells import CELLS, KEY, KINDS

# A cell has moved if it is this many standard errors of a difference from the baseline.
STANDARD_ERRORS = 3


def compared(cells: pd.DataFrame, baseline: pd.DataFrame) -> pd.DataFrame:
    """Add the baseline, and for each cell a mark: "better", "worse", "new" or nothing."""
    both = cells.merge(baseline.drop(columns=["kind", "where"]), "left", KEY, suffixes=("", " was"))

    def mark(row: pd.Series, cell: str) -> str:
        if pd.isna(was := row[f"{cell} was"]):
            return "new"
        if np.isclose(row[cell], was, rtol=1e-4, atol=0):  # as the baseline was rounded
            return ""
        change = KINDS[row["kind"]].scale(row[cell]) - KINDS[row["kind"]].scale(was)
        if abs(change) <= STANDARD_ERRORS * np.sqrt(2) * row[f"{cell} noise"]:
            return ""
        return "better" if change > 0 else "worse"

    return both.assign(**{f"{cell} mark": both.apply(mark, axis=1, cell=cell) for cell in CELLS})


def screen(both: pd.DataFrame) -> str:
    """Lay out what `compared` returns."""
    lines = [f"{'':38}{'typical':>8}{'was':>8}{'':7}{'worst':>8}{'was':>8}{'':8}on"]
    for section, rows in both.groupby("section", sort=False):
        for index, (_, row) in enumerate(rows.iterrows()):
            line = f"{'' if index else section:16}{row['quantity']:22}"
            for cell in CELLS:
                figures = row[[cell, f"{cell} was"]]
                texts = ("" if pd.isna(x) else KINDS[row["kind"]].text.format(x) for x in figures)
                line += (
                    "".join(f"{text:>8}" for text in texts) + f" {row[f'{cell} mark'].upper():6}"
                )
            lines.append(f"{line} {row['where']}"[:120].rstrip())
    marks = both[[f"{cell} mark" for cell in CELLS]].to_numpy()
    better, worse = (np.count_nonzero(marks == mark) for mark in ("better", "worse"))
    lines.append(
        f"Of {marks.size} cells, {better} are better and {worse} worse by more than noise."
    )
    return "\n".join(lines)
