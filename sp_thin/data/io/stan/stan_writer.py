"""Write draws as the Stan CSV that standalone generated quantities reads."""

import filecmp
import json
import os
import re
import shutil
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups, ticks_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.sample_stats import stored_statistic
from sp_thin.data.containers.var_names import is_numeric, sampled_names
from sp_thin.data.io.atomic import staged
from sp_thin.data.io.read import opened
from sp_thin.data.io.stan.column_names import SEED
from sp_thin.data.io.tables.variables import COMPLEX, split_name, stan_names
from sp_thin.numerics.matrix.rounding import CLOSE, precision_of, restored
from sp_thin.types import Array

# The file format's version: the oldest that CmdStanPy 2 accepts.
STAN_VERSION = {"major": "2", "minor": "37", "patch": "0"}
# The columns of Stan's NUTS, which its readers need, and their names in sample_stats.
SAMPLER = {
    "lp__": ("lp", "logp"),
    "accept_stat__": ("acceptance_rate",),
    "stepsize__": ("step_size",),
    "treedepth__": ("tree_depth", "depth"),
    "n_leapfrog__": ("n_steps",),
    "divergent__": ("diverging",),
    "energy__": ("energy",),
}
# Stan's default limit on the tree depth, against which readers count their warnings.
MAX_DEPTH = 10
# Sums and lengths are restored only if the values' relative error is above this.
EXACT = 1e-12


def config_path(path: Path) -> Path:
    """Return where CmdStanPy 2 looks for a CSV file's configuration."""
    return path.with_name(f"{path.stem}_config.json")


def to_stan_csv(compacted: Any, path: str | os.PathLike[str]) -> None:
    """Write the posterior as one chain of Stan CSV, for CmdStan, CmdStanPy and R.

    The file has Stan's column names and order at full precision. Sums and unit lengths that
    rounding broke are made exact in it. Sampler columns that the draws lack hold 0.
    `<stem>_config.json`, which CmdStanPy 2 wants, is written beside it. Both are replaced if they
    exist. Draws that did not come from Stan must list their variables in declaration order.

    Parameters
    ----------
    compacted : InferenceData, DataTree, Dataset or dict
    path : path ending in .csv
    """
    target = Path(path).expanduser()
    if target.suffix != ".csv":
        raise ValueError(f"{target} must end in .csv, or CmdStanPy will not load it.")
    with opened(compacted, "posterior") as groups:
        write_stan_csv(groups, "posterior", target)


def is_stan_name(name: str) -> bool:
    """Tell whether Stan could have a variable, or a tuple's slot, of this name."""
    return bool(re.fullmatch(r"[^\W\d]\w*(:\d+)*", name)) and not name.endswith("__")


def suits_stan(groups: Groups, group: str) -> bool:
    """Tell whether Stan CSV would keep every name and index of a group."""
    draws = groups.draws(group)
    from_stan = "stan" in str(draws.attrs.get("inference_library"))
    for name in sampled_names(draws):
        variable = draws.variables[name]
        if not (is_stan_name(str(name)) and is_numeric(variable)):
            return False
        if ":" in str(name) and "stan_columns" not in draws.attrs:
            return False
        if not all(_is_position(draws, dim, from_stan) for dim in variable.dims):
            return False
    return True


def _is_position(draws: xr.Dataset, dim: object, from_stan: bool) -> bool:
    """Tell whether a dim only counts. Stan's own arrays do, whatever words were added later."""
    ticks = ticks_of(draws, dim)
    if dim in SAMPLE_DIMS or tuple(ticks[:3]) == COMPLEX or not len(ticks):
        return True
    if ticks.dtype.kind not in "iu":
        return from_stan
    return ticks[0] in (0, 1) and bool((np.diff(ticks) == 1).all())


def require_stan_names(posterior: xr.Dataset, names: Iterable[Hashable]) -> None:
    """Refuse variables that Stan CSV cannot hold."""
    for key in names:
        if not is_numeric(posterior.variables[key]):
            raise ValueError(f"{key!r} is not a number for each draw; drop it to write Stan CSV.")
        if not is_stan_name(str(key)):
            raise ValueError(f"{key!r} is no Stan name; rename it, or write netCDF instead.")


