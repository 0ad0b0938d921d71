"""CmdStanPy fits as groups. `az.from_cmdstanpy` takes only some of them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.private_api import csv_files, diagnostic_files
from sp_thin.data.io.stan.warmup import rows_of_draws
from sp_thin.data.io.tables.frames import FrameGrid
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.table_reader import read_tables
from sp_thin.data.io.tables.text import TextGrid
from sp_thin.runtime.foreign import is_instance

FITS = [f"CmdStan{kind}" for kind in ("MCMC", "VB", "Laplace", "Pathfinder", "GQ", "MLE")]


def read_fit(fit: Any, wanted: ReadOptions) -> Groups:
    """Return the groups of a fit, whose table knows where its gradients are."""
    groups = _draws_of(fit, wanted)
    paths = [Path(path) for path in diagnostic_files(fit)]
    return replace(groups, table=groups.table and groups.table._replace(diagnostic_files=paths))


def _draws_of(fit: Any, wanted: ReadOptions) -> Groups:
    """Read a fit from its files, or from memory if it has outlived them."""
    if is_instance(fit, "cmdstanpy", "CmdStanMLE"):
        raise ValueError("This fit is the output of Stan's optimize, which holds no draws.")
    paths = [Path(path) for path in csv_files(fit)]
    # The files of generated quantities also hold the warmup rows, or ADVI's mean, of their fit.
    if not is_instance(fit, "cmdstanpy", "CmdStanGQ") and all(path.exists() for path in paths):
        return read_tables(
            [TextGrid(path) for path in paths], wanted, partial(rows_of_draws, burn_in=0)
        )
    try:
        draws = (
            fit.variational_sample if is_instance(fit, "cmdstanpy", "CmdStanVB") else fit.draws()
        )
    except OSError as error:
        raise FileNotFoundError(
            f"The fit's file {paths[0]} is gone, and its draws were never loaded; sample again."
        ) from error
    names = [_as_in_the_file(name) for name in fit.column_names]
    chains = draws.reshape(len(draws), -1, len(names)).swapaxes(0, 1)
    grids = [
        FrameGrid(pd.DataFrame(chain, columns=names, copy=False), "The fit") for chain in chains
    ]
    for grid in grids:
        grid.settings["stan_version_major"] = "2"
    return read_tables(grids, wanted)


def _as_in_the_file(name: str) -> str:
    """Undo CmdStanPy's spelling: `tp[1].2[1]` was `tp.1:2.1`, and `z[1,real]` was `z.1.real`."""
    return re.sub(r"[\[,]", ".", re.sub(r"\.(?=\d)", ":", name)).replace("]", "")
