"""Whether gradients lack the Jacobian of a log transform, which their averages hardly show.

Between two draws the trapezoid rule on the gradients gives the change in log density, but for a
cubic in the step. Without the Jacobian it falls short by exactly the change in the logs as well.
"""

import numpy as np

from sp_thin.types import Array

# So many draws are paired with the nearest of so many, and so many logs get cubic terms.
PAIRS, ROWS, LOGS = 700, 2100, 16
# The shortfall must be this near to one change in the logs, and this many standard errors from 0.
NEAR, CLEAR = 0.25, 8.0


@np.errstate(all="ignore")
def logs_among(where: Array, draws: Array) -> Array:
    """Return the coordinates that are the log of some column of the draws, by their first rows."""
    logs, where = np.log(draws[:3]).T, where[:3].T
    logs = logs[np.argsort(logs[:, 0])]
    nearest = np.searchsorted(logs[:, 0], where[:, 0] - 1e-5).clip(max=len(logs) - 1)
    return np.flatnonzero((np.abs(logs[nearest] - where) < 1e-4).all(axis=1))


def shortfall(where: Array, slope: Array, density: Array, logs: Array) -> tuple[float, float]:
    """Return the multiple of the `logs` that the gradients lack, and its standard error."""
    rows = np.linspace(0, len(where) - 1, min(len(where), ROWS)).astype(int)
    x, s, density = where[rows].astype(np.float64), slope[rows].astype(np.float64), density[rows]
    z = ((x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300))[:, :: -(-x.shape[1] // 64)].astype("f4")
    first = np.arange(0, len(z), -(-len(z) // PAIRS))
    distances = (-2 * z[first]) @ z.T
    distances += np.vecdot(z, z)
    distances[z[first, :1] == z[:, 0]] = np.inf  # itself, or a repeat
    other = distances.argmin(axis=1)
    step = x[other] - x[first]
    missed = density[other] - density[first] - np.vecdot(s[first] + s[other], step) / 2
    log_steps, bend = step[:, logs[:LOGS]], np.vecdot(s[other] - s[first], step)[:, None]
    design = np.column_stack([step[:, logs].sum(axis=1), log_steps**3, log_steps * bend])
    design /= (sizes := np.sqrt(np.square(design).sum(axis=0)).clip(1e-300))
    inverse = np.linalg.pinv(design)
    residuals = missed - design @ (fit := inverse @ missed)
    return fit[0] / sizes[0], np.sqrt(2 * np.square(inverse[0] * residuals).sum()) / sizes[0]


def lacks_jacobian(where: Array, slope: Array, density: Array, draws: Array) -> bool:
    """Judge by the stored log `density`, which may be its negative, and the constrained `draws`."""
    if not len(logs := logs_among(where, draws)) or not np.isfinite(density).all():
        return False
    falls = np.vecdot(where[:ROWS] - where[:ROWS].mean(axis=0), slope[:ROWS])  # as the density does
    sign = 1 if np.cov(density[:ROWS], falls)[0, 1] > 0 else -1
    lacking, error = shortfall(where, slope, sign * density, logs)
    return bool(abs(lacking - 1) < NEAR and CLEAR * error < 1)