def write_stan_csv(groups: Groups, group: str, target: Path) -> None:
    """Write draws and their config file, both or neither."""
    posterior = groups.draws(group)
    require_stan_names(posterior, sampled_names(posterior))
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    stored = {column: stored_statistic(groups, group, names) for column, names in SAMPLER.items()}
    lacking = [column for column, values in stored.items() if values is None]
    columns = {k: np.zeros(size) if values is None else values for k, values in stored.items()}
    columns |= _columns(posterior)
    model = re.sub(r"\W", "_", str(posterior.attrs.get("stan_model", "model")))
    # CmdStanPy 1 refuses a header without warmup.
    sample = {"num_samples": size, "num_warmup": 1000, "save_warmup": False, "thin": 1}
    depth = int(np.nanmax(columns["treedepth__"], initial=MAX_DEPTH))

    header = [f"stan_version_{part} = {number}" for part, number in STAN_VERSION.items()]
    header += [f"model = {model}", "method = sample", "  sample"]
    header += [f"    {key} = {int(value)}" for key, value in sample.items()]
    header += ["    algorithm = hmc", "      hmc", "        engine = nuts", "          nuts"]
    header += [f"            max_depth = {depth}", "        metric = unit_e", "id = 1"]
    header += ["random", f"  seed = {posterior.attrs[SEED]}"] if SEED in posterior.attrs else []
    adaptation = ["Adaptation terminated", "Step size = 1", "No free parameters for unit metric"]
    footer = ["", " Elapsed Time: 0 seconds (Warm-up)"]
    footer += [f"               0 seconds ({phase})" for phase in ("Sampling", "Total")] + [""]
    footer += ["Written by sp_thin. The rows are no Markov chain, so R-hat and ESS do not apply."]
    footer += ["The sampler's settings are placeholders, which readers of this format need."]
    footer += [f"So are the zeros under {' '.join(lacking)}."] * bool(lacking)
    nuts = {"value": "nuts", "nuts": {"max_depth": depth}}
    algorithm = {"value": "hmc", "hmc": {"engine": nuts, "metric": {"value": "unit_e"}}}
    config = {f"stan_{part}_version": number for part, number in STAN_VERSION.items()} | {
        "model_name": model,
        "method": {"value": "sample", "sample": sample | {"algorithm": algorithm}},
        "id": 1,
        "output": {"file": target.name},
    }
    with staged(config_path(target), target) as (config_draft, draft):
        config_draft.write_text(json.dumps(config, indent=2) + "\n", "utf-8", newline="\n")
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(f"# {line}\n" for line in header)
            file.write(",".join(columns) + "\n")
            file.writelines(f"# {line}\n" for line in adaptation)
            for row in np.column_stack(list(columns.values())):
                cells = (repr(value).removesuffix(".0") for value in row.tolist())
                file.write(",".join(cells) + "\n")
            file.writelines(f"# {line}\n" for line in footer)
        # Its time tells `estimate` whether generated quantities were run on these very rows.
        if target.is_file() and filecmp.cmp(target, draft, shallow=False):
            shutil.copystat(target, draft)


def _columns(posterior: xr.Dataset) -> dict[str, Array]:
    """Return the values under each Stan column name, in Stan's order."""
    known: dict[str, list[str]] = {}
    order = str(posterior.attrs.get("stan_columns", "")).split(",")
    for column in order:
        known.setdefault(split_name(column)[0], []).append(column)

    columns = {}
    for key in sampled_names(posterior):
        name, variable = str(key), posterior.variables[key]
        variable = variable.transpose(*SAMPLE_DIMS, ...)
        values = variable.values.reshape(variable.shape[0] * variable.shape[1], *variable.shape[2:])
        if values.dtype.kind == "f" and values.size and (error := precision_of(values)) > EXACT:
            values = restored(values.astype(np.float64), close=min(error, CLOSE))
        is_complex = tuple(ticks_of(posterior, variable.dims[-1])[:3]) == COMPLEX
        if values.dtype.kind == "c":
            values, is_complex = np.stack([values.real, values.imag], axis=-1), True
        if ":" not in name:
            names = stan_names(name, values.shape[1 : values.ndim - is_complex], is_complex)
        elif len(names := known.get(name, [])) != values[0].size:
            raise ValueError(
                f"{name!r} is part of a tuple whose layout is lost; read it from Stan CSV again."
            )
        for column in names:
            at = [COMPLEX.index(k) if k in COMPLEX else int(k) - 1 for k in split_name(column)[1]]
            columns[column] = np.moveaxis(values, 0, -1)[tuple(at)].astype(np.float64)
    if not columns:
        raise ValueError("The posterior has no values to write.")
    return {name: columns[name] for name in [*order, *columns] if name in columns}
