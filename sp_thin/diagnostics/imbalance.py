"""The points' balance beyond single columns: on products, and on totals and averages.

An *imbalance* is a squared error against the source, over that of as many independent draws.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sp_thin.data.record import JointBalance
from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.fitted_errors import target_of
from sp_thin.diagnostics.thinning_error import ThinningComparison
from sp_thin.methods.gradients.reweighting import Reweighting
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.quantiles import SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.totals import further_columns
from sp_thin.numerics.matrix.variable import some_columns
from sp_thin.types import Array

# The most columns whose products in pairs are measured, and the most draws that stand for all.
PAIRED_COLUMNS, PAIRED_ROWS = 32, 2**16
# The levels at which a narrow total's quantiles are measured.
LEVELS = (np.arange(16) + 0.5) / 16


def product_imbalance(x: Array, z: Array, weights: Array | None = None, last: int = 0) -> float:
    """Return the imbalance of products of two columns, for standardized points and draws.

    Pairs with one of the `last` columns are averaged separately, and the larger average is
    returned.
    """
    p = z.shape[1] - last
    kept = np.r_[0 : p : -(-p // PAIRED_COLUMNS), p : p + last]
    x, z = x[:, kept], z[:, kept]
    shares = (
        np.full((len(z), 1), 1 / len(z)) if weights is None else weights[:, None] / weights.sum()
    )
    mean, squares = z.T @ (shares * z), np.square(z)
    errors = len(x) * np.square(x.T @ x / len(x) - mean)
    variances = squares.T @ (shares * squares) - np.square(mean)
    first, second = np.triu_indices(len(kept), 1)
    is_last = second >= len(kept) - last
    kinds = [(first[pairs], second[pairs]) for pairs in (is_last, ~is_last)]
    return max(float(errors[pairs].sum() / (variances[pairs].sum() + 1e-12)) for pairs in kinds)


def joint_balance(
    source: Source,
    totals: Combinations,
    points: Array,
    markov: bool,
    reweighting: Reweighting | None,
    inherited: Callable[[Array], Array] | None,
    outputs: tuple[Array, Array] | None,
) -> JointBalance:
    """Return the imbalance of products and totals, for points in the draws' units.

    If the draws are an earlier result's points, `inherited` gives the 1 / ESS of series on them.
    Standardized `outputs`, at the draws and at the points, count as the first narrow totals.
    """
    sample, narrow = source.sample, further_columns(totals)
    target = sample if reweighting is None else Sample.of(sample.draws, reweighting.weights)
    mean, k = target.scaling.mean[None], len(narrow.spread)
    scores, of_draws = totals(points) - totals(mean), narrow(sample.draws) - narrow(mean)
    if outputs:
        of_draws, scores = np.c_[outputs[0], of_draws], np.c_[outputs[1], scores]
        k = of_draws.shape[1]
    ess, quantiles = np.empty((0, 2)), np.empty(0)
    if k:
        sd = np.sqrt(np.average(np.square(of_draws), axis=0, weights=target.weights))
        scores[:, :k], of_draws = scores[:, :k] / sd, of_draws / sd
        cuts = SortedColumns(np.ascontiguousarray(of_draws.T), target.weights).quantiles(LEVELS)
        below = (scores[:, :k, None] <= cuts).mean(axis=0)
        quantiles = len(points) * np.mean(np.square(below - LEVELS) / (LEVELS * (1 - LEVELS)), 1)
        of_totals = replace(source, sample=Sample.of(of_draws, sample.weights), run=None)
        errors = _inverse_ess(of_totals, len(points), markov, reweighting)
        if inherited:  # new weights have an error of their own
            errors = inherited(narrow(source.layout.matrix()).T) + errors * (
                source.weights is not None
            )
        ess = 1 / errors

    columns = some_columns(list(source.layout.variables.values()), target.varying, PAIRED_COLUMNS)
    rows = np.arange(0, len(sample), -(-len(sample) // PAIRED_ROWS))
    x = np.hstack([target.scaling.standardize(points[:, columns], columns), scores[:, :k]])
    z = np.hstack([target.block(rows, columns), of_draws[rows]])
    products = product_imbalance(x, z, target.weights_of(rows), k)
    unweighted = None if reweighting is None else sample.scaling.mean
    return JointBalance(mean[0], unweighted, products, scores, ess, quantiles)


def _inverse_ess(source: Source, n: int, markov: bool, reweighting: Reweighting | None) -> Array:
    """Return (column, 2): 1 / ESS of the source's means and sds."""
    baseline = ThinningComparison(source, n, markov).baseline
    mcse = target_of(source.sample, baseline, reweighting).mcse
    return np.square(mcse[:, :2] / baseline.unit_error[:, :2].clip(1e-6)).clip(1e-300, 1)
