"""Which rows of a Stan CSV file are draws."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sp_thin.data.io.tables.grid import Grid
from sp_thin.data.io.tables.lines import settings_in
from sp_thin.data.io.tables.text import TextGrid
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# A step size has settled if so many rows share it, and so many others in a chain show warmup.
SETTLED_ROWS, ADAPTING_ROWS = 5, 20
_REMEDY = "Sample again, or delete the '#' lines and any warmup rows to have it read as it is."


def rows_of_draws(
    table: Grid, places: Array, sampler: Mapping[str, Array], burn_in: float | None
) -> Array:
    """Return the rows that are neither warmup nor ADVI's mean, and check each header's count.

    `sampler` holds the sampler's columns, and `burn_in` is what the user leaves out. Files that
    were joined, each with its header, are judged one by one.
    """
    _refuse_other_output(table, sampler)
    starts = np.searchsorted(places, sorted(table.breaks))
    kept, previous = [], 0.0
    for rows in np.split(np.arange(len(places)), starts[starts > 0]):
        last = places[rows[-1]] if len(rows) and rows[-1] + 1 < len(places) else math.inf
        comments = {k: text for k, text in table.comments.items() if previous < k < last}
        own = {name: values[rows] for name, values in sampler.items()}
        kept.append(rows[_rows_to_skip(table, comments, places[rows], own, burn_in) :])
        previous = last
    return np.concatenate(kept)


def _refuse_other_output(table: Grid, sampler: Mapping[str, Array]) -> None:
    """Refuse what Stan wrote, but is no whole file of draws."""
    path, method = table.title, table.settings.get("method") if table.is_stans else None
    parameters = [name for name in table.names if name and not name.endswith("__")]
    third = parameters[: len(parameters) // 3]
    if (
        sampler
        and parameters
        and parameters == [f"{kind}{name}" for kind in ("", "p_", "g_") for name in third]
    ):
        raise ValueError(
            f"{path} looks like Stan's diagnostic_file, whose values are unconstrained and so no "
            "draws of the parameters. Give the run's output file instead. If these are your own "
            f"variables, rename {parameters[-1]!r}."
        )
    if method in ("optimize", "diagnose", "log_prob"):
        raise ValueError(f"{path} is the output of Stan's {method}, which holds no draws.")
    if method and isinstance(table, TextGrid) and table.ends_within_a_row:
        raise ValueError(f"{path} stops in the middle of a line, so it may be truncated. {_REMEDY}")


def _rows_to_skip(
    table: Grid,
    comments: Mapping[int, str],
    places: Array,
    sampler: Mapping[str, Array],
    burn_in: float | None,
) -> int:
    """Return how many first rows of one run are no draws, given its own `comments`."""
    settings, path, size = table.settings | settings_in(comments.values()), table.title, len(places)
    method = table.settings.get("method") if table.is_stans else None

    def count(key: str) -> int:
        return math.ceil(_integer(settings, key, path) / int(settings.get("thin", 1)))

    adapted = [k for k, text in comments.items() if text.startswith("Adaptation terminated")]
    if len(adapted) > 1:
        raise ValueError(f"{path} holds several chains under one header; give a file for each.")
    skipped = int(np.searchsorted(places, adapted[0])) if adapted else 0
    expected = None
    saved = settings.get("save_warmup", "0").lower() in ("1", "true")
    is_unmarked = saved and not adapted and "stepsize__" in sampler
    if is_unmarked and not method and "warmup" in settings:  # as RStan writes it
        skipped = min(count("warmup"), size)
    elif method == "sample":
        expected = {count("num_samples")}
        if is_unmarked:
            skipped = count("num_warmup")
    elif method == "variational":
        expected = {count("output_samples")}
    elif method == "laplace":
        expected = {count("draws")}
    elif method == "pathfinder" and not any("Elapsed" in text for text in comments.values()):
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
    if not (method or adapted or skipped) and "stepsize__" in sampler:
        _refuse_adaptation(path, sampler["stepsize__"], burn_in)
    if not size:
        raise ValueError(f"{path} has no rows of draws after its warmup. Leave that chain out.")
    return skipped


def _refuse_adaptation(path: str, steps: Array, burn_in: float | None) -> None:
    """Refuse rows of warmup, each of which has a step size of its own. Later ones share theirs."""
    counts = np.unique(steps[np.isfinite(steps)], return_counts=True)[1]
    chains, adapting = np.count_nonzero(counts >= SETTLED_ROWS), counts[counts < SETTLED_ROWS].sum()
    if burn_in == 0 or not chains or adapting <= ADAPTING_ROWS * chains:
        return
    needed = math.ceil(adapting / chains)
    if (burn_in or 0) * (1 if (burn_in or 0) >= 1 else len(steps) / chains) < needed - 1:
        raise ValueError(
            f"The step size in {path} is still adapting in {adapting:,} rows, as in warmup. Leave "
            f"them out with {option('burn_in', needed)}, or take every row with "
            f"{option('burn_in', 0)}."
        )


def _fitted_rows_to_skip(table: Grid, size: int) -> int:
    """Return the warmup rows in a file of generated quantities, which are those of its fit."""
    named = (re.match(r"fitted_params\s*=\s*(.+)", comment) for comment in table.comments.values())
    name = next((Path(match[1]) for match in named if match), Path())
    beside = [path for path in (name, Path(table.title).parent / name.name) if path.is_file()]
    try:
        fitted = TextGrid(beside[0])
        if "fitted_params" in fitted.settings:
            return 0
        places = np.concatenate([rows.index for rows in fitted.rows()])
        return size - len(rows_of_draws(fitted, places, {}, 0)) if len(places) == size else 0
    except (IndexError, OSError, ValueError):
        # Any warmup rows that change the answer are then found as burn-in.
        return 0


def _integer(settings: dict[str, str], key: str, path: str) -> int:
    if not settings.get(key, "").isdigit():
        raise ValueError(f"{path} has a Stan header without a valid {key!r}. {_REMEDY}")
    return int(settings[key])
