"""Split a table of draws into chains, by its own bookkeeping columns."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

# In order of preference: R's posterior and CmdStanPy count `.draw` and `draw__` across chains.
CHAIN_COLUMNS = ("chain", ".chain", "chain__")
DRAW_COLUMNS = (".iteration", "iter__", "iteration", "draw", ".draw", "draw__")
INDEX_COLUMNS = ("index", "x", "...1", "row", "sample")


class ChainTable(NamedTuple):
    """One chain's rows in order, and the labels that the file gave them, if any."""

    path: Path
    frame: pd.DataFrame
    label: Any = None
    draws: Array | None = None


def split_chains(frame: pd.DataFrame, path: Path) -> list[ChainTable]:
    """Return the chains of a table."""
    lowered = {str(name).lower(): name for name in frame}
    if ".log_weight" in lowered:
        raise ValueError(
            f"{path} has importance weights in '.log_weight'; remove the column, and pass its "
            "exponentials to compact as weights."
        )
    chain = [lowered[name] for name in CHAIN_COLUMNS if name in lowered]
    draw = [lowered[name] for name in DRAW_COLUMNS if name in lowered]
    for name in chain + draw:
        column = frame[name]
        if column.isna().any() or (column.dtype.kind == "f" and (column % 1 != 0).any()):
            raise ValueError(
                f"{path} has a column {name!r} with gaps or fractions, so it does not number "
                "chains or draws; fill it in, or rename it."
            )
    values = frame.drop(columns=chain + draw)
    if len(values) > 2 and values.shape[1] > 1 and (np.diff(values.iloc[:, 0] * 1.0) == 1).all():
        if str(first := values.columns[0]).lower() not in INDEX_COLUMNS:
            warn(
                f"Column {first!r} of {path} counts the rows, and is left out. "
                "Remove it to silence this."
            )
        values = values.drop(columns=first)

    tables = []
    parts = frame.groupby(chain[0]).indices if chain else {None: np.arange(len(frame))}
    for label, rows in parts.items():
        draws = None
        if draw:
            draws, order = np.unique(
                frame[draw[0]].to_numpy()[rows].astype(np.int64), return_index=True
            )
            if len(draws) < len(rows):
                raise ValueError(
                    f"{path} repeats a value of {draw[0]!r} within a chain; give one row a draw, "
                    "and a 'chain' column if there are several chains."
                )
            rows = np.asarray(rows)[order]
        tables.append(ChainTable(path, values.iloc[rows], label, draws))
    return tables
