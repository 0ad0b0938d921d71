"""Regress an output on the points, to find how much of its variance their balance removes.

This follows the variance estimators of balanced sampling (Deville and Tillé 2005; Grafström and
Schelin 2014): what a regression leaves over errs as it would in a random sample, and what it
explains errs as far as the points are unbalanced along that very fit.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.estimation import similarity
from sp_thin.estimation.point_balance import Balance
from sp_thin.estimation.ridge import FREEDOM, Fit, FittedValues, Ridge, held_out_loss, proven_square
from sp_thin.runtime.threads import spread
from sp_thin.types import Array

# Points in the regressions, whose time is cubic. More would only lower the residuals a little.
FITTED_POINTS = 600
# The columns in an output's own quadratic, and the points that each of its terms needs.
LEADING, POINTS_PER_TERM = 4, 3
# The best of several fits on m points leaves too little: its residual is raised by this / sqrt(m).
SELECTION = 2.0
# The share of an indicator's variance that no quadratic explains, where its imbalance lies.
BEYOND_QUADRATIC = 0.4
# The imbalance of the Gaussian kernel's features, over that of quantiles which were not fitted.
SMOOTH = 0.2


class Shares(NamedTuple):
    """Shares of the variance of (output, kind) series."""

    linear: Array
    quadratic: Array
    erring: Array  # the variance of the average, over that of as many independent draws
    correlations: Array  # (output x kind, 2 x column), squared: with columns, then their squares


class Regressions:
    """Fits on the first points, which stand for them all.

    A line, a quadratic and a smooth surface in all the columns are ridge regressions, whose
    decompositions serve all series. Among many columns those miss an output of only a few, so each
    output also gets a line in the totals, a quadratic in its own leading columns, and any curve in
    the first of those. A quadratic in its own fitted line serves however the parameters are
    rotated. The narrowest totals count as further columns.
    """

    def __init__(self, balance: Balance) -> None:
        self.balance = balance
        z, totals = (x[:FITTED_POINTS] for x in (balance.z, balance.totals))
        z, totals = z - z.mean(axis=0), totals - totals.mean(axis=0)
        columns = np.hstack([z, totals[:, : len(balance.narrow_quantiles)]])
        self.columns = columns.astype(np.float32)
        squares = np.square(columns) - np.square(columns).mean(axis=0)
        self.terms = unit_rows(np.vstack([columns.T, squares.T]))
        fits = [(_smooth, z), (_quadratic, columns), (Ridge.of_features, z)]
        self.smooth, self.quadratic, self.line = spread(lambda fit: fit[0](fit[1]), fits)

        # The errors of the means, scaled for series of unit length on the fitted points.
        self.errors, self.lines = None, []
        if balance.errors is not None:
            scale = np.sqrt(len(balance.z) * len(z))
            of_z, of_totals = scale * balance.errors, scale * balance.totals.mean(axis=0)
            self.errors = np.append(of_z, of_totals)[: columns.shape[1]]
            self.lines = [(self.line, z @ of_z), (Ridge.of_features(totals), totals @ of_totals)]

    def shares(self, series: Array) -> Shares:
        """Split the variance of (output, kind, point) series. The first two kinds pick columns."""
        count, kinds, _ = series.shape
        series = series[:, :, :FITTED_POINTS]
        series = unit_rows(series - series.mean(axis=2, keepdims=True))
        correlations = np.square(series.reshape(count * kinds, -1) @ self.terms.T)
        strength = correlations.reshape(count, kinds, 2, -1)[:, :2].sum(axis=1).sum(axis=1)
        leading = _leading(strength, series.shape[2])
        imbalance, other = self.balance.imbalance, self.balance.quantile_imbalances()

        line, quadratic = self._own_polynomials(series, leading)
        if self.errors is None:
            line = line.least(self.line.with_imbalance(series, imbalance.linear))
        for ridge, products in self.lines:
            line = line.best(ridge.with_errors(series, products))
        of_products = max(imbalance.square, imbalance.product)
        quadratic = quadratic.least(self.quadratic.with_imbalance(series, of_products))
        quadratic = quadratic.least(_along_line(series, self.line.line(series[:, 0]), of_products))
        surface = self.smooth.with_imbalance(series, SMOOTH * imbalance.other).erring
        curve = _left_by_curve(series, self.columns.T[leading[:, 0]])

        def at_most(limit: Array | float, left: Array) -> Array:
            # A series that is constant on the fitted points alone has shown nothing.
            raised = np.where(
                series.any(axis=2), left * (1 + SELECTION / np.sqrt(len(self.columns))), 1
            )
            return np.minimum(raised, limit)

        past_line = at_most(1, line.left)
        past_quadratic = at_most(past_line, quadratic.left)
        of_curve = (other[leading[:, :1]] / BEYOND_QUADRATIC).clip(max=1)
        helped = np.maximum(
            (past_quadratic - at_most(past_quadratic, surface)) * (1 - imbalance.other),
            (past_quadratic - at_most(past_quadratic, curve)) * (1 - of_curve),
        )
        erring = line.erring - line.left + at_most(past_line, quadratic.erring) - helped
        return Shares(1 - past_line, past_line - past_quadratic, erring, correlations)

    def _own_polynomials(self, series: Array, leading: Array) -> tuple[Fit, Fit]:
        """Return the line and the quadratic in each output's (output, k) leading columns."""
        x, (n, among), width = self.columns.T[leading], self.columns.shape, leading.shape[1]
        first, second = np.triu_indices(width)
        design = np.concatenate([x, x[:, first] * x[:, second]], axis=1)
        design -= design.mean(axis=2, keepdims=True)
        gram = (design @ design.swapaxes(1, 2)).astype(np.float64)
        right, unit = design @ series.swapaxes(1, 2), np.eye(len(gram[0]))
        sizes = gram.diagonal(axis1=1, axis2=2)
        gram = gram + 1e-6 * (n + sizes.sum(axis=1))[:, None, None] * unit

        imbalance = self.balance.imbalance
        squares = self.balance.square_imbalances()[leading[:, first]]
        terms = np.where(first == second, squares, imbalance.product)
        of_line = self.line.penalty_for(imbalance.linear) * self.line.unit
        penalties = sizes * np.pad(terms / (1 + 1e-6 - terms), [(0, 0), (width, 0)])
        # Choosing the columns costs about as much as fitting this many more terms.
        choice = 2 * width * np.log(among / width)

        def fitted(count: int, penalty: Array | float) -> tuple[Array, Array]:
            penalized = gram + np.broadcast_to(penalty, sizes.shape)[:, None] * unit
            slopes = np.linalg.solve(penalized[:, :count, :count], right[:, :count])
            loss = (1 - np.sum(slopes * right[:, :count], axis=1)).clip(0)
            return loss / max(1 - (count + choice) / n, FREEDOM), slopes

        def held_out(count: int) -> Array:
            terms = design[:, :count]
            solved = np.linalg.inv(gram[:, :count, :count]).astype(np.float32) @ terms
            residuals = series - right[:, :count].swapaxes(1, 2) @ solved
            return held_out_loss(residuals, 1 - 1 / n - np.sum(terms * solved, axis=1)[:, None])

        left, slopes = fitted(width, 0)
        left = np.maximum(left, held_out(width))
        if self.errors is None:
            erring = np.maximum(left, fitted(width, of_line)[0])
        else:
            errors = self.errors[leading, None]
            noise = np.sum(errors * np.linalg.solve(gram[:, :width, :width], errors), axis=1) / n
            erring = left + proven_square(np.sum(slopes * errors, axis=1), noise * left, left)
        least = held_out(len(unit))
        quadratic = (np.maximum(fitted(len(unit), t)[0], least) for t in (0, penalties))
        return Fit(left, erring), Fit(*quadratic)


