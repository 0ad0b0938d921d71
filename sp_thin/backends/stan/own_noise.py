"""Which generated quantities have noise, and whether scenarios have shared it.

Stan draws everything from one stream. A count's generator takes more or fewer of its numbers as the
mean changes, and from then on two scenarios are out of step. Either of two things shows that they
are not. One point is repeated throughout the run, and its values keep their order. Or a *probe*,
one more uniform that a copy of the program draws at each point, is the same in all scenarios.
"""

import atexit
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.backends.stan.program import whole_code
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

# The further runs of one point: without scenarios, and with them.
FEW_REPEATS, REPEATS = 8, 64
PROBE = "sp_thin_probe"


def noisy_variables(repeats: xr.Dataset) -> list[str]:
    """Return the variables that vary between the runs of one point."""
    return [str(name) for name, array in repeats.items() if _varying(_by_cell(array)).any()]


def keep_their_order(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Tell whether some variable puts the runs of one point in one order under both scenarios.

    Each of its cells must, though it may reverse the order. Ties prove nothing, so no two runs may
    have the same values. Totals and rare events thus fail even where the noise is shared.
    """

    def is_monotone(one: Array, other: Array) -> Array:
        order = np.lexsort((other, one), axis=0)
        return (np.diff(np.take_along_axis(other, order, 0), axis=0) >= 0).all(axis=0)

    for name in noisy_variables(first):
        if name in second and first[name].shape == second[name].shape:
            one, other = _by_cell(first[name]), _by_cell(second[name])
            cells = _varying(one) & _varying(other)
            one, other = one[:, cells], other[:, cells]
            are_distinct = all(len({run.tobytes() for run in x}) == len(x) for x in (one, other))
            if are_distinct and (is_monotone(one, other) | is_monotone(one, -other)).all():
                return True
    return False


def with_probe(model: Any) -> Any:
    """Return a copy of the program, whose last block is its generated quantities, with `PROBE`."""
    code = f"{whole_code(model).rpartition('}')[0]}real {PROBE} = uniform_rng(0, 1);\n}}\n"
    try:
        return _compiled(model.__class__, code)
    except (OSError, RuntimeError, ValueError) as error:
        raise ValueError(
            "To see whether the scenarios share their noise, predict compiles a copy of the "
            "program, and that failed. Give predict a function that draws the noise, from the "
            "model's expected values. Or predict each scenario in a call of its own."
        ) from error


@cache
def _compiled(kind: Callable[..., Any], code: str) -> Any:
    """Compile a program in a folder that lasts as long as the process."""
    path = Path(mkdtemp(prefix="sp_thin"), "probed.stan")
    atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
    path.write_text(code, "utf-8")
    with stage("compiling a copy of the Stan program"):
        return kind(stan_file=path)


def _by_cell(array: xr.DataArray) -> Array:
    values = array.values[0].real.reshape(array.shape[1], -1)
    return np.nan_to_num(values.astype(float), posinf=1e300, neginf=-1e300)


def _varying(values: Array) -> Array:
    return np.abs(values - values[0]).max(axis=0) > 1e-12 * np.abs(values[0])
