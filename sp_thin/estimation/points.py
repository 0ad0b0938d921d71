"""What a result says of the errors of averages over its points, as they are now."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin import record as records
from sp_thin.estimation.balance import Imbalance
from sp_thin.estimation.error_model import ErrorModel
from sp_thin.estimation.source import SourceError
from sp_thin.posterior.container import Groups
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.var_names import is_numeric
from sp_thin.sample.sample import Sample
from sp_thin.sample.variable import some_columns
from sp_thin.types import Array

# The parameters that outputs are regressed on, at most.
COLUMNS = 2000
# Some of the points are of another variable if they are this many standard errors from them all.
CHANGED = 6.0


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
        self.n = record and records.measured_points(result, record)
        self.whole = np.array_equal(np.sort(draws.get_index("draw")), np.arange(self.n or 0))

        self.measured = bool(record and "mcse_mean" in record)
        self._places = np.full(len(self.labels), -1)
        self._mean, self._sd = sample.scaling.mean, sample.scaling.sd  # of all the n points
        self._units, self.changed = np.ones(len(self.labels)), np.zeros(len(self.labels), bool)
        if record and self.measured:
            self._places = records.places_of(record, self.labels)
            self._compare_with(record)
        usable = sample.varying[~self.changed[sample.varying]]
        self._columns = columns = some_columns(list(layout.variables.values()), usable, COLUMNS)
        self.source, self._models = None, dict[bytes, ErrorModel]()
        if record and self.measured:
            replaced = self._places[self.changed]
            self.source = SourceError.of(record, self._places[columns], self._sd[columns], replaced)

    @np.errstate(invalid="ignore", divide="ignore")
    def _compare_with(self, record: xr.Dataset) -> None:
        """Find the parameters that are in other units than `compact` left them, or are others."""
        known, (_, _, mean, sd) = self._places >= 0, self.sample.scaling
        if "point_sd" not in record:  # an earlier release: only a gross change shows
            implied = (record["mcse_mean"] * np.sqrt(record["ess_bulk"])).values[self._places]
            lowest = 0 if "gradient_gain" in record else 1 / 4
            self.changed = known & (sd > 0) & ~((lowest <= implied / sd) & (implied / sd < 10))
            return
        names = "point_mean", "point_sd", "point_checksum"
        first_mean, first_sd, checksum = (record[name].values[self._places] for name in names)
        if self.whole:
            order = np.argsort(self.draws.get_index("draw"))
            now = records.checksums(self.sample.draws[order])
            same = np.abs(np.abs(now) - np.abs(checksum)) < 1e-3
            self._units = np.where(sd > 0, sd / first_sd * np.where(now * checksum < 0, -1, 1), 1)
        else:
            allowed = CHANGED / np.sqrt(len(self.sample))
            same = np.fmax(np.abs(mean - first_mean) / first_sd, np.log(sd / first_sd)) < allowed
            same &= sd > first_sd / 10  # a heavy tail's sd may rest on the points that were cut
            self._mean, self._sd = np.where(known, [first_mean, first_sd], [mean, sd])
        self.changed = known & (sd > 0) & ~same

    def constant(self, labels: list[str]) -> Array:
        """Tell which labels are those of constants of the posterior."""
        return np.isin(labels, self.labels[self.sample.scaling.sd == 0])

    def error_model(self, places: Array) -> ErrorModel:
        """Return the errors for the points at some ascending places."""
        if (key := places.tobytes()) not in self._models:
            z = self.sample.block(places, self._columns)
            self._models[key] = ErrorModel(z, self._imbalance(places), self.source)
        return self._models[key]

    def _imbalance(self, places: Array) -> Imbalance:
        """Only all the points, or the first of a nested order, are known to be balanced."""
        labels, count = np.sort(self.draws.get_index("draw")[places]), len(places)
        if not (self.record and self.n and np.array_equal(labels, np.arange(count))):
            return Imbalance()
        if count == self.n:
            return Imbalance.recorded(self.record)
        measurable = len(columns := self._columns) and (self.whole or "point_sd" in self.record)
        if count > self.n or not (measurable and records.is_nested(self.record)):
            return Imbalance()
        z = (self.sample.draws[np.ix_(places, columns)] - self._mean[columns]) / self._sd[columns]
        return Imbalance.recorded(self.record).of_first(z, self.n)

    def recorded_errors(self, labels: list[str], statistics: list[str]) -> Array | None:
        """Return the source's MCSEs in today's units, for a variable as `compact` chose it."""
        columns = self.labels.get_indexer_for(labels)
        if self.record is None or len(columns) != len(labels) or (columns < 0).any():
            return None
        if self.changed[columns].any() or (self._places[columns] < 0).any():
            return None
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
