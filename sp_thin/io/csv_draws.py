"""Stan CSV files, plain tables and CmdStanPy fits as groups."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.io.chains import ChainTable, split_chains
from sp_thin.io.columns import Placed, place_columns
from sp_thin.io.stan_rows import draw_rows, settings_of
from sp_thin.io.text import read_table
from sp_thin.posterior.container import SAMPLE_DIMS, Groups
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

# ArviZ's names and types for Stan's sampler columns. The others only lose their underscores.
SAMPLER_COLUMNS: dict[str, tuple[str, type]] = {
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
}
# PyMC's transformed variables end in two underscores too, and are no sampler columns.
_TRANSFORMS = ("_log__", "_logodds__", "_interval__", "_simplex__", "_ordered__")


def read_csv(paths: Sequence[Path]) -> Groups:
    """Read CSV files, each of one or more chains."""
    chains, attrs = [], {}
    for path in paths:
        table = read_table(path)
        chains += split_chains(draw_rows(table, path), path)
        if "stan_version_major" in (settings := settings_of(table)):
            attrs = {"inference_library": "cmdstan", "stan_model": settings.get("model", "model")}
    return _grouped(chains, attrs)


def read_fit(fit: Any) -> Groups:
    """Read a CmdStanPy fit from its files: `az.from_cmdstanpy` drops or misaligns parts."""
    holder = getattr(fit, "runset", None) or getattr(fit, "_runset", fit)  # 1.x has a run set
    paths = [Path(path) for path in getattr(holder, "csv_files", None) or [fit.csv_file]]
    if all(path.exists() for path in paths) or not hasattr(fit, "draws"):
        return read_csv(paths)
    # An unpickled fit has outlived its temporary files, and holds the draws itself.
    draws = fit.draws().reshape(-1, len(paths), len(fit.column_names))
    frames = [
        pd.DataFrame(draws[:, chain], columns=fit.column_names) for chain in range(len(paths))
    ]
    return _grouped(list(map(ChainTable, paths, frames)), {"inference_library": "cmdstan"})


def _grouped(chains: Sequence[ChainTable], attrs: Mapping[str, str]) -> Groups:
    first = chains[0]
    names = [str(name) for name in first.frame]
    for other in chains[1:]:
        if different := sorted(set(names) ^ set(map(str, other.frame))):
            raise ValueError(
                f"{first.path} and {other.path} have different columns ({listed(different)}); "
                "give chains of one model."
            )
        if len(other.frame) != len(first.frame):
            raise ValueError(
                f"The chains have different lengths: {len(first.frame)} draws in {first.path} and "
                f"{len(other.frame)} in {other.path}. Cut them to one length."
            )
    values = np.stack([chain.frame[names].to_numpy(np.float64) for chain in chains])
    labels = [chain.label for chain in chains]
    own_chains = None not in labels and len(set(labels)) == len(labels)
    own_draws = first.draws is not None and all(np.all(c.draws == first.draws) for c in chains)
    coords = {
        "chain": labels if own_chains else np.arange(len(chains)),
        "draw": first.draws if own_draws else np.arange(values.shape[1]),
    }

    sampler = [name for name in names if name.endswith("__") and not name.endswith(_TRANSFORMS)]
    parameters = {k: v for k, v in place_columns(names).items() if k not in sampler}
    if not parameters:
        raise ValueError(
            f"{first.path} has no columns of parameters, only {listed(names) or 'counters'}."
        )
    posterior = _dataset(values, parameters, coords).assign_attrs(attrs)
    datasets = {"posterior": posterior}
    if attrs:  # Zarr forgets the order of variables, and a tuple's slots interleave
        posterior.attrs["stan_columns"] = ",".join(name for name in names if name not in sampler)
    if "log_lik" in posterior:
        datasets["log_likelihood"] = posterior[["log_lik"]].drop_attrs(deep=False)
    if sampler:
        stats: dict[str, Any] = {}
        for column in sampler:
            name, kind = SAMPLER_COLUMNS.get(column, (column.removesuffix("__"), float))
            own = values[:, :, names.index(column)]
            stats[name] = (SAMPLE_DIMS, own.astype(kind if np.isfinite(own).all() else float))
        datasets["sample_stats"] = xr.Dataset(stats, coords)
    return Groups(datasets)


def _dataset(values: Array, placed: Mapping[str, Placed], coords: Mapping[str, Any]) -> xr.Dataset:
    variables, coords = {}, dict(coords)
    for name, (columns, labels) in placed.items():
        dims = [f"{name}_dim_{axis}" for axis in range(len(labels))]
        variables[name] = ((*SAMPLE_DIMS, *dims), values[:, :, columns])
        coords.update(zip(dims, labels, strict=True))
    return xr.Dataset(variables, coords)
