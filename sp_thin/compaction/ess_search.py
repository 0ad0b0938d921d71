"""Find the fewest points that are worth a given number of independent draws.

Their error against the source falls about as a power of n. The search starts from what is usual
for the posterior's dimension, and corrects by that power, so it seldom needs more than two tries.
"""

import math

import numpy as np

from sp_thin.compaction.job import Job
from sp_thin.compaction.policy import reduce
from sp_thin.compaction.reduction import Reduction
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.argument_checks import MAX_POINTS
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.spelling import option

# A try aims this far above the estimated fewest points, and is accepted up to this far above.
MARGIN, ENOUGH = 1.17, 1.38
# Past this share of the source's worth, the points needed grow without bound.
NEAR_LIMIT = 0.9
# Tries after which any that reached the target will do.
TRIES = 3
# At n = 200 the points' squared error is about BASE + SLOPE / dimension times below thinning's.
BASE_GAIN, GAIN_SLOPE, PIVOT = 2.6, 24.0, 200


def fewest_points(job: Job, ess: float) -> Reduction:
    """Return the smallest reduction found that is worth `ess` draws on the held-out functions."""
    unseen, sample = job.unseen(), job.target.sample
    source_error = unseen.source_error.mean()
    if (allowed := 1 / ess - source_error) <= 0:
        raise ValueError(
            f"{option('ess', ess)} is more than all the draws are "
            f"worth, which is about {math.floor(1 / source_error):,} independent draws. Ask for "
            "fewer, or sample for longer."
        )
    most = min(len(sample), MAX_POINTS)
    dimension = _dimension(sample)
    power = 1.1 + 0.8 / (1 + dimension / 3)
    usual_error = 1 / (PIVOT * (BASE_GAIN + GAIN_SLOPE / dimension))
    needed = PIVOT * (usual_error / allowed) ** (1 / power)

    if ess * source_error > NEAR_LIMIT or (needed > len(sample) / 4 and ess * source_error > 0.5):
        warn(
            f"{option('ess', ess)} is close to what all the draws are worth, about "
            f"{1 / source_error:,.0f}, so the source is the limit and it takes some "
            f"{min(needed, most):,.0f} points. Ask for a little less, or sample for longer."
        )

    best, too_few, tries = None, 0, 0
    while True:
        ceiling = most if best is None else len(best.points) - 1
        n = min(max(math.ceil(MARGIN * needed), too_few + 1), ceiling)
        reduced, tries = reduce(job, n), tries + 1
        error = unseen.error_of(reduced.points).mean()
        needed = n * np.clip(error / allowed, 1e-2, 1e2) ** (1 / power)
        if error <= allowed:
            best = reduced
        else:
            too_few = n
        if best is not None:
            fewest = max(needed, too_few + 1)
            if len(best.points) <= ENOUGH * fewest or tries >= TRIES:
                return best
        elif n == most:
            worth = 1 / (error + source_error)
            raise ValueError(
                f"Even {n:,} points are worth only about {worth:,.0f} independent draws. Ask for a "
                f"smaller {option('ess')}."
            )


def _dimension(sample: Sample) -> float:
    """Return the effective number of directions, (sum of variances)^2 / sum of their squares."""
    z = sample.coordinates(sample.spaced_rows(256))
    gram = (z @ z.T).astype(np.float64)
    crossed = np.square(gram).sum() - np.square(np.diag(gram)).sum()
    return float(np.clip(np.trace(gram) ** 2 / max(crossed, 1e-300), 1, z.shape[1]))
