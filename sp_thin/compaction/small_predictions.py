"""The stored predictions that are few enough for real draws to be balanced on."""

import math
from typing import NamedTuple

import numpy as np

from sp_thin.compaction.input_draws import Draws
from sp_thin.data.containers.layout import as_columns
from sp_thin.data.containers.reading import read_grid
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import PREDICTIVE, tied_groups, tied_rows
from sp_thin.types import Array

# The most cells, and the most values of them that are read. The smallest variables come first.
CELLS, VALUES = 400, 2**24


class SmallPredictions(NamedTuple):
    """Some variables of the groups of predictions."""

    names: list[str]  # as "group/variable"
    values: Array  # (row, cell), for the kept rows of the draws


def small_predictions(draws: Draws) -> SmallPredictions | None:
    """Read them from the groups that the result keeps."""
    groups, rows = draws.dropped.removed_from(draws.groups), draws.layout.rows
    found = []
    for group in filter(PREDICTIVE.search, tied_groups(groups.datasets, draws.group)):
        if (at := tied_rows(groups, group, draws.group)) is None:
            continue
        dataset = groups.stored(group)[0].drop_vars(groups.unread(group), errors="ignore")
        for name, variable in dataset.data_vars.variables.items():
            if set(SAMPLE_DIMS) <= set(variable.dims) and variable.dtype.kind in "biuf":
                cells = math.prod(k for dim, k in variable.sizes.items() if dim not in SAMPLE_DIMS)
                found.append((cells, f"{group}/{name}", variable, at))
    room, names, parts = min(CELLS, VALUES // draws.layout.size), list[str](), list[Array]()
    for cells, name, variable, at in sorted(found, key=lambda entry: entry[:2]):
        if 0 < cells <= room:
            grid = read_grid(variable, *(slice(variable.sizes[dim]) for dim in SAMPLE_DIMS))
            values = rows.take(as_columns(grid).reshape(-1, cells)[at]).astype(np.float64)
            if np.isfinite(values).all() and np.ptp(values, axis=0).any():
                room, names, parts = room - cells, [*names, name], [*parts, values]
    return SmallPredictions(names, np.hstack(parts)) if names else None
