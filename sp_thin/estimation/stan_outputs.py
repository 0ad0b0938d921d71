"""CmdStanPy's generated quantities as outputs, if they were run at a result's points."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.private_api import csv_files
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.data.io.read import opened

# The file may differ from the points by this share of their sd, as where a sum was restored.
AGREEMENT = 0.02


def generated_quantities(fit: Any, points: xr.Dataset) -> xr.Dataset:
    """Return the values of a CmdStanGQ, unless the file that it read shows other points."""
    with opened(fit, "posterior") as groups:
        quantities = groups.datasets["posterior"]
    read, written = (Path(csv_files(run)[0]) for run in (fit.previous_fit, fit))
    if not (read.exists() and written.exists()):
        return quantities
    with opened(read, "posterior") as groups:
        is_same = _holds(groups.draws("posterior"), points)
    # A file that has changed since the run no longer has the rows that the run read.
    if is_same == (read.stat().st_mtime_ns > written.stat().st_mtime_ns):
        raise ValueError(
            "These generated quantities were run on other points than the result's. Run them with "
            "predict(result, model, data=...), or on the file of to_stan_csv(result, path)."
        )
    return quantities


def _holds(file: xr.Dataset, points: xr.Dataset) -> bool:
    """Tell whether the file's rows are the first points. One variable will do, as after an edit."""
    if not np.isin(labels := np.arange(file.sizes["draw"]), points.get_index("draw")).all():
        return False
    first = points.sel(draw=labels)
    for name in filter(first.__contains__, file.data_vars):
        if is_numeric(first.variables[name]) and first[name].size == file[name].size:
            grids = (held[name].transpose(*SAMPLE_DIMS, ...).values for held in (first, file))
            ours, theirs = (1.0 * grid.reshape(len(labels), -1) for grid in grids)
            sd = ours.std(axis=0)
            if (sd > 0).any() and (np.abs(ours - theirs) <= AGREEMENT * sd)[:, sd > 0].all():
                return True
    return False
