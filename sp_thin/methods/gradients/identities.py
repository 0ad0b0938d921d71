"""Test that gradients belong to the draws, since weights from any others would bias the result."""

import numpy as np
from scipy.special import stdtrit

from sp_thin.methods.gradients.control_variates import Scores
from sp_thin.methods.gradients.held_out import batch_means
from sp_thin.numerics.matrix.autocorrelation import BAD_R_HAT, split_r_hat, variance_of_mean
from sp_thin.runtime.threads import matmul
from sp_thin.types import Array

# The chance of a false alarm if batch means were normal. Skewed ones raise it.
CHANCE = 2e-4
# The products of a coordinate and another's gradient that are tested, of those furthest off.
PRODUCTS = 32
# The rows in which those are sought.
ROWS = 4096
FAULTS = (
    "they may be from another model or other data, lack the Jacobian, or meet a boundary that no "
    "transform removes, or the draws may be from an approximation or miss a region"
)


def fault_of(scores: Scores, controls: Array, edges: Array) -> str | None:
    """Return a message if the control variates' (control, batch) means are not zero."""
    x, s = (np.ascontiguousarray(array.T) for array in scores[:2])
    halves, size = (len(edges), -1), x.shape[1]
    level, square = (batch_means(power, edges).reshape(len(x), *halves) for power in (x, x * x))
    if (r_hat := np.nan_to_num(split_r_hat(level, square, edges)).max()) > BAD_R_HAT:
        return f"the chains have not mixed (R-hat {r_hat:.2f})"
    stein_means = batch_means(x * s, edges) + 1
    if np.median(stein_means.mean(axis=1)) > 1.5:
        return "their sign seems flipped: give the log density's gradient, not the potential's"

    positions, slopes = (values[:: -(-size // ROWS)] for values in scores[:2])
    off = np.abs(matmul(positions.T, slopes) / len(positions) + np.eye(len(x), dtype="f4"))
    off /= np.sqrt(np.square(slopes).mean(axis=0)).clip(1e-30)
    worst = np.argpartition(-off.ravel(), min(PRODUCTS, off.size - 1))[:PRODUCTS]
    row, column = np.unravel_index(worst, off.shape)
    products = batch_means(x[row] * s[column], edges) + (row == column)[:, None]
    means = np.vstack([controls, stein_means, products])
    errors = np.sqrt(variance_of_mean(means.reshape(len(means), *halves))).clip(1e-30)
    misses = np.abs(means @ np.diff(edges).ravel() / size) / errors
    limit = -stdtrit(max(means.shape[1] // 3, 4), CHANCE / (2 * (len(means) + off.size)))
    if misses.max() <= limit:
        return None
    return f"averages that must be zero are {misses.max():.0f} standard errors from it: {FAULTS}"


def is_unrelated(x: Array, z: Array) -> bool:
    """Tell whether (draw, coordinate) and (column, draw) values show no sign of the same draws."""
    spaced = slice(None, None, -(-len(x) // ROWS))
    return bool(np.abs(z[:, spaced] @ x[spaced]).max() < 0.25 * len(x[spaced]))
