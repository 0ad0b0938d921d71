"""Invert a distribution function that has no closed inverse, for many elements at once."""

from collections.abc import Callable, Sequence

import numpy as np

from sp_thin.types import Array

# Steps double this often, which covers any count and all but absurd continuous values.
DOUBLINGS = 200
# A root is found to this error in the function, or else to rounding, in at most this many steps.
TOLERANCE, STEPS = 1e-11, 200
# A rising function may fall by this much through rounding.
TURN = 1e-9

Rising = Callable[..., Array]


@np.errstate(all="ignore")
def first_reaching(
    rising: Rising, target: Array, parameters: Sequence[Array], start: Array, whole: bool
) -> Array:
    """Return the least y with `rising(y, *parameters) >= target`, or NaN where there is none.

    The search begins at `start`, and keeps to whole numbers if `whole`.
    """

    def excess(y: Array, at: Array) -> Array:
        return rising(y, *(values[at] for values in parameters)) - target[at]

    low, high = _bracket(excess, start)
    found = np.flatnonzero(np.isfinite(high - low))
    result = np.full(len(target), np.nan)
    result[found] = (_bisected if whole else _root)(excess, low[found], high[found], found)
    return result


def _bracket(excess: Rising, start: Array) -> tuple[Array, Array]:
    """Return values on either side of the root, by steps from `start` that double."""
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    at, y, before = np.arange(len(start)), start, np.full(len(start), np.nan)
    for doubling in range(DOUBLINGS):
        over = excess(y, at)
        # A cdf that turns back is a formula that holds only on the support, and was left.
        over[np.sign(before) * (over - before) > TURN] = np.nan
        low[at], high[at] = np.where(over < 0, y, low[at]), np.where(over >= 0, y, high[at])
        going = np.isinf(high[at] - low[at]) & ~np.isnan(over)
        at, y = at[going], (y + np.where(over < 0, 1, -1) * 2.0**doubling)[going]
        before = over[going]
        if not len(at):
            break
    return low, high


def _bisected(excess: Rising, low: Array, high: Array, at: Array) -> Array:
    while True:
        middle = np.floor((low + high) / 2)
        if not len(wide := np.flatnonzero((low < middle) & (middle < high))):
            return high
        reached = excess(middle[wide], at[wide]) >= 0
        high[wide[reached]], low[wide[~reached]] = middle[wide[reached]], middle[wide[~reached]]


def _root(excess: Rising, low: Array, high: Array, at: Array) -> Array:
    from scipy.optimize.elementwise import find_root

    def bounded(y: Array, at: Array) -> Array:  # a log cdf is -inf outside the support
        return np.arctan(excess(y, at.astype(np.intp)))

    found = find_root(
        bounded, (low, high), args=(at,), tolerances={"fatol": TOLERANCE}, maxiter=STEPS
    )
    # Where the function jumps, as it does at an atom, the answer is the upper end.
    return np.where(np.abs(found.f_x) <= TOLERANCE, found.x, found.bracket[1])
