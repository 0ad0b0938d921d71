"""Learn the order of an output from its values at the points, and extend that to all the draws.

Only the order is needed, so a fit may be of any rising function t of the output. Each candidate
is a kernel ridge regression, and is judged by its leave-one-out predictions.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sp_thin.estimation import similarity
from sp_thin.estimation.regression import FITTED_POINTS
from sp_thin.estimation.ridge import Ridge
from sp_thin.estimation.similarity import Kernel
from sp_thin.methods.draws.features import whitening_of
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# t is a combination of the output and of the logs of its distances from origins beyond its ends.
# Those lie these shares of the way from the median further out.
ORIGINS = np.array([0.02, 0.3])
# To choose that combination costs about as much as this many further terms, and one log a quarter.
RESCALING_COST = 12
# For each unit of the log distance from the median, t rises by at least so many quartile ranges.
LEAST_SLOPE = 0.35
PENALTIES = np.logspace(-5, 2, 8)
# Columns are whitened if there are this many points for each.
POINTS_PER_WHITENED = 2
# An output that the shared fits leave more than this share of gets its own weights on the columns,
# for up to so many rounds, each of which must lower its misfit by this factor.
LEARNT, ROUNDS, PROGRESS = 3e-3, 4, 0.9
# The weights have seen every point, so leaving one out does not show how they overfit. Their choice
# may cost as many terms as this share of the points.
CHOICE = 0.5
# A column is left out once its weight is below this share of the largest.
FAINT = 0.02
# Values of a kernel that are computed at once.
BLOCK = 2**18


class Learnt(NamedTuple):
    """For each output, t and its leave-one-out predictions at the points, and the emulator."""

    target: Array  # (output, point), of unit variance
    held_out: Array
    at_draws: Array  # (output, draw)


class _Fit(NamedTuple):
    """One regression of some outputs. The emulator is offset + kernel . dual."""

    misfit: Array
    target: Array
    held_out: Array
    dual: Array
    offset: Array


class _Design(NamedTuple):
    """A kernel, and the map from standardized rows to what it compares."""

    kernel: Kernel
    features: Callable[[Array], Array]


def normal_scores(values: Array) -> Array:
    """Return the normal scores of the ranks along the last axis. Ties share theirs."""
    from scipy.stats import rankdata

    return ndtri((rankdata(values, axis=-1) - 0.5) / values.shape[-1])


def disorder(scores: Array, predictions: Array) -> Array:
    """Return 1 - r^2, for the correlation r of outputs' normal `scores` with the predictions'."""
    a, b = (x - x.mean(axis=-1, keepdims=True) for x in (scores, normal_scores(predictions)))
    r = np.vecdot(a, b) / np.sqrt(np.vecdot(a, a) * np.vecdot(b, b)).clip(1e-300)
    return 1 - np.square(r.clip(0))


class Emulator:
    """Regressions on standardized points, which are evaluated at the `draws` in the same units."""

    def __init__(self, points: Array, draws: Array) -> None:
        self.points, self.fitted = points, points[:FITTED_POINTS]
        # The points that are not fitted are predicted as the draws are.
        self.others = np.vstack([points[FITTED_POINTS:], draws], dtype=np.float32)
        self.designs = [_Design(similarity.gaussian, np.asarray)]
        features: Callable[[Array], Array] = np.asarray
        if POINTS_PER_WHITENED * points.shape[1] <= len(self.fitted):
            features = partial(_times, whitening_of(draws - draws.mean(axis=0), 1e-8))
            self.designs.append(_Design(similarity.gaussian, features))
        self.designs += [_Design(k, features) for k in (similarity.linear, similarity.quadratic)]
        self.regressions = spread(lambda design: _Regression(design, self.fitted), self.designs)

    def learnt(self, values: Array) -> Learnt:
        """Return the best fit to each row of (output, point) values."""
        m = len(self.fitted)
        scores, basis = normal_scores(values[:, :m]), _rescalings(values, m)
        fits = spread(lambda regression: regression.fit(basis, scores), self.regressions)
        best = np.argmin([fit.misfit for fit in fits], axis=0)
        found = Learnt(
            *(np.empty((len(values), k)) for k in (values.shape[1], m, len(self.others)))
        )
        misfit = np.min([fit.misfit for fit in fits], axis=0)

        def keep(rows: Array, regression: _Regression, fit: _Fit) -> None:
            found.target[rows], found.held_out[rows] = fit.target, fit.held_out
            found.at_draws[rows] = regression.at(self.others, fit)

        def improve(row: int) -> None:
            rows, first = np.array([row]), _Fit(*(part[[row]] for part in fits[0]))
            own = self._weighted(basis[rows], scores[rows], first)
            if own and own[1].misfit[0] < PROGRESS * misfit[row]:
                keep(rows, *own)
                misfit[row] = own[1].misfit[0]

        for place in np.unique(best).tolist():
            rows = np.flatnonzero(best == place)
            keep(rows, self.regressions[place], _Fit(*(part[rows] for part in fits[place])))
        columns, signs, of_column = self._closest_columns(scores)
        spread(improve, np.flatnonzero(np.minimum(misfit, of_column) > LEARNT).tolist())
        for row in np.flatnonzero(of_column <= misfit):
            column = signs[row] * self.points[:, columns[row]]
            found.target[row], found.held_out[row] = np.nan, column[:m]
            found.at_draws[row] = signs[row] * self.others[:, columns[row]]
        unfitted, at_draws = np.split(found.at_draws, [len(self.points) - m], axis=1)
        return Learnt(found.target, np.hstack([found.held_out, unfitted]), at_draws)

    def _closest_columns(self, scores: Array) -> tuple[Array, Array, Array]:
        """Return each output's closest column, its sign, and 0 if they are in the very same order.

        Otherwise the last is inf. That finds any monotone function of one among many parameters.
        """
        products = scores @ normal_scores(self.fitted.T).T
        columns = np.abs(products).argmax(axis=1)
        signs = np.sign(products[np.arange(len(scores)), columns])
        order = np.argsort(signs[:, None] * self.fitted.T[columns], axis=1)
        in_order = (np.diff(np.take_along_axis(scores, order, axis=1)) >= 0).all(axis=1)
        return columns, signs, np.where(in_order, 0, np.inf)

    def _weighted(
        self, basis: Array, scores: Array, fit: _Fit
    ) -> "tuple[_Regression, _Fit] | None":
        """Return one output's Gaussian fit, with each column weighted by the fit's slopes in it."""
        regression, columns, best = self.regressions[0], np.arange(self.fitted.shape[1]), None
        weights = np.ones(len(columns))
        for _ in range(ROUNDS):
            weights = weights * regression.slopes(fit)
            if not (kept := weights > FAINT * weights.max()).any():
                break
            columns, weights = columns[kept], weights[kept] / np.sqrt(np.mean(weights[kept] ** 2))
            design = _Design(similarity.gaussian, partial(_weighted_columns, columns, weights))
            last, regression = fit, _Regression(design, self.fitted)
            fit = regression.fit(basis, scores)
            is_honest = _choice_cost(len(columns), self.fitted.shape[1]) <= CHOICE * len(
                self.fitted
            )
            if is_honest and fit.misfit[0] < (best[1].misfit[0] if best else np.inf):
                best = regression, fit
            if fit.misfit[0] > PROGRESS * last.misfit[0] or (is_honest and fit.misfit[0] < LEARNT):
                break
        return best


def _choice_cost(k: int, among: int) -> float:
    """Return k + 2 k log(p / k), the terms that it costs to choose and weight k columns among p."""
    return float(k + 2 * k * np.log(among / k))


def _times(matrix: Array, rows: Array) -> Array:
    return rows @ matrix


def _weighted_columns(columns: Array, weights: Array, rows: Array) -> Array:
    return rows[:, columns] * weights.astype(rows.dtype)


def _functions(values: Array, fitted: int) -> Array:
    """Return (output, function, point): rising functions of each output, the output itself first.

    They are centered on the first `fitted` points.
    """
    low, middle, high = np.quantile(values, [0, 0.5, 1], axis=1, keepdims=True)[..., None]
    y, width = values[:, None], high - low
    below, above = (
        ORIGINS[:, None] * np.maximum(x, 1e-3 * width) for x in (middle - low, high - middle)
    )
    found = np.hstack([(y - low) / width, np.log(y - low + below), -np.log(high - y + above)])
    return found - found[..., :fitted].mean(axis=2, keepdims=True)


def _rescalings(values: Array, fitted: int) -> Array:
    """Return those functions made orthonormal on the first `fitted` points, or zero."""
    basis = _functions(values, fitted)
    for k in range(basis.shape[1]):
        length = np.linalg.norm(basis[:, k, :fitted], axis=1, keepdims=True)
        basis[:, k] /= np.where(length > 1e-6, length, np.inf)
        shares = np.vecdot(basis[:, k + 1 :, :fitted], basis[:, k, None, :fitted])
        basis[:, k + 1 :] -= shares[..., None] * basis[:, k, None]
    return basis


def _rises(t: Array, y: Array) -> Array:
    """Tell which (penalty, output, rank) t rise with sorted y, and in its tails about as a log.

    A t that is flat beyond some value would be easier to fit, and would hide the order there.
    """
    low, middle, high = (slice(k := y.shape[1] * quarter // 4, k + 1) for quarter in (1, 2, 3))
    distances = np.abs(y - y[:, middle]) + y[:, high] - y[:, low] + 1e-12
    least = np.diff(y) / np.maximum(distances[:, 1:], distances[:, :-1])
    return (np.diff(t) > LEAST_SLOPE * (t[..., high] - t[..., low]) * least - 1e-9).all(axis=2)


class _Regression:
    """One design at the fitted points."""

    def __init__(self, design: _Design, points: Array) -> None:
        self.design, self.x = design, design.features(points)
        self.kernel = design.kernel(self.x, self.x)
        self.ridge = Ridge.of_kernel(self.kernel)

    def fit(self, basis: Array, scores: Array) -> _Fit:
        """Choose for each output the penalty and the rising t of least leave-one-out error."""
        count, m = scores.shape
        residuals = self.ridge.held_out_residuals(basis[..., :m], PENALTIES)
        losses = (residuals @ residuals.mT).astype(np.float64)
        losses += 9 * np.eye(basis.shape[1]) * ~basis.any(axis=2)[:, None]  # functions that are 0
        free = np.linalg.eigh(losses).eigenvectors[..., 0]
        free *= np.sign(free[..., :1])
        ordered = np.take_along_axis(basis, np.argsort(basis[:, :1], axis=2), axis=2)
        rises = _rises(np.einsum("tof,ofi->toi", free, ordered), ordered[:, 0])
        # Beside the best combination, which may not rise, each function is tried alone.
        alone = _functions(basis[:, 0], m)[..., :m] @ basis[..., :m].mT
        alone /= np.linalg.norm(alone, axis=2, keepdims=True)
        mixes = np.concatenate([np.broadcast_to(alone, losses.shape), free[:, :, None]], axis=2)
        costs = RESCALING_COST * np.r_[0, [0.25] * (basis.shape[1] - 1), 1]
        scored = np.vecdot(mixes @ losses, mixes) * (1 + costs / m)
        scored[~rises, -1] = np.inf
        best, rows = scored.min(axis=2).argmin(axis=0), np.arange(count)

        mix = mixes[best, rows, scored[best, rows].argmin(axis=1), None] * np.sqrt(m)
        target, left = (mix @ basis)[:, 0], (mix @ residuals[best, rows])[:, 0]
        held_out = target[:, :m] - left
        dual = self.ridge.dual(target[:, :m], PENALTIES[best])
        misfit = disorder(scores, held_out) + 0.1 * np.square(left).mean(axis=1)
        return _Fit(misfit, target, held_out, dual, -dual @ self.kernel.mean(axis=0))

    def at(self, rows: Array, fit: _Fit) -> Array:
        """Return the (output, row) values of the emulators."""
        x = self.design.features(rows)
        parts = slices(len(x), BLOCK // len(self.x))
        found = (fit.dual @ self.design.kernel(x[part], self.x).T for part in parts)
        return np.hstack(list(found)) + fit.offset[:, None]

    def slopes(self, fit: _Fit) -> Array:
        """Return the root mean square slope of one Gaussian fit in each feature, up to a factor."""
        pulls = self.kernel * fit.dual
        return np.linalg.norm(pulls @ self.x - pulls.sum(axis=1, keepdims=True) * self.x, axis=0)
