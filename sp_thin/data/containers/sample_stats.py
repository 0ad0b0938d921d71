"""The stored log density and log-likelihood, whose averages balanced draws also match."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.layout import as_columns
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import tied_groups, tied_rows
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# The names of the log density in sample_stats: ArviZ's, nutpie's, NumPyro's negative, and Turing's.
LOG_DENSITIES = ("lp", "logp", "potential_energy", "log_density", "logjoint", "log_p")
# The flag of a divergent transition: ArviZ's, which PyMC, nutpie and NumPyro use, Stan's, Turing's.
DIVERGENCES = ("diverging", "divergent", "divergent__", "n_divergent", "numerical_error")
# A log-likelihood is read only up to this size, so that a wide one costs no more than its rows in
# the result do. It is read a slice of this size at a time.
READ_BYTES, SLICE_BYTES = 2**27, 2**22
# A few hundred draws cannot stand for rarer, larger importance ratios than this.
MAX_RATIO = 50.0


def without_warmup(groups: Groups, group: str) -> Groups:
    """Cut from `sample_stats` the warmup rows that `az.from_cmdstanpy` leaves before the draws.

    They are known by their number, and by a step size that settles just after them.
    """
    stats, size = groups.datasets.get("sample_stats"), groups.draws(group).sizes["draw"]
    if stats is None or "step_size" not in stats or stats["step_size"].dims != SAMPLE_DIMS:
        return groups
    if stats.sizes["draw"] <= size or "sample_stats" not in tied_groups(groups.datasets, group):
        return groups
    steps = stats["step_size"].values
    is_settled = (steps == steps[:, -1:]).all(axis=0)
    if is_settled[-size - 1] or not is_settled[-size:].all():
        return groups
    cut = stats.isel(draw=slice(-size, None)).assign_coords(draw=stats["draw"].values[:size])
    return replace(groups, datasets=groups.datasets | {"sample_stats": cut})


def log_density(groups: Groups, group: str, rows: Array | slice = slice(None)) -> Array | None:
    """Return the log density of some stored rows, by default all, if there is one."""
    stored = stored_statistic(groups, group, LOG_DENSITIES)
    return None if stored is None else stored[rows]


def stored_statistic(groups: Groups, group: str, names: Sequence[str]) -> Array | None:
    """Return for each stored row the first of these sampler statistics that there is."""
    for stats, at in _matched(groups, group, "sample_stats"):
        for name in filter(stats.variables.__contains__, names):
            variable = stats.variables[name]
            if set(variable.dims) == set(SAMPLE_DIMS) and variable.dtype.kind in "biuf":
                return variable.transpose(*SAMPLE_DIMS).values.ravel()[at].astype(np.float64)
    return None


def divergent(groups: Groups, group: str, rows: KeptRows) -> Array | None:
    """Tell which of the kept draws diverged, if the sampler says."""
    for stats, at in _matched(groups, group, "sample_stats"):
        for variable in (stats.variables[name] for name in DIVERGENCES if name in stats):
            if set(SAMPLE_DIMS) <= set(variable.dims) and variable.dtype.kind in "biuf":
                # With several Hamiltonian steps, PyMC gives each a place along a further dim.
                flags = (as_columns(variable.transpose(*SAMPLE_DIMS, ...).values) > 0).any(axis=2)
                return rows.take(flags.ravel()[at])
    return None


def auxiliary_values(
    groups: Groups, group: str, rows: Array, density: Array | None
) -> Array | None:
    """Return (row, variable) auxiliary values for the stored `rows`, or None if there is none.

    A model's own log `density` at those rows replaces the stored one.
    """
    stored = log_density(groups, group) if density is None else None
    auxiliary = [] if stored is None else [stored]
    for dataset, at in _matched(groups, group, "log_likelihood"):
        variables = [
            variable
            for variable in dataset.data_vars.variables.values()
            if set(SAMPLE_DIMS) <= set(variable.dims) and _real(variable) and variable.size
        ]
        if variables and sum(v.nbytes for v in variables) <= READ_BYTES:
            auxiliary += list(
                np.sum([_summaries(variable) for variable in variables], axis=0)[:, at]
            )
    finite = [values[rows] for values in auxiliary if np.isfinite(values[rows]).all()]
    finite = finite if density is None else [density, *finite]
    return np.column_stack(finite) if finite else None


def _real(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "iuf"


def _matched(groups: Groups, group: str, kind: str) -> Iterator[tuple[xr.Dataset, Array]]:
    """Yield the tied groups of one kind, each with where it keeps the rows of `group`.

    What a table left on disk is too large to be worth reading for this.
    """
    for name in tied_groups(groups.datasets, group):
        if name.startswith(kind) and (at := tied_rows(groups, name, group)) is not None:
            yield groups.stored(name)[0].drop_vars(groups.unread(name), errors="ignore"), at


@np.errstate(all="ignore")
def _summaries(pointwise: xr.Variable) -> Array:
    """Return (2, draw): the summed log-likelihood, and each draw's influence on the loo estimate.

    Leave-one-out averages 1 / likelihood for each observation. To first order its error is that of
    the mean of these ratios, each over its own mean, summed over the observations.
    """
    chains, draws = (pointwise.sizes[dim] for dim in SAMPLE_DIMS)
    parts = slices(draws, SLICE_BYTES // (pointwise.nbytes // draws))

    def read(part: slice) -> Array:
        values = pointwise.isel(draw=part).compute().transpose(*SAMPLE_DIMS, ...).values
        return as_columns(values).astype(np.float64)

    summaries = np.full((2, chains, draws), np.nan)
    center, total = None, 0.0
    for part in parts:
        values = read(part)
        center = values.mean(axis=(0, 1)) if center is None else center
        if not np.isfinite(center).all():
            return summaries.reshape(2, -1)
        summaries[0, :, part] = values.sum(axis=2)
        total += np.exp(np.minimum(center - values, 50)).sum(axis=(0, 1))
    for part in parts:
        ratios = np.exp(np.minimum(center - read(part), 50)) * (chains * draws / total)
        summaries[1, :, part] = np.minimum(ratios, MAX_RATIO).sum(axis=2)
    return summaries.reshape(2, -1)
