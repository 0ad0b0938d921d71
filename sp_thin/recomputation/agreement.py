"""Whether stored values are the model's own: exactly, or as draws from its predictive law.

All arrays are (draw, cell), where a cell is one element of a variable.
"""

import numpy as np

from sp_thin.models.rounding import precision_of
from sp_thin.types import Array

# The relative errors of double and of single precision, after a model's arithmetic.
DOUBLE, SINGLE = 1e-10, 1e-5
# The model's own predictions are taken for others at most this often.
FALSE_ALARMS = 1e-4


@np.errstate(all="ignore")
def is_equal(stored: Array, computed: Array, slack: float) -> Array:
    """Tell which values are equal, but for rounding and `slack` times their cell's sd."""
    finite = np.where(np.isfinite(computed), computed, 0)
    digits = np.clip(precision_of(stored), DOUBLE, SINGLE)
    allowed = slack * finite.std(axis=0) + digits * (np.abs(finite).max(axis=0) + DOUBLE**0.5)
    same = (stored == computed) | (np.isnan(stored) & np.isnan(computed))
    return same | (np.abs(stored - finite) <= allowed) & np.isfinite(computed)


@np.errstate(all="ignore")
def is_plausible(stored: Array, first: Array, second: Array, slack: float) -> bool:
    """Tell whether stored predictions could be a third replicate, beside two at the same draws.

    If they are, y and y1 can be swapped within any row, whatever the law. So each row of

        sign(y - y1)                    which sees a shift, and
        sign(|y - y2| - |y1 - y2|)      which sees another spread, or rows of other draws,

    is as likely as its negative. A row's total counts as one more cell, to see their dependence.
    """
    if (np.isfinite(stored) != np.isfinite(first)).any():
        return False
    stored = np.where(is_equal(stored, first, slack), first, stored)  # some cells have no noise
    y, y1, y2 = (_with_totals(values) for values in (stored, first, second))
    shifts, spreads = np.sign(y - y1), np.sign(np.abs(y - y2) - np.abs(y1 - y2))
    scores = np.concatenate([_scores(shifts), _scores(spreads)])
    # Hoeffding's inequality bounds each score's tails by 2 exp(-z^2 / 2).
    return bool(np.abs(scores).max() < np.sqrt(2 * np.log(2 * len(scores) / FALSE_ALARMS)))


def _with_totals(values: Array) -> Array:
    values = np.where(np.isfinite(values), values, 0)
    return np.column_stack([values, values.sum(axis=1)])


def _scores(signs: Array) -> Array:
    """Return sum / sqrt(sum of squares) down each cell, and down two combinations of them.

    These see small departures in many cells. One is the plain sum. The other is taken on half the
    rows, and weights each cell by its departure in the other half.
    """
    training, held_out = signs[::2], signs[1::2]
    series = signs, signs.sum(axis=1, keepdims=True), held_out @ training.sum(axis=0)[:, None]
    return np.concatenate([s.sum(axis=0) / np.linalg.norm(s, axis=0).clip(1) for s in series])
