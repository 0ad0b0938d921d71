"""Score points on held-out functions, which no method fits. The record calls them *unseen*.

An error is a mean square over functions, each divided by its posterior variance. k independent
draws have an error of 1 / k, so the inverse says how many of those a sample is worth.
"""

from typing import NamedTuple

import numpy as np

from sp_thin.data.record import KINDS
from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.thinning_error import gathered_order, shuffled_order
from sp_thin.diagnostics.unseen_functions import COUNT, UnseenFunctions
from sp_thin.methods.gradients.reweighting import Reweighting
from sp_thin.numerics.matrix.autocorrelation import batch_edges, independent_edges, variance_of_mean
from sp_thin.numerics.matrix.combinations import Combinations
from sp_thin.numerics.matrix.thinning import thinning_rows
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

BATCHES, BLOCK, OFFSETS = 128, 2048, 24
# The functions' values are kept for up to this many draws, and otherwise computed again.
KEPT_ROWS = 2**14
# Worse than thinning beyond noise: by this factor in squared error, and this many of its sds.
WORSE, WORSE_SDS = 1.5, 4.0
# Gradients are believed to divide a variance by at most this.
MOST_GAIN = 1e4
# Their gain is measured on one function in so many.
SKIP = 3


class UnseenScore(NamedTuple):
    """Errors for each of `KINDS`. The source's own Monte Carlo error is part of them all."""

    points: Array
    thinning: Array
    source: Array
    worse: Array  # whether the points lose to thinning beyond noise


class Unseen:
    """The source's averages of the held-out functions, and how uncertain they are.

    With a `reweighting` the points aim at the weighted averages, and thinning at the plain ones.
    If the draws are an earlier result's points, their `inherited` errors are the source's.
    """

    def __init__(
        self,
        source: Source,
        totals: Combinations,
        markov: bool,
        reweighting: Reweighting | None,
        inherited: Array | None,
    ) -> None:
        sample, layout = source.sample, source.layout
        self.sample, size = sample, len(sample)
        self.functions = UnseenFunctions(sample, list(layout.variables.values()), totals)
        self.order = np.arange(size) if markov else shuffled_order(size)
        order = self.order if (gathered := gathered_order(source, markov)) is None else gathered
        if markov or gathered is not None:
            edges = batch_edges(source.lengths if markov else np.array([size]), BATCHES)
        else:
            edges = independent_edges(size, BATCHES)
        batches = np.repeat(np.arange(edges[:, :-1].size), np.diff(edges).ravel())
        self.weights = sample.weights_of(self.order)
        weights = np.ones(size) if sample.weights is None else sample.weights[order]
        count = len(KINDS) * COUNT
        self._kept = (
            np.empty((count, size), np.float32) if size <= KEPT_ROWS or reweighting else None
        )

        def measure(part: slice) -> tuple[Array, Array, Array]:
            values = self.functions(sample.draws.take(order[part], axis=0))
            if self._kept is not None:  # in the order of the rows, as the gradients' weights are
                self._kept[:, part if markov and gathered is None else order[part]] = values
            weighted = values if self.weights is None else values * weights[part].astype("f4")
            present, firsts = np.unique(batches[part], return_index=True)
            return present, np.add.reduceat(weighted, firsts, axis=1), np.vecdot(weighted, values)

        sums, squares = np.zeros((count, edges[:, :-1].size)), np.zeros(count)
        for present, batch_sums, block_squares in spread(measure, slices(size, BLOCK)):
            sums[:, present] += batch_sums
            squares += block_squares
        self.mean = sums.sum(axis=1) / size
        variance = squares / size - self.mean**2
        varies = (variance > 1e-5).reshape(len(KINDS), -1)
        # (kind, function) factors that give each kind's mean of squares over variances.
        self._factors = varies / variance.clip(1e-5).reshape(varies.shape)
        self._factors /= np.maximum(varies.sum(axis=1, keepdims=True), 1)

        sums -= self.mean[:, None] * np.bincount(batches, weights, sums.shape[1])
        means = sums.reshape(count, len(edges), -1) * (sums.shape[1] / size)
        # As ArviZ does, believe in no more than N log10 N effective draws.
        self.least_error = 1 / (layout.size * max(np.log10(layout.size), 1))
        variances = variance_of_mean(means)
        self._plain_error = np.maximum(self._by_kind(variances), self.least_error)
        if inherited is not None:
            self._plain_error = inherited + self._plain_error * (self.weights is not None)
            self.least_error = self._plain_error.min() / MOST_GAIN
        self.reweighting, self.target, self.source_error = reweighting, self.mean, self._plain_error
        if reweighting and self._kept is not None:
            self.target = self.mean + self._kept @ (reweighting.weights - 1).astype("f4") / size
        if reweighting and not reweighting.confirmed:
            self.source_error = self.source_error + self._by_kind(
                np.square(self.target - self.mean)
            )
        if reweighting and reweighting.credited and self._kept is not None:
            self.least_error /= MOST_GAIN
            before, kept = np.zeros(count), np.zeros(count)
            before[::SKIP], kept[::SKIP] = (
                variances[::SKIP],
                reweighting.kept_variance(self._kept[::SKIP]),
            )
            shares = (self._by_kind(before * kept) + 1e-30) / (self._by_kind(before) + 1e-30)
            self.source_error = np.maximum(shares * self._by_kind(variances), self.least_error)

    def _by_kind(self, squares: Array) -> Array:
        """Turn (..., function) squared errors into (..., kind) errors."""
        return np.vecdot(squares.reshape(*squares.shape[:-1], *self._factors.shape), self._factors)

    def error_of(self, points: Array) -> Array:
        """Return each kind's error against the source, for points in the draws' units."""
        return self._by_kind(np.square(self._average(points) - self.target))

    def _average(self, values: Array) -> Array:
        sums = [self.functions(values[part]).sum(axis=1) for part in slices(len(values), BLOCK)]
        return np.array(sums, np.float64).sum(axis=0) / len(values)

    def score(self, points: Array) -> UnseenScore:
        """Compare the points with thinning to as many."""

        def thinned(rows: Array) -> Array:
            if self._kept is None:
                return self._average(self.sample.draws.take(self.order[rows], axis=0))
            return self._kept.take(self.order[rows], axis=1).mean(axis=1)

        rows = thinning_rows(len(self.sample), len(points), self.weights, OFFSETS)
        offsets = self._by_kind(np.square(np.array(spread(thinned, list(rows))) - self.mean))
        ours = self.error_of(points) + self.source_error
        thinning = offsets.mean(axis=0) + self._plain_error
        worse = (ours > WORSE * thinning) & (ours > thinning + WORSE_SDS * offsets.std(axis=0))
        return UnseenScore(ours, thinning, self.source_error, worse)
