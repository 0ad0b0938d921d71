"""Features of what users compute from the draws, or have stored beside them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sp_thin.methods.draws.margin_features import COARSE, FINE, MOMENT_WEIGHT, Ramps
from sp_thin.methods.draws.term import FARTHEST, Term
from sp_thin.numerics.matrix.association import associated_columns, spaced
from sp_thin.numerics.matrix.quantiles import SortedColumns
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# The outputs that are balanced, and those within whose tails the parameters are balanced too.
OUTPUTS, WITH_TAILS = 200, 6
# The levels at which those tails end, and the share of a tail over which its indicator fades.
TAIL_LEVELS, TAIL_BLUR = np.array([0.05, 0.1, 0.2, 0.8, 0.9, 0.95]), 0.15
# The weight of a single output against a column's, over p^(1/4), and of a parameter within a tail.
OUTPUT_WEIGHT, TAIL_WEIGHT = 1.0, 1.0
# All the stored predictions together weigh as this many columns.
PREDICTION_WEIGHT = 1.2
# The weight of a flag, over p^(1/4), which leaves its count off by one at most, as a rule.
FLAG_WEIGHT = 2.0


class OutputValues(NamedTuple):
    """Further (draw, k) values for the rows of a sample."""

    aimed: Array | None = None  # those of `funcs`
    predictions: Array | None = None  # stored ones, which must cost the parameters next to nothing
    flags: Array | None = None  # (draw,), which are balanced on their count alone


NO_OUTPUTS = OutputValues()


class _Margins:
    """The moments and quantiles of some outputs. `weight` is the root sum of their squared ones."""

    def __init__(self, outputs: Sample, n: int, weight: float, is_fine: bool) -> None:
        z = outputs.columns(
            spaced(len(outputs.varying), OUTPUTS if is_fine else len(outputs.varying))
        )
        self.sorted, self.body = SortedColumns(z, outputs.weights), FINE if is_fine else COARSE
        self.z = z.T.clip(-FARTHEST, FARTHEST).astype(np.float32)
        self.ramps = Ramps.of(self.sorted, n, self.body)
        self.weights = np.full(len(z), weight / np.sqrt(len(z)))

    def __call__(self, rows: Array) -> list[Term]:
        z, weights = self.z[rows], self.weights
        return [
            Term(z, MOMENT_WEIGHT * weights),
            Term(np.square(z), MOMENT_WEIGHT * weights),
            Term(self.ramps(z), Ramps.weights(weights, self.body)),
        ]


class _WithinTails:
    """Each tail's indicator times each parameter, centered on the parameter's mean in that tail.

    These are what the slope of a tail mean depends on, and so what a risk-averse decision does.
    """

    def __init__(self, margins: _Margins, sample: Sample) -> None:
        self.sample, chosen = sample, spaced(margins.z.shape[1], WITH_TAILS)
        self.y, self.columns = (
            margins.z[:, chosen],
            associated_columns(sample, margins.z[:, chosen]),
        )
        blur = TAIL_BLUR * np.minimum(TAIL_LEVELS, 1 - TAIL_LEVELS)
        start, end = (margins.sorted.quantiles(TAIL_LEVELS + b)[chosen].T for b in (-blur, blur))
        self.ramps = Ramps(start.astype("f4"), 1 / np.maximum(end - start, 1e-6).astype("f4"))
        rows = np.arange(len(sample))
        within = self._indicators(rows) * (1 if sample.weights is None else sample.weights[:, None])
        self.centers = (
            within.T @ sample.block(rows, self.columns) / within.sum(axis=0).clip(1e-9)[:, None]
        )

    def _indicators(self, rows: Array) -> Array:
        above = self.ramps(self.y[rows])
        return np.where(np.repeat(TAIL_LEVELS < 0.5, self.y.shape[1]), 1 - above, above)

    def __call__(self, rows: Array) -> list[Term]:
        z, within = (
            self.sample.block(rows, self.columns).clip(-FARTHEST, FARTHEST),
            self._indicators(rows),
        )
        products = (within[:, :, None] * (z[:, None] - self.centers)).reshape(len(rows), -1)
        weight = TAIL_WEIGHT / np.sqrt(self.y.shape[1])
        return [Term(x.astype(np.float32), np.full(x.shape[1], weight)) for x in (within, products)]


class OutputTerms:
    """The features of a sample's outputs, for n points that are balanced on p columns."""

    def __init__(self, outputs: OutputValues, sample: Sample, n: int, p: int) -> None:
        self.parts: list[Callable[[Array], list[Term]]] = []
        aimed, stored = (None if x is None else Sample.of(x, sample.weights) for x in outputs[:2])
        if aimed and (k := min(len(aimed.varying), OUTPUTS)):
            margins = _Margins(aimed, n, OUTPUT_WEIGHT * (p * k) ** 0.25, True)
            self.parts += [margins, _WithinTails(margins, sample)]
        if stored and len(stored.varying):
            self.parts.append(_Margins(stored, n, PREDICTION_WEIGHT, False))
        if outputs.flags is not None:
            flags, weights = outputs.flags.astype(np.float32), np.array([FLAG_WEIGHT * p**0.25])
            self.parts.append(lambda rows: [Term(flags[rows, None], weights)])

    def __call__(self, rows: Array) -> list[Term]:
        """Return the terms of some rows."""
        return [term for part in self.parts for term in part(rows)]
