"""The functions of a draw whose averages a balanced subset shares with the whole sample."""

import math
from collections.abc import Sequence

import numpy as np

from sp_thin.methods.draws.margin_features import COARSE, FINE, GRID, MOMENT_WEIGHT, Clusters, Ramps
from sp_thin.methods.draws.narrow_features import Narrow, NarrowTerms
from sp_thin.methods.draws.output_features import NO_OUTPUTS, OutputTerms, OutputValues
from sp_thin.methods.draws.term import FARTHEST, PRODUCT_WEIGHT, Term, pairs_of
from sp_thin.numerics.matrix.quantiles import TAILS, SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.numerics.matrix.variable import Variable, some_columns
from sp_thin.runtime.threads import slices, spread
from sp_thin.types import Array

# Columns that get moments, and quantiles. More cost time, and no subset could balance them all.
# Where even the moments are of a sample of columns, the quantiles get a quarter of theirs.
MOMENT_COLUMNS, QUANTILE_COLUMNS = 2000, 400
# Up to this many columns have their quantiles balanced at every level.
FINE_COLUMNS = 48
# Columns of the smallest variables, whose products in pairs are balanced.
CORE_COLUMNS = 20
# Each of a variable's k elements weighs k to this power, so predictions do not drown parameters.
SIZE_POWER = -0.18
# The weight of a stored log density or log-likelihood, as a column, over p^(1/4).
AUXILIARY_WEIGHT = 0.55
# The weight of the sizes of a row, against a stored log density's, and the columns that it takes.
SIZE_WEIGHT, SIZE_COLUMNS = 0.6, 16
# A positive scalar whose sd is this share of its mean may be the scale of a vector. That share is
# also the weight of its products, up to the second number.
SCALE_VARIATION, MOST_SCALE_WEIGHT = 0.25, 0.7


