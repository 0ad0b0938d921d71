"""The scorecard's cells: the typical and the worst figure of each quantity, and their noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean

from report.markdown import CAP

KEY, CELLS = ["section", "quantity"], ("typical", "worst")
# The mixtures of seeds behind a standard error.
MIXTURES = 2000


class Kind(NamedTuple):
    typical: Callable[..., np.ndarray]  # over the cases
    worst: Callable[..., np.ndarray]
    scale: Callable[[np.ndarray], np.ndarray]  # on which noise is alike at any size, and up is good
    text: str


KINDS = {
    "ratio": Kind(gmean, np.min, np.log, "{:.3g}"),
    "share": Kind(np.mean, np.min, np.asarray, "{:.1%}"),
    "count": Kind(np.sum, np.max, lambda count: -np.sqrt(count), "{:.0f}"),
    "time": Kind(np.median, np.max, lambda share: -np.log(share), "{:.2f}"),
}


def _capped(rows: pd.DataFrame) -> pd.DataFrame:
    is_large = (rows["kind"] == "ratio") & (rows["value"] > CAP)
    return rows.assign(value=rows["value"].mask(is_large, CAP))


def cells_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Reduce a row for each case and quantity to one for each quantity."""
    cells = []
    for (section, quantity, kind), cell_rows in _capped(rows).groupby([*KEY, "kind"], sort=False):
        values = cell_rows["value"].to_numpy()
        found = {cell: getattr(KINDS[kind], cell)(values) for cell in CELLS}
        is_alike = (values == values[0]).all()
        where = "" if is_alike else cell_rows["case"].iloc[np.argmin(KINDS[kind].scale(values))]
        cells.append(
            {"section": section, "quantity": quantity, "kind": kind, **found, "where": where}
        )
    return pd.DataFrame(cells)


def with_noise(cells: pd.DataFrame, seeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Add each cell's sd between seeds, on its kind's scale.

    The cases are independent, so each can take any of its seeds' results, which gives far more
    scorecards than there are seeds. The rounds of one timing share the machine's mood, and are not
    mixed.
    """
    rng, count, noise = np.random.default_rng(0), len(seeds), []
    every = pd.concat([_capped(rows).assign(seed=seed) for seed, rows in enumerate(seeds)])
    for (section, quantity, name), cell_rows in every.groupby([*KEY, "kind"]):
        kind, values = (
            KINDS[name],
            cell_rows.pivot(index="seed", columns="case", values="value").values,
        )
        picks = rng.integers(count, size=(MIXTURES, 1 if name == "time" else values.shape[1]))
        mixed = values[picks, np.arange(values.shape[1])]
        sds = {
            f"{cell} noise": kind.scale(getattr(kind, cell)(mixed, axis=1)).std()
            * np.sqrt(count / (count - 1))
            for cell in CELLS
        }
        noise.append({"section": section, "quantity": quantity, **sds})
    return cells.merge(pd.DataFrame(noise), on=KEY)
