"""CmdStanPy fits as groups. `az.from_cmdstanpy` drops or misaligns parts of them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sp_thin.io.roles import roles_of
from sp_thin.io.schema import schema_of
from sp_thin.io.table_groups import grouped
from sp_thin.io.tables import read_tables
from sp_thin.io.wanted import Wanted
from sp_thin.posterior.container import Groups
from sp_thin.posterior.upstream import csv_files


def read_fit(fit: Any, wanted: Wanted) -> Groups:
    """Read a fit from its files, or from memory if it has outlived them."""
    kinds = {base.__name__ for base in type(fit).__mro__}
    if "CmdStanMLE" in kinds:
        raise ValueError("This fit is the output of Stan's optimize, which holds no draws.")
    paths = [Path(path) for path in csv_files(fit)]
    # The files of generated quantities also hold the warmup rows, or ADVI's mean, of their fit.
    if "CmdStanGQ" not in kinds and all(path.exists() for path in paths):
        return read_tables(paths, wanted)
    try:
        draws = fit.variational_sample if "CmdStanVB" in kinds else fit.draws()
    except OSError as error:
        raise FileNotFoundError(
            f"The fit's file {paths[0]} is gone, and its draws were never loaded; sample again."
        ) from error
    names = [_as_in_the_file(name) for name in fit.column_names]
    draws = draws.reshape(len(draws), -1, len(names)).swapaxes(0, 1)
    everything = wanted._replace(to_compact=False)
    schema = schema_of(names, roles_of(names, {}, True, wanted), (), everything, 0)
    if not schema.main:
        raise ValueError("The fit has no columns of parameters.")
    flat = draws.reshape(-1, len(names))
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    beside = {column: flat[:, column] for column in schema.beside}
    main = np.ascontiguousarray(flat[:, schema.main], np.float64)
    return grouped(
        schema,
        main,
        beside,
        coords,
        {"inference_library": "cmdstan"},
        np.arange(len(flat)),
        lambda row: ("The fit", f"in row {row + 1}"),
    )


def _as_in_the_file(name: str) -> str:
    """Undo CmdStanPy's spelling: `tp[1].2[1]` was `tp.1:2.1`, and `z[1,real]` was `z.1.real`."""
    return re.sub(r"[\[,]", ".", re.sub(r"\.(?=\d)", ":", name)).replace("]", "")