class Features:
    """Features centered on the whole sample, each with its weight as its sd.

    `auxiliary` is (draw, k): further values to match, such as the log density. Without `quantiles`
    only moments are used.
    """

    def __init__(
        self,
        sample: Sample,
        variables: Sequence[Variable],
        n: int,
        narrow: Narrow,
        auxiliary: Array | None = None,
        quantiles: bool = True,
        outputs: OutputValues = NO_OUTPUTS,
    ) -> None:
        self.sample, self.quantiles = sample, quantiles
        self.columns = some_columns(variables, sample.varying, MOMENT_COLUMNS)
        sizes = [math.prod(variable.shape) for variable in variables]
        elements = np.repeat(sizes, sizes)[self.columns].astype(float)  # of each column's variable
        self.weights = elements**SIZE_POWER / np.sqrt(np.mean(elements ** (2 * SIZE_POWER)))

        self._find_quantiles(variables, n)
        split = elements[self.split]
        self._find_core(np.concatenate([elements, split, split])[self.detailed])
        self._find_scale(elements)
        self._take_auxiliary(
            self._mahalanobis() if auxiliary is None and quantiles else auxiliary, n
        )
        self.narrow = NarrowTerms(narrow, sample, n, self.body if quantiles else None)
        self.outputs = OutputTerms(outputs, sample, n, len(self.columns))
        self._standardize()

    def _find_quantiles(self, variables: Sequence[Variable], n: int) -> None:
        """Choose the `detailed` columns and their ramps.

        A column of two clusters is `split`: each cluster becomes a further column of its own.
        """
        sample = self.sample
        complete = len(self.columns) == len(sample.varying)
        detailed = some_columns(variables, self.columns, QUANTILE_COLUMNS // (1 if complete else 4))
        places = np.searchsorted(sample.varying, detailed)
        self.body = FINE if len(detailed) <= FINE_COLUMNS else COARSE

        def measure(z: Array) -> tuple[Array, ...]:
            columns = SortedColumns(z, sample.weights)
            return columns.quantiles(GRID).T, *Ramps.of(columns, n, self.body)

        blocks = slices(len(places), 2 * BLOCK_ELEMENTS // len(sample))
        parts = spread(lambda part: measure(sample.columns(places[part])), blocks)
        self.clusters = Clusters.of(np.hstack([grid for grid, *_ in parts]).T)
        detailed = np.searchsorted(self.columns, detailed)
        self.split = detailed[self.clusters.columns]
        if len(self.split):
            clustered = sample.columns(places[self.clusters.columns]).T
            parts.append(measure(self.clusters(clustered).T))
        self.detailed = np.append(detailed, len(self.columns) + np.arange(2 * len(self.split)))
        self.weights = np.append(self.weights, np.tile(self.weights[self.split], 2))
        _, starts, slopes = map(np.hstack, zip(*parts, strict=True))
        self.ramps = Ramps(np.ascontiguousarray(starts), np.ascontiguousarray(slopes))

    def _find_core(self, elements: Array) -> None:
        """Choose the columns to multiply in pairs: those of the smallest variables."""
        as_small = np.searchsorted(np.sort(elements), elements, side="right")
        self.core = self.detailed[as_small <= CORE_COLUMNS]

    def _find_scale(self, elements: Array) -> None:
        """Find a scalar such as a hierarchy's tau, and the effects that it may multiply."""
        low, _, mean, sd = (values[self.columns] for values in self.sample.scaling)
        variation = sd / np.where((low > 0) & (elements == 1), mean, np.inf)
        self.scale, self.scale_weight = variation.argmax(), min(variation.max(), MOST_SCALE_WEIGHT)
        near_zero = (elements > 1) & (np.abs(mean) / 3 < sd) & (low < 0)
        effects = np.flatnonzero(near_zero & (variation.max() > SCALE_VARIATION))
        self.effects = np.intersect1d(self.detailed, effects)

    def _mahalanobis(self) -> Array:
        """Return (draw, 1) squared distances from the mean, to stand in for the log density."""
        sample = self.sample
        columns = self.columns[self.detailed[self.detailed < len(self.columns)]]
        whitening = whitening_of(sample.block(sample.spaced_rows(4096), columns))

        def measure(part: slice) -> Array:
            z = sample.block(np.arange(part.start, part.stop), columns)
            return np.square(z @ whitening).sum(axis=1, keepdims=True)

        return np.concatenate(spread(measure, slices(len(sample), BLOCK_ELEMENTS // len(columns))))

    def _row_sizes(self) -> Array:
        """Return each draw's Euclidean norm, and a soft maximum of its absolute values."""

        def measure(part: slice) -> Array:
            z = self._standardized(np.arange(part.start, part.stop))
            squares = np.square(z).clip(1e-8, 100)
            cubes = squares * squares * squares
            return np.c_[squares.sum(axis=1) ** 0.5, np.vecdot(cubes, cubes) ** (1 / 12)]

        blocks = slices(len(self.sample), BLOCK_ELEMENTS // len(self.columns))
        return np.concatenate(spread(measure, blocks))

    def _take_auxiliary(self, auxiliary: Array | None, n: int) -> None:
        self.auxiliary = None
        if auxiliary is None:
            return
        weights = np.ones(auxiliary.shape[1])
        if self.quantiles and len(self.columns) >= SIZE_COLUMNS:
            auxiliary, weights = (
                np.c_[auxiliary, self._row_sizes()],
                np.r_[weights, [SIZE_WEIGHT] * 2],
            )
        if len((given := Sample.of(auxiliary, self.sample.weights)).varying):
            z = given.columns(slice(None))
            self.auxiliary = z.T.clip(-FARTHEST, FARTHEST).astype(np.float32)
            self.auxiliary_ramps = Ramps.of(SortedColumns(z, given.weights), n, FINE)
            self.auxiliary_weights = (
                AUXILIARY_WEIGHT * len(self.weights) ** 0.25 * weights[given.varying]
            )

    def _standardize(self) -> None:
        """Find each feature's center and factor, in one pass over the sample."""
        sample = self.sample
        weights = np.concatenate([term.weights for term in self._terms(np.arange(1))])
        self.block = max(4 * BLOCK_ELEMENTS // len(weights), 64)

        def sums(part: slice) -> Array:
            rows = np.arange(part.start, part.stop)
            shares = np.ones(len(rows)) if sample.weights is None else sample.weights[part]
            return np.concatenate([term.sums(shares.astype("f4")) for term in self._terms(rows)], 1)

        total = np.zeros((2, len(weights)))
        blocks = slices(len(sample), self.block)
        for batch in slices(len(blocks), 64):
            total += np.sum(spread(sums, blocks[batch]), axis=0, dtype=np.float64)
        mean, square = total / len(sample)
        variance = square - mean**2
        varies = variance > 1e-5 * square
        factor = np.where(varies, weights, 0) / np.sqrt(np.where(varies, variance, 1))
        # The last term is centered already, on the whole of a long run.
        mean[len(mean) - len(self.narrow.mean_weights) :] = 0
        self.center, self.factor = mean.astype(np.float32), factor.astype(np.float32)

    def emphasize(self, means: float, tails: float) -> None:
        """Multiply the weights of the columns themselves, and of their tail ramps."""
        counts = [len(self.weights), len(self.weights), len(TAILS) * len(self.detailed)]
        self.factor[: sum(counts)] *= np.repeat([means, 1, tails], counts)

    def __call__(self, rows: Array) -> Array:
        """Return (row, feature) in float32."""
        out = np.empty((len(rows), len(self.center)), np.float32)

        def fill(part: slice) -> None:
            np.multiply(self._raw(rows[part]) - self.center, self.factor, out=out[part])

        spread(fill, slices(len(rows), self.block))
        return out

    def _standardized(self, rows: Array) -> Array:
        z = self.sample.block(rows, self.columns)
        z = z.clip(-FARTHEST, FARTHEST, out=z).astype(np.float32)
        return np.hstack([z, self.clusters(z[:, self.split])]) if len(self.split) else z

    def _raw(self, rows: Array) -> Array:
        return np.concatenate(
            [term.features() for term in self._terms(rows)], axis=1, dtype=np.float32
        )

    def _terms(self, rows: Array) -> list[Term]:
        z, weights = self._standardized(rows), self.weights
        terms = _moments(z, weights)
        if self.quantiles:
            detailed = z.take(self.detailed, axis=1)
            terms.append(
                Term(self.ramps(detailed), Ramps.weights(weights[self.detailed], self.body))
            )
        if len(self.core) > 1:
            pairs, weight = pairs_of(len(self.core), 1), PRODUCT_WEIGHT * weights[self.core].mean()
            terms.append(Term(z[:, self.core], np.full(len(pairs[0]), weight), pairs))
        if len(self.effects):
            first, second = _moments(z[:, self.effects], self.scale_weight * weights[self.effects])
            terms.append(Term(z[:, [self.scale]] * first.values, first.weights))
            terms.append(Term(z[:, [self.scale]] * (second.values - 1), second.weights))
        if self.auxiliary is not None:
            auxiliary = self.auxiliary[rows]
            auxiliary_weights = self.auxiliary_weights
            terms.append(Term(auxiliary, MOMENT_WEIGHT * auxiliary_weights))
            terms.append(Term(np.square(auxiliary), MOMENT_WEIGHT * auxiliary_weights / 2))
            terms.append(
                Term(self.auxiliary_ramps(auxiliary), Ramps.weights(auxiliary_weights / 2, FINE))
            )
        return terms + self.outputs(rows) + self.narrow(rows, z[:, self.core], weights[self.core])


def whitening_of(z: Array, floor: float = 1e-3) -> Array:
    """Return the matrix that makes centered rows uncorrelated. `floor` is added to variances."""
    variances, axes = np.linalg.eigh((z.T @ z / len(z)).astype(np.float64))
    return (axes / np.sqrt(variances.clip(0) + floor) @ axes.T).astype(np.float32)


def _moments(z: Array, weights: Array) -> list[Term]:
    return [Term(z, MOMENT_WEIGHT * weights), Term(np.square(z), MOMENT_WEIGHT * weights)]
