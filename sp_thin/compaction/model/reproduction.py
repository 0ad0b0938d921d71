"""The rule: a model may compute a variable anew only if it reproduces it at the source's draws."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sp_thin.backends.density import Formula
from sp_thin.compaction.model.agreement import is_equal
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.runtime.exceptions import gist_of, listed
from sp_thin.types import Array

# Values may differ by this share of their sd, and by what the draws' rounding explains up to this.
AGREEMENT, MOST_ROUNDING = 1e-6, 1e-2


class NotComputedError(Exception):
    """Says why the model cannot give some variables."""


class Reproduced(NamedTuple):
    """The formulas that give some stored variables, each with the names of its own."""

    stored: "StoredVariables | None"
    formulas: list[tuple[Formula, list[str]]]
    failure: str = ""  # why there is none for the others

    @property
    def names(self) -> list[str]:
        """The variables that were reproduced."""
        return [name for _, names in self.formulas for name in names]

    @property
    def others(self) -> list[str]:
        """The variables that no formula reproduced."""
        return [name for name in self.stored.names if name not in self.names] if self.stored else []

    def at(self, points: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """Return the variables at new points, with the stored dims, dtypes and attrs."""
        values: dict[str, Array] = {}
        with users_model():
            for formula, names in self.formulas:
                values |= formula(names, points)
        assert self.stored is not None
        return {name: self.stored.variable_of(name, values[name]) for name in self.names}


class StoredVariables:
    """The variables `names` of a `dataset`, at one chain of the source's `draws`."""

    def __init__(
        self, evaluation: Evaluation, dataset: xr.Dataset, names: Sequence[Any], draws: xr.Dataset
    ) -> None:
        self.model = evaluation.model
        self.dataset, self.names, self.draws = dataset, list(names), draws
        self.slack = AGREEMENT + min(evaluation.rounding, MOST_ROUNDING)
        self.arrays = {
            name: array.isel(chain=0, drop=True).transpose("draw", ...)
            for name, array in dataset.data_vars.items()
            if name in names and set(SAMPLE_DIMS) <= set(array.dims) and array.dtype.kind in "biuf"
        }

    def reproduced_by(self, formulas: Sequence[Formula]) -> Reproduced:
        """Find for each variable the first formula that gives its very values."""
        found, waiting, error = [], self.names, ""
        for formula in formulas:
            try:
                with users_model():
                    known = [name for name in waiting if name in self.arrays]
                    values = formula(known, self.draws) if known else {}
            except NotComputedError as failure:
                values, error = {}, f" ({failure})"
            if equal := [name for name in values if self._is_equal(name, values[name])]:
                found.append((formula, equal))
            waiting = [name for name in waiting if name not in equal]
        cause = f"the model does not reproduce the stored {listed(waiting)}{error}"
        return Reproduced(self, found, cause if waiting else "")

    def _is_equal(self, name: str, values: Array) -> bool:
        if (cells := self._as_cells(name, values)) is None:
            return False
        return bool(is_equal(self._cells(name), _real(cells), self.slack).all())

    def with_the_models_cells(self, data: xr.Dataset) -> Reproduced:
        """Test that these are cells that the model predicts, for the same `data`.

        No test could show that the values are the model's, so only method="support" replaces them.
        """
        failure = self.model.fault_of_predictions(self.arrays, data)
        if not failure and (unknown := [name for name in self.names if name not in self.arrays]):
            failure = f"the model does not predict the cells of {listed(unknown)}"
        return Reproduced(self, [], failure)

    def _cells(self, name: str) -> Array:
        return _real(self.arrays[name].values.reshape(self.draws.sizes["draw"], -1))

    def _as_cells(self, name: str, values: Array) -> Array | None:
        """Return the model's values in the stored order and dtype, or None if they do not fit."""
        places, dtype = self.model.places_of(self.arrays[name]), self.arrays[name].dtype
        if values[0].squeeze().shape != places.squeeze().shape:
            return None
        cells, flat = np.empty((len(values), places.size), dtype), values.reshape(len(values), -1)
        with np.errstate(all="ignore"):
            cells[:, places.ravel()] = flat
        return cells if dtype.kind == "f" or (cells[:, places.ravel()] == flat).all() else None

    def variable_of(self, name: str, values: Array) -> xr.Variable:
        """Return the model's values at new points as a variable like the stored one."""
        cells, is_finite = self._as_cells(name, values), np.isfinite(self._cells(name)).all(axis=0)
        if cells is None or not np.isfinite(cells).all(axis=0)[is_finite].all():
            raise NotComputedError(f"the model has no value for {name!r} at some support points")
        array, like = self.arrays[name], self.dataset.variables[name]
        grid = cells.reshape(1, len(cells), *array.shape[1:])
        return xr.Variable(("chain", *array.dims), grid, dict(like.attrs)).transpose(*like.dims)


def _real(values: Array) -> Array:
    return np.asarray(values, np.float64)


@contextmanager
def users_model() -> Iterator[None]:
    """Run the user's model without its warnings, and turn its errors into `NotComputedError`."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        raise NotComputedError(f"the model raises {gist_of(error)}") from error
