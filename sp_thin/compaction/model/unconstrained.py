"""A model's map from its unconstrained space to the columns that were stored."""

from collections.abc import Callable

import numpy as np

from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.model.reproduction import NotComputedError, users_model
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.types import Array

# The map is tested at so many draws, and must give them back to this share of each column's sd.
TESTED_DRAWS, AGREEMENT = 8, 1e-2


class StoredColumns:
    """The map from unconstrained coordinates to stored columns.

    `with_deterministics` completes rows whose free parameters are set.
    """

    def __init__(
        self, evaluation: Evaluation, sample: Sample, with_deterministics: Callable[[Array], Array]
    ) -> None:
        self.evaluation, self.sample, self.complete = evaluation, sample, with_deterministics
        model, layout = evaluation.model, evaluation.layout
        first = evaluation.values_at(sample.draws[:1])
        self.columns = {
            name: layout.variables[name].start + model.places_of(first[name]).ravel()
            for name in model.sampled(layout.variables)
        }

    def __call__(self, where: Array) -> Array:
        """Return (point, column) values, or raise `NotComputedError`."""
        with users_model():
            values = self.evaluation.model.parameters_at(where, self.columns)
        points = self.sample.restore(np.zeros((len(where), len(self.sample.varying))))
        for name, columns in self.columns.items():
            points[:, columns] = values[name].reshape(len(where), -1)
        if rejected := np.count_nonzero(~np.isfinite(points).all(axis=1)):
            raise NotComputedError(
                f"the model rejects {rejected:,} of {len(where):,} support points"
            )
        return self.complete(points)

    def gives_the_draws(self) -> bool:
        """Tell whether it returns the draws from their own unconstrained values."""
        rows = self.sample.spaced_rows(TESTED_DRAWS)
        try:
            found = self.sample.standardize(self(self.evaluation.position.where[rows]))
        except NotComputedError:
            return False
        return np.allclose(found, self.sample.standardize(self.sample.draws[rows]), 0, AGREEMENT)
