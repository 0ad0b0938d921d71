"""`estimate`: the user's own answer from a result, with its Monte Carlo error."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.diagnostics import record as records
from sp_thin.diagnostics.error_bars import FITTED_POINTS, ErrorBars
from sp_thin.diagnostics.error_parts import Floors, SourceError, floors_of, places_of
from sp_thin.diagnostics.outputs import outputs_of
from sp_thin.io.read import opened
from sp_thin.posterior.container import Groups
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.selection import is_numeric, sampled_names
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.threads import team
from sp_thin.sample.mixing import BAD_R_HAT
from sp_thin.sample.sample import Sample
from sp_thin.sample.variable import some_columns
from sp_thin.types import Array

# The parameters that outputs are regressed on, at most.
COLUMNS = 2000


def estimate(
    compacted: Any, outputs: Any = None, *, quantiles: Sequence[float] = (0.05, 0.95)
) -> pd.DataFrame:
    """Return the posterior mean, sd and quantiles of outputs at the points, with their errors.

    Parameters
    ----------
    compacted : InferenceData, DataTree or path
        A result of `compact`. The source is not needed.
    outputs : array_like, DataArray, Dataset, CmdStanGQ, dict of these, or str, optional
        What was computed at the points: by default the posterior itself. An array has a row for
        each of the first k points. Labelled outputs are matched by their `draw` labels, and their
        chains are repeated runs at the same points. A str names a group of the result.
    quantiles : sequence of float
        The probability levels.

    Returns
    -------
    DataFrame
        A row for each element, with the columns mean, sd, q5, q95, then each one's Monte Carlo
        standard error (mcse_mean and so on), which includes the source's own. The last column,
        ess, is how many independent draws would give the mean as accurately.

    Examples
    --------
    >>> from sp_thin import compact
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> small = compact(draws, n=100, random_seed=1)
    >>> risk = np.tanh(small.posterior["mu"].values[0])
    >>> bool(estimate(small, {"risk": risk}).loc["risk", "ess"] > 1000)
    True
    """
    levels = _levels(quantiles)
    names = ["mean", "sd", *(f"q{100 * level:g}" for level in levels)]
    with opened(compacted, "posterior") as result, team():
        record = records.stored_record(result) if records.GROUP in result.datasets else None
        points = _Points(result, record)
        found = outputs_of(
            points.posterior() if outputs is None else outputs,
            result,
            points.group,
            outputs is not None,
        )
        tables = []
        for own in found:
            bars = points.error_bars(own.points)
            known = points.known_errors(own.labels, names) if outputs is None else None
            tables.append(
                bars.table(own.values, levels, known if bars.floors != Floors() else None)
            )
    labels = [label for own in found for label in own.labels]
    columns = [*names, *(f"mcse_{name}" for name in names), "ess"]
    return pd.DataFrame(np.concatenate(tables), labels, columns)


def _levels(quantiles: Any) -> Array:
    try:
        levels = np.array(quantiles, np.float64).ravel()
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not ((levels > 0) & (levels < 1)).all() or len(np.unique(levels)) < len(levels):
        raise ValueError(
            f"quantiles must be distinct levels between 0 and 1, such as (0.05, 0.95), not "
            f"{quantiles!r}."
        )
    return levels


class _Points:
    """What a result says of the errors of averages over its points."""

    def __init__(self, result: Groups, record: xr.Dataset | None) -> None:
        self.record, self.group = record, record.attrs["group"] if record else "posterior"
        self.draws = draws = result.draws(self.group, "The result")
        if draws.sizes["chain"] > 1:
            raise ValueError(
                f"These are {draws.sizes['chain']} chains, and so no result of compact. Compact "
                "them first, or use az.summary."
            )
        numeric = [name for name in draws.data_vars if is_numeric(draws.variables[name])]
        chosen = set(json.loads(record.attrs["var_names"])) if record else set()
        layout = Layout(draws, [name for name in numeric if str(name) in chosen] or numeric)
        self.chosen = set(layout.labels()) if chosen & set(map(str, numeric)) else set()
        sample = Sample.of(np.nan_to_num(layout.matrix(), posinf=0, neginf=0))
        columns = some_columns(list(layout.variables.values()), sample.varying, COLUMNS)
        self.z = sample.block(np.arange(len(sample)), columns)
        self.n = record and records.measured_points(result, record)
        self.source, self._bars = None, dict[bytes, ErrorBars]()
        if record and "caution" in record.attrs:
            warn(
                f"{record.attrs['caution']}. What is computed from these points may be biased, "
                "which no MCSE shows. Compact with method='draws'."
            )
        if record is None:
            warn(
                "There is no record of how these points were made, so the MCSE is that of as many "
                "independent draws: it leaves out the source's own error, and what the points "
                "gain. Compact with record=True, and save as netCDF or Zarr."
            )
        elif "mcse_mean" not in record:
            warn(
                "This result was made with diagnostics=False, so the MCSE leaves out the source's "
                "own error, and is too small. Compact again with diagnostics."
            )
        else:
            labels = np.array(layout.labels(), object)[columns].tolist()
            self.source = SourceError.of(record, labels, sample.draws[:, columns].astype(float))
            if (r_hat := np.nan_to_num(record["r_hat"].values).max()) > BAD_R_HAT:
                warn(
                    f"The source's R-hat is up to {r_hat:.2f}, so its own error may be larger than "
                    "any MCSE can show. Sample for longer or reparameterize first."
                )

    def posterior(self) -> xr.Dataset:
        """Return the variables that have a number at each point."""
        names = sampled_names(self.draws)
        if others := [name for name in names if not is_numeric(self.draws.variables[name])]:
            warn(f"There is no row for {listed(others)}, which holds no number at each point.")
        return self.draws.drop_vars(others)

    def error_bars(self, places: Array) -> ErrorBars:
        """Return the errors for the points at some ascending places."""
        if (key := places.tobytes()) not in self._bars:
            labels = self.draws.get_index("draw")[places].values
            order = np.argsort(labels)
            floors, count = Floors(), len(places)
            if self.record and np.array_equal(labels[order], np.arange(count)):
                n = self.n or 4 * count
                if count == n or (count < n and records.is_nested(self.record)):
                    floors = floors_of(self.record, self.z[places[:FITTED_POINTS]], count, n)
            size = self.record["source_draws"].item() if self.record else np.inf
            self._bars[key] = ErrorBars(self.z[places], floors, self.source, size)
        return self._bars[key]

    def known_errors(self, labels: list[str], statistics: list[str]) -> Array | None:
        """Return the source's recorded errors for a variable that the points were chosen for."""
        if self.record is None or not self.chosen.issuperset(labels):
            return None
        known = np.full((len(labels), len(statistics)), np.nan)
        for column, name in enumerate(statistics):
            if (stored := self.record.get(f"mcse_{name}")) is not None:
                places = places_of(self.record, labels)
                known[:, column] = np.where(places >= 0, stored.values[places], np.nan)
        return known
