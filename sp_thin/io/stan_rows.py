"""Which rows of a Stan CSV file are draws."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sp_thin.io.text import Table
from sp_thin.runtime.exceptions import warn

_REMEDY = "Sample again, or delete the '#' lines and any warmup rows to have it read as it is."


def settings_of(table: Table) -> dict[str, str]:
    """Return the `key = value` comments. Where a key repeats, the first is the method's own."""
    settings: dict[str, str] = {}
    for _, comment in table.comments:
        if found := re.match(r"(\w+)[\s,;]*=[\s,;]*([^\s,;]*)", comment):
            settings.setdefault(found[1], found[2])
    return settings


def draw_rows(table: Table, path: Path) -> pd.DataFrame:
    """Return the rows without warmup or ADVI's mean, checking their count against the header."""
    settings, frame = settings_of(table), table.frame
    method = settings.get("method") if "stan_version_major" in settings else None
    if method in ("optimize", "diagnose", "log_prob"):
        raise ValueError(f"{path} is the output of Stan's {method}, which holds no draws.")
    if method and table.open_ended:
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
        if saved and not adapted and "stepsize__" in frame:
            skipped = count("num_warmup")
    elif method == "variational":
        expected = {count("output_samples")}
    elif method == "laplace":
        expected = {count("draws")}
    elif method == "pathfinder" and not any("Elapsed" in text for _, text in table.comments):
        expected = {count("num_psis_draws"), count("num_draws") * count("num_paths")}
    advi = ["lp__", "log_p__", "log_g__"]
    if method == "variational" or (set(advi) <= set(frame) and not frame[advi].iloc[0].any()):
        skipped = 1

    frame = frame.iloc[skipped:]
    if expected is not None and len(frame) not in expected:
        state = "truncated" if len(frame) < min(expected) else "altered"
        raise ValueError(
            f"{path} has {len(frame)} draws where its header promises {min(expected)}, so it is "
            f"{state}. {_REMEDY}"
        )
    if not method and not adapted and "stepsize__" in frame:
        steps = frame["stepsize__"].dropna()
        if 20 < len(np.unique(steps)) < len(steps):
            warn(
                f"The step size in {path} is still adapting, as in warmup. Delete any warmup rows."
            )
    return frame


def _integer(settings: dict[str, str], key: str, path: Path) -> int:
    if not settings.get(key, "").isdigit():
        raise ValueError(f"{path} has a Stan header without a valid {key!r}. {_REMEDY}")
    return int(settings[key])
