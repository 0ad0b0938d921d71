"""The public functions on plain (N, p) arrays."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sp_thin.data.streaming.subsample import subsample_bytes, subsample_size
from sp_thin.methods.draws.balance import balanced_rows
from sp_thin.methods.draws.exchange import choose_rows
from sp_thin.methods.draws.heavy import with_heavy_draws
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.methods.support.solve import SOLVERS, find_support, too_wide
from sp_thin.numerics.matrix.energy import exact_energy
from sp_thin.numerics.matrix.sample import Sample, weighted_rows
from sp_thin.numerics.matrix.totals import totals_of
from sp_thin.numerics.matrix.variable import Variable
from sp_thin.runtime import argument_checks, memory
from sp_thin.runtime.progress import showing
from sp_thin.runtime.threads import team
from sp_thin.types import Array, Seed

if TYPE_CHECKING:
    from sp_thin.data.streaming.long_run import LongRun


def support_points(
    draws: ArrayLike,
    n: int,
    *,
    weights: ArrayLike | None = None,
    standardize: bool = True,
    calibrate: bool = False,
    solver: str = "fast",
    random_seed: Seed = None,
    threads: int | None = None,
) -> Array:
    """Return the n points of least energy distance to the draws.

    Parameters
    ----------
    draws : (N, p) array_like
    n : int
    weights : (N,) array_like, optional
        Importance weights. They need not sum to one.
    standardize : bool
        Measure distances on columns scaled to unit variance, not in their own units.
    calibrate : bool
        Also give the points the draws' margins, covariance and spread of distances from the mean.
    solver : {"fast", "ccp"}
        "ccp" is Algorithm 1 of the paper.
    random_seed : int or numpy.random.Generator, optional
    threads : int, optional
        By default one a core. The result does not depend on it.

    Returns
    -------
    (n, p) ndarray
        Equally weighted float64 points in the draws' units, in random order.

    References
    ----------
    Mak and Joseph (2018). Support points. Annals of Statistics 46(6A).

    Examples
    --------
    >>> support_points(np.arange(101.0), 2, random_seed=0).sum().round(6).item()
    100.0
    """
    argument_checks.one_of(solver, "solver", SOLVERS)
    rng = argument_checks.generator(random_seed)
    with team(argument_checks.thread_count(threads)), showing():
        sample, _, n, run = _checked(draws, n, weights, rng, covariance=True)
        if cause := too_wide(len(sample), len(sample.varying)):
            raise ValueError(f"Too large: {cause}. Use select_draws, or fewer columns.")
        return find_support(
            sample,
            n,
            rng,
            solver=solver,
            calibrate=calibrate,
            repair=calibrate or solver != "ccp",
            standardize=standardize,
            known=run.known() if run else None,
        ).points


def select_draws(
    draws: ArrayLike,
    n: int,
    *,
    weights: ArrayLike | None = None,
    standardize: bool = True,
    calibrate: bool = False,
    random_seed: Seed = None,
    threads: int | None = None,
) -> Array:
    """Return the row numbers of n draws of least energy distance to all draws.

    The arguments are those of `support_points`. With `calibrate`, the rows are also balanced: their
    means, sds, quantiles and correlations are close to those of all draws. The order is random.
    The rows are distinct, but for a draw with more than 1 / n of the weight: that is taken as often
    as its share calls for.

    Examples
    --------
    >>> select_draws(np.arange(101.0), 1).tolist()
    [50]
    """
    rng = argument_checks.generator(random_seed)
    with team(argument_checks.thread_count(threads)), showing():
        sample, rows, n, run = _checked(draws, n, weights, rng, covariance=False)
        sample = run.matched if run else sample
        columns = [Variable("draws", 0, sample.draws.shape[1:])]

        def choose(among: Sample, count: int) -> Array:
            if not calibrate:
                return choose_rows(among, count, rng, standardize)
            narrow = Narrow.of(sample, columns, totals_of(sample, columns))
            units = None if standardize else sample.raw_units()
            return balanced_rows(among, columns, count, rng, narrow, units=units)

        return rows[
            choose(sample, n) if weights is None else with_heavy_draws(sample, n, rng, choose)
        ]


def energy_distance(x: ArrayLike, y: ArrayLike) -> float:
    """Return 2 mean|x - y| - mean|x - x'| - mean|y - y'| over all pairs of rows.

    It is exact, in float64 and in the arrays' own units. The time is quadratic in the rows.

    Examples
    --------
    >>> energy_distance([[0.0, 0.0]], [[3.0, 4.0]])
    10.0
    """
    x, y = argument_checks.matrix(x, "x"), argument_checks.matrix(y, "y")
    if x.shape[1] != y.shape[1]:
        raise ValueError(f"x has {x.shape[1]} columns and y has {y.shape[1]}; they must match.")
    argument_checks.finite(x, "x")
    argument_checks.finite(y, "y")
    x, y = np.subtract(x, y[0], dtype=np.float64), np.subtract(y, y[0], dtype=np.float64)
    # A power of two rescales without rounding, and keeps the squares in range.
    unit = 2.0 ** (np.frexp(max(np.abs(x).max(), np.abs(y).max()))[1] - 1.0)
    with team():
        return float(max(exact_energy(x / unit, y / unit), 0.0) * unit)


def _checked(
    draws: ArrayLike, n: int, weights: ArrayLike | None, rng: np.random.Generator, covariance: bool
) -> tuple[Sample, Array, int, "LongRun | None"]:
    """Return the sample, its row numbers, n, and the long run if the sample is only part of one."""
    values = argument_checks.matrix(draws, "draws")
    n, run = argument_checks.point_count(n, len(values)), None
    kept = subsample_size(values[0].nbytes, n)
    is_long = 2 * kept <= len(values)
    memory.require(
        subsample_bytes(kept, values[0].nbytes, values.shape[1], n)
        if is_long
        else memory.working_bytes(len(values), values.shape[1], n),
        "Use fewer columns or points, or store the draws and let compact read them in chunks.",
    )
    argument_checks.finite(values, "draws")
    shares = argument_checks.draw_weights(weights, len(values))
    if is_long:
        # Imported here, so that smaller arrays need no xarray.
        from sp_thin.data.streaming.source import source_of_matrix

        source = source_of_matrix(values, shares, n, rng, covariance)
        sample, rows, run = source.sample, source.rows, source.run
    else:
        sample, rows = weighted_rows(values, shares)
    if not len(sample.varying):
        raise ValueError("Nothing varies in draws: every column is constant, so any row will do.")
    return sample, rows, n, run
