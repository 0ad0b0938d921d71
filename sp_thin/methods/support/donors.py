"""The real draws that wide support points start from.

Calibration moves each of many columns a little, and so hardly changes what depends on them all. So
the donors are balanced on just that: a few summaries of each draw.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from sp_thin.methods.draws.balance import balanced_rows
from sp_thin.methods.draws.heavy import with_heavy_draws
from sp_thin.methods.draws.narrow_features import Narrow
from sp_thin.methods.support.covariance import WIDE_SHARE, match_covariance
from sp_thin.methods.support.fast import solve_fast
from sp_thin.numerics.matrix.axes import all_axes
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.numerics.matrix.totals import totals_of, wide_axes
from sp_thin.numerics.matrix.variable import Variable, some_columns
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# A variable of this many elements is summarized, and so many of the largest are.
LARGE, SUMMARIZED = 16, 4
# The columns of the other variables, and the narrowest and the widest totals, that count too.
SMALL_COLUMNS, NARROWEST, WIDEST = 16, 4, 3


def donor_rows(
    sample: Sample,
    variables: Sequence[Variable],
    totals: Combinations,
    density: Array | None,
    n: int,
    rng: np.random.Generator,
) -> Array:
    """Return n rows of the sample, in random order. `density` is each draw's log density."""
    varied = (v for v in variables if sample.scaling.sd[v.columns].any())
    by_size = sorted(varied, key=lambda variable: -math.prod(variable.shape))
    large = [variable for variable in by_size[:SUMMARIZED] if math.prod(variable.shape) >= LARGE]
    others = sample.varying
    for variable in large:
        others = others[(others < variable.columns.start) | (others >= variable.columns.stop)]
    scores = totals(sample.draws)
    parts = [
        sample.draws[:, some_columns(variables, others, SMALL_COLUMNS)],
        scores[:, :NARROWEST],
        scores[:, NARROWEST:][:, -WIDEST:],
        *(_across(sample, variable) for variable in large),
        *([] if density is None else [density]),
    ]
    summaries = Sample.of(np.column_stack(parts), sample.weights)
    one = [Variable("summaries", 0, summaries.draws.shape[1:])]
    narrow = Narrow.of(summaries, one, totals_of(summaries, one))
    return with_heavy_draws(
        summaries, n, rng, lambda among, count: balanced_rows(among, one, count, rng, narrow)
    )


def along_leading_axes(sample: Sample, rows: Array, rng: np.random.Generator) -> Array:
    """Return standardized donors, each moved onto a support point of the leading axes.

    The other axes follow by regression. Such long moves suit only a posterior that is near normal.
    """
    n, z = len(rows), sample.standardize(sample.draws[rows])
    directions = wide_axes(sample, max(int(WIDE_SHARE * n), 1), np.empty(0, int))
    scores = sample.coordinates(np.arange(len(sample)), directions)
    leading, order = (
        Sample.of(scores.astype(np.float64), sample.weights),
        rng.permutation(len(sample)),
    )
    solved = solve_fast(scores[order], n, sample.weights_of(order), rng)
    wanted = leading.restore(match_covariance(leading.standardize(solved).T, all_axes(leading)).T)
    _, partners = linear_sum_assignment(z @ directions @ wanted.T, maximize=True)
    mix = (wanted[partners] - z @ directions) @ np.linalg.pinv(leading.draws)
    return z + np.hstack(spread(lambda part: mix @ sample.columns(part).T, sample.column_blocks()))


def _across(sample: Sample, variable: Variable) -> Array:
    """Return each draw's mean, sd, least and largest of a variable, and two standardized norms."""
    _, _, mean, sd = (values[variable.columns] for values in sample.scaling)
    factors, unit = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0), sd.max()

    def summarize(rows: slice) -> Array:
        x = sample.draws[rows, variable.columns]
        z, x = (x - mean) * factors, (x - mean.mean()) / unit
        raw = x.mean(axis=1), x.std(axis=1), x.min(axis=1), x.max(axis=1)
        return np.column_stack([*raw, np.linalg.norm(z, axis=1), np.abs(z).max(axis=1)])

    return np.vstack(spread(summarize, slices(len(sample), BLOCK_ELEMENTS // len(sd))))
