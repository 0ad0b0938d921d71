"""Which rows of a Stan CSV file are draws."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sp_thin.io.tables.grids.grid import Grid
from sp_thin.io.tables.grids.text import TextGrid
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

_REMEDY = "Sample again, or delete the '#' lines and any warmup rows to have it read as it is."


def rows_to_skip(table: Grid, size: int, sampler: Mapping[str, Array]) -> int:
    """Return how many of the `size` rows are warmup or ADVI's mean, checking the header's count.

    `sampler` holds the sampler's columns.
    """
    settings, path = table.settings, table.title
    parameters = [name for name in table.names if name and not name.endswith("__")]
    third = parameters[: len(parameters) // 3]
    if (
        sampler
        and parameters
        and parameters == [f"{kind}{name}" for kind in ("", "p_", "g_") for name in third]
    ):
        warn(
            f"{path} looks like Stan's diagnostic_file, whose values are unconstrained and so no "
            "draws of the parameters. Give the run's output file instead."
        )
    method = settings.get("method") if "stan_version_major" in settings else None
    if method in ("optimize", "diagnose", "log_prob"):
        raise ValueError(f"{path} is the output of Stan's {method}, which holds no draws.")
    if method and isinstance(table, TextGrid) and table.open_ended:
        raise ValueError(f"{path} stops in the middle of a line, so it may be truncated. {_REMEDY}")

    def count(key: str) -> int:
        return math.ceil(_integer(settings, key, path) / int(settings.get("thin", 1)))

    adapted = [
        rows for rows, comment in table.comments if comment.startswith("Adaptation terminated")
    ]
    if len(adapted) > 1:
        raise ValueError(f"{path} holds several chains one after another; give a file for each.")
    skipped = adapted[0] if adapted else 0
    expected = None
    if method == "sample":
        expected = {count("num_samples")}
        saved = settings.get("save_warmup", "0").lower() in ("1", "true")
        if saved and not adapted and "stepsize__" in sampler:
            skipped = count("num_warmup")
    elif method == "variational":
        expected = {count("output_samples")}
    elif method == "laplace":
        expected = {count("draws")}
    elif method == "pathfinder" and not any("Elapsed" in text for _, text in table.comments):
        expected = {count("num_psis_draws"), count("num_draws") * count("num_paths")}
    elif method == "generate_quantities":
        skipped = _fitted_rows_to_skip(table, size)
    advi = ["lp__", "log_p__", "log_g__"]
    if method == "variational" or all(k in sampler and sampler[k][0] == 0 for k in advi):
        skipped = 1

    size -= skipped
    if expected is not None and size not in expected:
        state = "truncated" if size < min(expected) else "altered"
        raise ValueError(
            f"{path} has {size} draws where its header promises {min(expected)}, so it is "
            f"{state}. {_REMEDY}"
        )
    if not method and not adapted and "stepsize__" in sampler:
        steps = sampler["stepsize__"][np.isfinite(sampler["stepsize__"])]
        if 20 < len(np.unique(steps)) < len(steps):
            warn(
                f"The step size in {path} is still adapting, as in warmup. Delete any warmup rows."
            )
    if not size:
        raise ValueError(f"{path} has no rows of draws after its warmup. {_REMEDY}")
    return skipped


def _fitted_rows_to_skip(table: Grid, size: int) -> int:
    """Standalone generated quantities writes a row for each row of its fit, warmup included."""
    named = (re.match(r"fitted_params\s*=\s*(.+)", comment) for _, comment in table.comments)
    name = next((Path(match[1]) for match in named if match), Path())
    beside = [path for path in (name, Path(table.title).parent / name.name) if path.is_file()]
    try:
        fitted = TextGrid(beside[0])
        if "fitted_params" in fitted.settings:
            return 0
        same = sum(len(rows.lines) for rows in fitted.rows()) == size
        return rows_to_skip(fitted, size, {}) if same else 0
    except (IndexError, OSError, ValueError):
        warn(
            f"The fit behind {table.title} cannot be read, so any warmup rows in it cannot be told "
            "from draws. If the fit saved its warmup, pass the CmdStanGQ object or delete those "
            "rows."
        )
        return 0


def _integer(settings: dict[str, str], key: str, path: str) -> int:
    if not settings.get(key, "").isdigit():
        raise ValueError(f"{path} has a Stan header without a valid {key!r}. {_REMEDY}")
    return int(settings[key])
