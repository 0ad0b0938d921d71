"""Check gradients that were given as arrays against a stored log density.

Between two draws the trapezoid rule on the gradients gives the change in log density, but for a
cubic in the step. Gradients of another density fall short by the change in the difference of the
two as well. Their averages hardly show a small difference, and this regression can.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.types import Array

# So many draws are each paired with the nearest of the others, and so many logs get cubic terms.
ROWS, LOGS = 2100, 16
# The shortfall must be this near to one change in the logs, and this many standard errors from 0.
NEAR, CLEAR = 0.25, 8.0
# The pairs that each term of the regression needs.
PAIRS_PER_TERM = 3


class Steps(NamedTuple):
    """Pairs of near draws."""

    start: Array  # (pair, coordinate)
    step: Array
    bend: Array  # (pair, 1): the change in the gradient, along the step
    missed: Array  # the change in log density that the trapezoid rule leaves

    @classmethod
    def of(cls, where: Array, slope: Array, density: Array) -> "Steps":
        """Pair the draws. The stored log `density` may be its negative."""
        rows = np.linspace(0, len(where) - 1, min(len(where), ROWS)).astype(int)
        x, s, density = (values[rows].astype(np.float64) for values in (where, slope, density))
        falls = np.vecdot(x - x.mean(axis=0), s)  # as the density does
        density = density * (1 if np.cov(density, falls)[0, 1] > 0 else -1)
        z = (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300)
        z = z[:, :: -(-x.shape[1] // 64)].astype(np.float32)
        distances = (-2 * z) @ z.T
        distances += np.vecdot(z, z)
        distances[z[:, :1] == z[:, 0]] = np.inf  # itself, or a repeat
        other = distances.argmin(axis=1)
        step = x[other] - x
        missed = density[other] - density - np.vecdot(s + s[other], step) / 2
        return cls(x, step, np.vecdot(s[other] - s, step)[:, None], missed)

    def lack_jacobian(self, logs: Array) -> bool:
        """Tell whether the gradients lack the Jacobian of the coordinates that are `logs`."""
        if not len(logs):
            return False
        steps = self.step[:, logs[:LOGS]]
        design = np.column_stack([self.step[:, logs].sum(axis=1), steps**3, steps * self.bend])
        design /= (sizes := np.sqrt(np.square(design).sum(axis=0)).clip(1e-300))
        inverse = np.linalg.pinv(design)
        residuals = self.missed - design @ (fit := inverse @ self.missed)
        error = np.sqrt(2 * np.square(inverse[0] * residuals).sum())
        return bool(abs(fit[0] / sizes[0] - 1) < NEAR and CLEAR * error < sizes[0])

    def bias(self) -> float:
        """Return how far the gradients could shift a mean or an sd, in posterior sds.

        The difference of the two log densities is fitted by a line and squares in the standardized
        coordinates z. It shifts the mean of any f(z) by its covariance with f. The fit's own noise
        counts too, so a density that says little gives a large figure.
        """
        sd = self.start.std(axis=0)
        z, step = (
            x[:, sd > 0] / sd[sd > 0] for x in (self.start - self.start.mean(axis=0), self.step)
        )
        changes = step, step * (z + step / 2)
        # The cubic is least between the nearest draws, which therefore weigh most.
        lengths = np.linalg.norm(step, axis=1, keepdims=True)
        weights = (lengths + np.quantile(lengths, 0.1) + 1e-12) ** -3
        design = weights * np.hstack([*changes, step**3, step * self.bend])
        if PAIRS_PER_TERM * design.shape[1] > len(design):
            return np.inf
        missed = weights[:, 0] * self.missed
        terms = np.hstack([z, (np.square(z) - 1) / 2])
        difference = terms @ np.linalg.lstsq(design, missed, 1e-9)[0][: terms.shape[1]]
        return float(np.abs(difference @ terms / len(z)).max())


@np.errstate(all="ignore")
def logs_among(where: Array, draws: Array) -> Array:
    """Return the coordinates that are the log of some column of the draws, by their first rows."""
    logs, where = np.log(draws[:3]).T, where[:3].T
    logs = logs[np.argsort(logs[:, 0])]
    nearest = np.searchsorted(logs[:, 0], where[:, 0] - 1e-5).clip(max=len(logs) - 1)
    return np.flatnonzero((np.abs(logs[nearest] - where) < 1e-4).all(axis=1))
