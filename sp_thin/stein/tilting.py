"""Positive weights, near 1, under which the control variates average to zero.

A weight is t + sqrt(t^2 + 1), with t linear in the controls. To first order that is the regression
estimator, and unlike an exponential it does not blow up on a far draw.
"""

import numpy as np
from scipy.linalg import cho_solve

from sp_thin.stein.held_out import RIDGE, root_of
from sp_thin.types import Array

# The search ends when the controls' means are this share of what they were, or after these steps.
TOLERANCE, STEPS = 1e-4, 60


def tilted_weights(controls: Array, gram: Array) -> Array | None:
    """Return weights with mean 1 for (feature, draw) controls, or None if none balance them.

    `gram` is their mean product. It stands for the Hessian, with a secant's step length.
    """
    factor, size = (root_of(gram), True), controls.shape[1]
    slopes, weights, length = np.zeros(len(gram)), np.ones(size, np.float32), 1.0
    step = previous = np.zeros(len(gram))
    for index in range(STEPS):
        gaps = controls @ weights / size + RIDGE * slopes
        direction = cho_solve(factor, gaps, check_finite=False)
        if not index:
            start = gaps @ direction
        elif (curvature := step @ (gaps - previous)) > 0:
            length = float(np.clip(-length * (step @ previous) / curvature, 0.3, 30))
        if gaps @ direction <= TOLERANCE**2 * start:
            return weights.astype(np.float64) / weights.mean(dtype=np.float64)
        step, previous = -length * direction, gaps
        slopes += step
        t = slopes.astype(np.float32) @ controls
        weights = (np.abs(t) + np.sqrt(np.square(t) + 1)) ** np.sign(t)
    return None
