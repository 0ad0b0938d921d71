"""The error model for the points that a result holds now, built from its record."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data import record as records
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.estimation.edits import Held, edits_of
from sp_thin.estimation.error_model import ErrorModel
from sp_thin.estimation.point_balance import Balance, Imbalance
from sp_thin.estimation.source_error import SourceError
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import some_columns
from sp_thin.types import Array

# The parameters that outputs are regressed on, at most.
COLUMNS = 2000
# Means that differ by less than this many sds differ by the rounding of the record's codes.
SAME_MEAN = 1e-4


class Points:
    """The points of a result, beside its record. A *place* is a position along `draw`."""

    def __init__(self, result: Groups) -> None:
        self.record = record = (
            records.stored_record(result) if records.GROUP in result.datasets else None
        )
        self.group = record.attrs["group"] if record else "posterior"
        self.draws = draws = result.draws(self.group, "The result")
        if draws.sizes["chain"] > 1:
            raise ValueError(
                f"These are {draws.sizes['chain']} chains, and so no result of compact. Compact "
                "them first, or use az.summary."
            )
        numeric = [name for name in draws.data_vars if is_numeric(draws.variables[name])]
        chosen = set(json.loads(record.attrs["var_names"])) if record else set()
        layout = Layout(draws, [name for name in numeric if str(name) in chosen] or numeric)
        self.labels = pd.Index(layout.labels())
        self.sample = sample = Sample.of(np.nan_to_num(layout.matrix(), posinf=0, neginf=0))
        self.n = records.measured_points(result, record) if record else None
        self.origins = self._origins()
        numbers = self.origins if self.origins is not None else [-1]
        self.whole = np.array_equal(np.sort(numbers), np.arange(self.n or 0))

        self.measured = bool(record and "mcse_mean" in record)
        self._places = np.full(len(self.labels), -1)
        self._units, self.changed = np.ones(len(self.labels)), np.zeros(len(self.labels), bool)
        if record and self.measured:
            self._places = records.places_of(record, self.labels)
            held = Held(sample.draws, _precision(layout), self._places, self.origins)
            self._units, self.changed = edits_of(held, record, self.n)
        usable = sample.varying[~self.changed[sample.varying]]
        self._columns = columns = some_columns(list(layout.variables.values()), usable, COLUMNS)
        self.source, self._models = None, dict[bytes, ErrorModel]()
        if record and self.measured:
            replaced = self._places[self.changed]
            sd = (sample.scaling.sd / np.abs(self._units))[columns]
            self.source = SourceError.of(record, self._places[columns], sd, replaced)

    def _origins(self) -> Array | None:
        """Return each point's number among the n: its label, or else its place if all are here."""
        labels, numbers = self.draws.get_index("draw"), pd.RangeIndex(self.n or len(self.sample))
        if (origins := numbers.get_indexer(labels)).min() >= 0:
            return origins
        return np.arange(len(labels)) if len(labels) == self.n else None

    def regressors(self) -> pd.Index:
        """Return the labels of the parameters that outputs are regressed on."""
        return self.labels[self._columns]

    def constant(self, labels: list[str]) -> Array:
        """Tell which labels are those of constants of the posterior."""
        return np.isin(labels, self.labels[self.sample.scaling.sd == 0])

    def error_model(self, places: Array) -> ErrorModel:
        """Return the errors for the points at some ascending places."""
        if (key := places.tobytes()) not in self._models:
            self._models[key] = ErrorModel(self._balance(places), self.source)
        return self._models[key]

    def _balance(self, places: Array) -> Balance:
        """Return the balance at some places. It is known only for all points or the first k."""
        record, count, z = self.record, len(places), self.sample.block(places, self._columns)
        none = Balance(z, Imbalance(), None, z[:, :0], np.empty(0))
        if not (record and self.measured) or self.origins is None or "caution" in record.attrs:
            return none
        origins = self.origins[places]
        if not np.array_equal(np.sort(origins), np.arange(count)):
            return none
        if count != self.n and not (len(self._columns) and records.is_nested(record)):
            return none

        imbalance, every = Imbalance.recorded(record), self._all_points(record)
        totals, narrow = np.empty((self.n or count, 0)), np.empty(0)
        if "total_score" in record:
            totals = record["total_score"].transpose("coded_point", "total").values.astype(float)
            narrow = record["narrow_error"].values if "narrow_error" in record else narrow
        if count != self.n and every is None:
            imbalance = imbalance.of_unseen_first(len(self._columns), count)
        elif count != self.n and every is not None:
            imbalance = imbalance.of_first(every, totals[:, : len(narrow)], count)
            narrow = narrow + imbalance.other
        errors = None if every is None else self._mean_errors(record, every[:count], places)
        return Balance(z, imbalance, errors, totals[origins], narrow.clip(max=1))

    def _all_points(self, record: xr.Dataset) -> Array | None:
        """Return all the n points in their order, standardized, if they are held or recorded."""
        scalars = self._places[self._columns]
        if self.whole and self.origins is not None:
            return self.sample.block(np.argsort(self.origins), self._columns)
        if records.CODES not in record or (scalars < 0).any():
            return None
        z = records.decoded(record, np.arange(self.n or 0), scalars)[0]
        return z * np.sign(self._units[self._columns])

    def _mean_errors(self, record: xr.Dataset, first: Array, places: Array) -> Array | None:
        """Return the columns' means at some places less the source's, in the held points' sds.

        `first` holds the same points as standardized on all n.
        """
        scalars, units = self._places[self._columns], self._units[self._columns]
        if "source_mean" not in record or (scalars < 0).any():
            return None
        mean, sd, source = (
            record[name].values[scalars] for name in ("point_mean", "point_sd", "source_mean")
        )
        # The codes are too coarse for a very narrow axis, so values in their own units come first.
        held = (self.sample.draws[np.ix_(places, self._columns)] - mean).mean(axis=0) / sd
        is_untouched = (units == 1) & (np.abs(held - first.mean(axis=0)) < SAME_MEAN)
        errors = (
            np.where(is_untouched, held, first.mean(axis=0)) + np.sign(units) * (mean - source) / sd
        )
        return errors * np.abs(units) * sd / self.sample.scaling.sd[self._columns]

    def is_recorded(self, labels: list[str]) -> Array:
        """Tell which labels are each those of one parameter whose errors the record holds."""
        is_known = ~self.changed & (self._places >= 0) & ~self.labels.duplicated(keep=False)
        return pd.Index(labels).isin(self.labels[is_known])

    def recorded_errors(self, labels: list[str], statistics: list[str]) -> Array | None:
        """Return the source's MCSEs for a variable, in the units that it has now."""
        if self.record is None or not self.is_recorded(labels).all():
            return None
        columns = self.labels.get_indexer_for(labels)
        errors, units = np.full((len(labels), len(statistics)), np.nan), self._units[columns]
        mirrored = {"q5": "q95", "q95": "q5"}
        for column, name in enumerate(statistics):
            if f"mcse_{name}" in self.record:
                plain, turned = (
                    self.record[f"mcse_{key}"].values[self._places[columns]]
                    for key in (name, mirrored.get(name, name))
                )
                errors[:, column] = np.where(units < 0, turned, plain) * np.abs(units)
        return errors


def _precision(layout: Layout) -> Array:
    """Return the epsilon of each column's dtype."""
    precision = np.full(layout.width, np.finfo(np.float64).eps)
    for name, place in layout.variables.items():
        if (dtype := layout.dataset.variables[name].dtype).kind in "fc":
            precision[place.columns] = np.finfo(dtype).eps
    return precision
