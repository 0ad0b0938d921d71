"""`estimate`: the user's own answer from a result, with its Monte Carlo error."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import is_numeric, names_as_asked, sampled_names
from sp_thin.data.io.read import opened
from sp_thin.estimation.cautions import TailCautions, warn_of_result
from sp_thin.estimation.emulation import Emulation
from sp_thin.estimation.outputs import Outputs, outputs_of
from sp_thin.estimation.point_balance import Imbalance
from sp_thin.estimation.points import Points
from sp_thin.estimation.source_draws import source_draws
from sp_thin.estimation.statistics import UNSEEN_EVENT, Levels
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.threads import team
from sp_thin.types import Array, VarNames


def estimate(
    compacted: Any,
    outputs: Any = None,
    *,
    quantiles: Sequence[float] = (0.05, 0.95),
    hdi: float | None = None,
    above: float | Sequence[float] = (),
    source: Any = None,
    var_names: VarNames = None,
    filter_vars: str | None = None,
) -> pd.DataFrame:
    """Return the posterior mean, sd, quantiles and chances of outputs, with their errors.

    Parameters
    ----------
    compacted : InferenceData, DataTree or path
        A result of `compact`.
    outputs : array_like, DataArray, Dataset, CmdStanGQ, dict of these, or str, optional
        What was computed at the points: by default the posterior itself. An array has a row for
        each of the first k points. Labelled outputs are matched by their `draw` labels, and their
        chains are repeated runs at the same points. A str names a group of the result.
    quantiles : sequence of float
        The probability levels.
    hdi : float, optional
        The probability, such as 0.94, of a highest density interval: the shortest one that holds
        that much.
    above : float or sequence of float
        Thresholds. Each adds the chance that an output lies strictly above it.
    source : anything that `compact` takes, optional
        The draws that were compacted. An emulator then learns each output from the points, and is
        evaluated at all the draws. That makes the quantiles, HDIs and chances of smooth outputs
        about as accurate as the whole chain's.
    var_names : str or list of str, optional
        The variables of the posterior, or of `outputs`, to report. A leading ~ excludes one.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as names, substrings or regular expressions.

    Returns
    -------
    DataFrame
        A row for each element, with the columns mean, sd, q5 and q95, with `hdi` also hdi_low
        and hdi_high, and with `above` also p_above_0 and the like. Then comes each one's Monte
        Carlo standard error (mcse_mean and so on), which includes the source's own. The last
        column, ess, is how many independent draws would give the mean as accurately. An MCSE that
        is known to be untrue is NaN, and a warning says why.

    Warns
    -----
    SpThinWarning
        If an output's tail is too heavy for an error bar or a quantile lies beyond the points, and
        if the source has divergences or has not mixed.

    Examples
    --------
    >>> from sp_thin import compact
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> small = compact(draws, n=100, random_seed=1)
    >>> risk = np.tanh(small.posterior["mu"].values[0])
    >>> bool(estimate(small, {"risk": risk}).loc["risk", "ess"] > 1000)
    True
    """
    wanted = Levels(_levels(quantiles), _mass(hdi), _thresholds(above))
    names = wanted.names()
    with opened(compacted, "posterior") as result, team():
        points = Points(result)
        warn_of_result(points)
        if outputs is None:
            posterior = _posterior(points.draws, var_names, filter_vars)
            variables = _by_record(outputs_of(posterior, result, points.group, True), points)
        else:
            variables = outputs_of(outputs, result, points.group, False, var_names, filter_vars)
        cautions, tables, emulation = TailCautions(wanted), [], None
        if source is not None:
            count = sum(len(part.labels) for part in variables)
            emulation = Emulation(source_draws(source, compacted, points, count), wanted)
        for part in variables:
            model, recorded = points.error_model(part.points), None
            if outputs is None and model.imbalance != Imbalance():
                recorded = points.recorded_errors(part.labels, names)
            estimates = model.estimates(part.values, wanted, recorded, part.measured)
            exact = np.full(len(part.labels), recorded is not None)
            exact |= (estimates.table[:, 1] == 0) & (
                outputs is None or points.constant(part.labels)
            )
            table = _with_unseen_events(estimates.table, part, exact)
            table = emulation.revised(table, part, model) if emulation else table
            table[exact & (table[:, 1] == 0), 2 * len(names) - len(wanted.thresholds) : -1] = 0
            untrue = cautions.add(part, estimates, exact)
            table[:, len(names) :][np.c_[untrue, untrue[:, 0]]] = np.nan  # the mean's ESS too
            tables.append(table)
        cautions.warn()
    labels = [label for part in variables for label in part.labels]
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


def _thresholds(above: Any) -> Array:
    try:
        thresholds = np.array(() if above is None else above, np.float64).ravel() + 0.0  # no -0
    except (TypeError, ValueError):
        thresholds = np.array([np.nan])
    if not np.isfinite(thresholds).all() or len({f"{x:g}" for x in thresholds}) < len(thresholds):
        raise ValueError(
            "above must be finite thresholds that differ in their first six digits, such as "
            f"(0, 2.5), not {above!r}."
        )
    return thresholds


def _mass(hdi: Any) -> float | None:
    if hdi is not None and not (isinstance(hdi, numbers.Real) and 0 < float(hdi) < 1):
        raise ValueError(f"hdi must be a probability between 0 and 1, such as 0.94, not {hdi!r}.")
    return None if hdi is None else float(hdi)


def _posterior(draws: xr.Dataset, var_names: VarNames, filter_vars: str | None) -> xr.Dataset:
    """Return the chosen variables that have a number at each point."""

    def has_gaps(variable: xr.Variable) -> bool:
        """Tell whether values are missing, other than in cells that are NaN at every point."""
        if np.isfinite(variable.values).all():
            return False
        values = variable.transpose(*SAMPLE_DIMS, ...).values
        is_unused = np.isnan(values).all(axis=(0, 1)) & (variable.ndim > 2)
        return not (np.isfinite(values) | is_unused).all()

    names = names_as_asked(sampled_names(draws), var_names, filter_vars)
    variables = {name: draws.variables[name] for name in names}
    others = [
        name
        for name, variable in variables.items()
        if not is_numeric(variable) or has_gaps(variable)
    ]
    if others:
        warn(f"There is no row for {listed(others)}, which holds no number at each point.")
    return draws[names].drop_vars(others)


def _by_record(parts: list[Outputs], points: Points) -> list[Outputs]:
    """Cut the posterior where the record starts or ceases to hold its errors."""
    cut = []
    for part in parts:
        edges = 1 + np.flatnonzero(np.diff(points.is_recorded(part.labels)))
        cut += [part.part(run) for run in np.split(np.arange(len(part.labels)), edges)]
    return cut


def _with_unseen_events(table: Array, part: Outputs, exact: Array) -> Array:
    """Give a constant boolean or count the MCSE of an event that no point shows."""
    unseen, n = (part.events | part.counts) & ~exact & (table[:, 1] == 0), part.values.shape[1]
    first = table.shape[1] // 2
    table[unseen, first], table[unseen, first + 1] = UNSEEN_EVENT / n, n**-0.5
    return table
