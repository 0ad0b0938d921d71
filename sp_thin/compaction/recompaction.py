"""Carry the first source's counts and errors over to a result that is compacted again."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.data import record as records
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.tied_groups import SOURCE_COORDS
from sp_thin.data.record import KINDS
from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.thinning_error import Baseline
from sp_thin.estimation.points import Points
from sp_thin.estimation.statistics import Levels
from sp_thin.numerics.matrix.quantiles import TAILS
from sp_thin.runtime.exceptions import warn
from sp_thin.types import Array

KEPT_ATTRS = ("rows", "divergences", "caution", "gradients")
DROPPED = ("groups_dropped", "variables_dropped")
COMPUTED = ("groups_computed_anew", "variables_computed_anew")


class EarlierResult(NamedTuple):
    """An earlier result, whose points are now the draws."""

    record: xr.Dataset
    points: Points

    @classmethod
    def of(cls, groups: Groups, group: str) -> "EarlierResult | None":
        """Return the earlier result, or None if `group` does not hold the points of one."""
        record = groups.datasets.get(records.GROUP)
        if record is None or record.attrs.get("group") != group:
            return None
        if "format_version" not in record.attrs or groups.draws(group).sizes["chain"] > 1:
            return None
        points = Points(groups)
        if not points.measured:
            warn(
                "These are the points of a result that was made with diagnostics=False, so its "
                "source's error is unknown, and nothing is measured. Compact that source instead."
            )
        return cls(records.stored_record(groups), points)

    def unseen_errors(self) -> Array | None:
        """Return the points' errors against the posterior, for each kind of held-out function."""
        if self.points.source is None:
            return None
        errors = np.full(len(KINDS), 1 / len(self.points.sample) + self.points.source.other)
        if "unseen_worth" in self.record and self.points.whole and not self.points.changed.any():
            known = self.record["unseen_worth"].to_series().reindex(KINDS).to_numpy()
            errors = np.where(np.isnan(known), errors, 1 / known)
        return errors

    def source_labels(self, rows: Array) -> dict[str, Array]:
        """Return the first source's labels of some of the points, if the record has them."""
        if self.points.origins is None:
            return {}
        origins = self.points.origins[rows]
        names = filter(SOURCE_COORDS.fullmatch, map(str, self.record.variables))
        return {name: self.record[name].values[origins] for name in names}

    def inverse_ess(self, values: Array) -> Array:
        """Return 1 / ESS for the mean and the sd of each row of (element, point) values."""
        model = self.points.error_model(np.arange(len(self.points.sample)))
        return model.inverse_ess(values)[:, :2].clip(1e-300)

    def baseline(self, new: Baseline, source: Source) -> Baseline:
        """Return the baseline with the errors and the R-hat of the first source."""
        sample, labels = source.sample, np.array(source.layout.labels(), object)
        labels, values = labels[sample.varying].tolist(), source.layout.matrix()[:, sample.varying]
        model = self.points.error_model(np.arange(len(self.points.sample)))
        recorded = self.points.recorded_errors(labels, ["mean", "sd", "q5", "q95"])
        # The recorded errors are added as they are: `estimate` allows for their bias once, later.
        bare = None if recorded is None else 0 * recorded
        table = model.estimates(values[None].astype(np.float64), Levels(TAILS), bare).table
        errors = np.hypot(table[:, 4:8], 0 if recorded is None else np.nan_to_num(recorded))
        mcse = errors[:, [0, 1, 1, 2, 3]] * [1, 1, 2, 1, 1] / table[:, 1:2]
        places = records.places_of(self.record, labels)
        mixing = {
            name: np.where(places >= 0, self.record[name].values[places], getattr(new, name))
            for name in ("r_hat", "ess_bulk", "ess_tail")
        }
        # New weights have an error of their own, which the points' balance does not reach.
        mcse = mcse if source.weights is None else np.hypot(mcse, new.mcse)
        return new._replace(mcse=mcse, **mixing)

    def carried_into(self, record: xr.Dataset) -> xr.Dataset:
        """Return the new record with the first source's counts, divergences and cautions."""
        names = [k for k in ("source_chains", "source_draws") if k in self.record]
        attrs = {k: self.record.attrs[k] for k in KEPT_ATTRS if k in self.record.attrs}
        if record.attrs["method"] == "draws":  # which are rows of the earlier groups
            attrs |= {k: self.record.attrs[k] for k in COMPUTED if k in self.record.attrs}
        for key in filter(self.record.attrs.__contains__, DROPPED):
            lists = (json.loads(held.attrs.get(key, "[]")) for held in (self.record, record))
            attrs[key] = json.dumps([*dict.fromkeys(name for some in lists for name in some)])
        attrs["earlier_points"] = len(self.points.sample)
        return record.assign({k: self.record[k] for k in names}).assign_attrs(attrs)
