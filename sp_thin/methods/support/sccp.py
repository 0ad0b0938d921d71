"""The paper's Algorithm 2, sp.sccp: support points of a distribution that is cheap to sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sp_thin.methods.screening.rules import whole_columns
from sp_thin.methods.support.ccp import ccp_step
from sp_thin.methods.support.fast import solve_fast
from sp_thin.methods.support.solve import find_support
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime import argument_checks
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.progress import showing, track
from sp_thin.runtime.threads import team
from sp_thin.types import Array, Seed

Sampler = Callable[[np.random.Generator, int], Any]

# Fresh draws a step: the paper's 10,000, or this many a point if that is more.
BATCH, BATCH_PER_POINT = 10_000, 5
# The paper repeats "until convergence", which a noisy map never shows; the time is linear in this.
STEPS = 300
# A batch serves one more step for each so many columns, since drawing it then takes longest.
# The last steps have fresh ones, so that the points do not end on one batch's noise.
COLUMNS_PER_REUSE, MOST_USES, FRESH_STEPS = 50, 10, 20
# The batch for calibration, whose own error the points inherit: at most these draws, and values.
CALIBRATION_DRAWS, CALIBRATION_VALUES = 2**21, 2**24


def sample_support_points(
    sampler: Any,
    n: int,
    *,
    bounds: ArrayLike | None = None,
    calibrate: bool = False,
    random_seed: Seed = None,
) -> Array:
    """Return n support points of a distribution, resampling it at every step.

    Step l moves each point to (1 - k) x + k M(x), where M is the map of sp.ccp on a fresh batch,
    k = w q / d, d <- (1 - w) d + w q and w = np / (np + l). Distances are measured on columns
    scaled to unit variance. The paper starts from n draws; this starts from the support points of
    one batch, because the shrinking steps would not get far enough from a random start.

    Parameters
    ----------
    sampler : callable, frozen SciPy distribution, or list of them
        A callable takes `(rng, size)` and returns `(size, p)` draws. A list is independent parts.
    n : int
    bounds : (low, high), or p such pairs, optional
        Limits for the points, None or inf meaning open. The points also stay within the range of
        the draws seen.
    calibrate : bool
        Then give the points the margins, radii and covariance of one large batch. This is not part
        of the paper, and makes integrals in many dimensions far more accurate.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    (n, p) ndarray

    References
    ----------
    Mak and Joseph (2018). Support points. Annals of Statistics 46(6A), Algorithm 2.

    Examples
    --------
    >>> from scipy import stats
    >>> sample_support_points([stats.norm(), stats.expon()], 20, random_seed=0).shape
    (20, 2)
    """
    n, rng, draw = (
        argument_checks.point_count(n),
        argument_checks.generator(random_seed),
        _as_function(sampler),
    )
    size = max(BATCH, BATCH_PER_POINT * n)
    with team(), showing():
        pilot = Sample.of(_batch(draw, rng, size))
        p = pilot.draws.shape[1]
        limits = _limits(bounds, p)
        if not len(pilot.varying):
            raise ValueError("Nothing varies: the sampler returns one constant row.")
        if len(whole := whole_columns(pilot)):
            warn(
                f"Column {listed(whole)} holds whole numbers, which support points do not keep. "
                "Use select_draws on a large sample for those."
            )
        lower, upper = pilot.standardize(limits)
        low, high = pilot.bounds()
        points = solve_fast(pilot.coordinates(rng.permutation(size)), n, None, rng)
        average = np.zeros(n)
        uses = min(1 + p // COLUMNS_PER_REUSE, MOST_USES)
        for step in track(range(STEPS), "sp.sccp"):
            if not step % uses or step >= STEPS - FRESH_STEPS:
                batch = pilot.standardize(_batch(draw, rng, size, p))
                low, high = np.minimum(low, batch.min(axis=0)), np.maximum(high, batch.max(axis=0))
                batch = batch.astype(np.float32)
            moved, q = ccp_step(points, batch)
            w = n * p / (n * p + step)
            average = (1 - w) * average + w * q
            points += (w * q / average)[:, None] * (moved - points)
            points = points.clip(low, high).clip(lower, upper)
        points = pilot.restore(points)
        if calibrate:
            size = max(size, min(CALIBRATION_DRAWS, CALIBRATION_VALUES // p))
            large = Sample.of(_batch(draw, rng, size, p))
            points = find_support(
                large, n, rng, solver="fast", calibrate=True, repair=True, solved=points
            ).points
    return points.clip(*limits)


def _as_function(sampler: Any) -> Sampler:
    if isinstance(sampler, list | tuple) and sampler:
        parts = [_as_function(part) for part in sampler]
        return lambda rng, size: np.column_stack([part(rng, size) for part in parts])
    if hasattr(sampler, "rvs"):
        # A univariate distribution with array parameters wants their shape in `size`.
        shape = np.shape(sampler.support()[0]) if hasattr(sampler, "dist") else ()
        return lambda rng, size: sampler.rvs(
            size=(size, *shape) if shape else size, random_state=rng
        )
    if hasattr(sampler, "sample") and hasattr(sampler, "icdf"):  # SciPy's newer random variables
        return lambda rng, size: sampler.sample(size, rng=rng)
    if callable(sampler):
        return sampler
    raise TypeError(
        "sampler must be a function (rng, size), a frozen SciPy distribution or a list of those, "
        f"not {type(sampler).__name__}. For draws in hand, use support_points."
    )


def _batch(draw: Sampler, rng: np.random.Generator, size: int, p: int | None = None) -> Array:
    batch = argument_checks.matrix(draw(rng, size), "The sampler's output")
    if batch.shape != (size, p or batch.shape[1]):
        raise ValueError(f"The sampler must return shape ({size}, {p or 'p'}), not {batch.shape}.")
    argument_checks.finite(batch, "The sampler's output")
    return batch


def _limits(bounds: ArrayLike | None, p: int) -> Array:
    """Return the lower and the upper bounds as two rows."""
    pairs = np.array((None, None) if bounds is None else bounds, np.float64)
    if pairs.shape not in ((2,), (p, 2)):
        raise ValueError(
            f"bounds must be (low, high) or {p} such pairs, not of shape {pairs.shape}."
        )
    pairs = np.broadcast_to(np.where(np.isnan(pairs), [-np.inf, np.inf], pairs), (p, 2))
    if (pairs[:, 0] >= pairs[:, 1]).any():
        raise ValueError("bounds must have each low below its high.")
    return pairs.T