def _along_line(series: Array, line: FittedValues, imbalance: float) -> Fit:
    """Return the quadratic in each output's fitted line u = a'z, for products of this imbalance.

    With u of unit variance, the imbalance of its square is |a|^4 times that of a product.
    """
    u = unit_rows(line.values)
    square = np.square(u) - 1 / u.shape[1]
    square = unit_rows(square - np.vecdot(square, u)[:, None] * u) * u.any(axis=1, keepdims=True)
    of_line, of_square = (np.square(np.vecdot(series, x[:, None])) for x in (u, square))
    norm = line.coefficients * u.shape[1] / np.vecdot(line.values, line.values).clip(1e-12)
    unbalanced = (imbalance * np.square(norm.clip(1))).clip(max=1)[:, None]
    # u has fitted some noise too. Of y's square it can explain only the square of its true share.
    left = np.maximum(1 - of_line - of_square, 1 - np.square(1 - line.left.clip(max=1))[:, None])
    return Fit(left, left + unbalanced * of_square)


def _leading(strength: Array, n: int) -> Array:
    """Return (output, k) the columns that each output follows most closely, the closest first."""
    width = min(LEADING, strength.shape[1])
    while width > 1 and POINTS_PER_TERM * (width + 1) * (width + 2) / 2 > n:
        width -= 1
    return np.argpartition(-strength, range(width), axis=1)[:, :width]


def _quadratic(z: Array) -> Ridge:
    """Return the fit with the kernel k + k^2, for k = z . z' / p: by its features, if few."""
    n, p = z.shape
    if p * (p + 3) / 2 >= n:
        return Ridge.of_kernel(similarity.quadratic(z, z))
    first, second = np.triu_indices(p)
    products = z[:, first] * z[:, second] * np.sqrt((2 - (first == second)) / p)
    return Ridge.of_features(np.hstack([z, products]))


def _smooth(z: Array) -> Ridge:
    return Ridge.of_kernel(similarity.gaussian(z, z))


def _left_by_curve(series: Array, x: Array) -> Array:
    """Return the residual variance about any smooth curve in the (output, point) values x.

    It is half the mean squared difference between neighbours in x.
    """
    order = np.argsort(x, axis=1)[:, None]
    return np.square(np.diff(np.take_along_axis(series, order, axis=2))).sum(axis=2) / 2


def unit_rows(values: Array) -> Array:
    """Return centered rows at unit length in float32. One that is all but zero becomes zero."""
    lengths = np.sqrt(np.vecdot(values, values))[..., None]
    return (values / np.where(lengths > 1e-9, lengths, np.inf)).astype(np.float32)
