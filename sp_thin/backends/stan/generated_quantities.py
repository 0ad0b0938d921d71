"""Predictions from a CmdStanPy model: its generated quantities, run at the points."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.backends.prediction import Asked, Scenario
from sp_thin.backends.stan.program import StanProgram
from sp_thin.data.containers.container import Groups, ticks_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import names_as_asked
from sp_thin.data.io.read import opened
from sp_thin.data.io.stan.column_names import declared_name, stored_columns
from sp_thin.data.io.stan.stan_writer import write_stan_csv
from sp_thin.runtime.exceptions import listed, printable

# The groups whose labels a prediction of the same name and shape takes. New cases have their own.
LABELLED = {
    "posterior_predictive": ("posterior_predictive", "posterior", "log_likelihood"),
    "predictions": ("predictions",),
}
# Stan prints every bit of a double with so many digits.
DIGITS = 17


def from_stan(result: Groups, model: Any, program: StanProgram, asked: Asked) -> list[Scenario]:
    """Return the generated quantities under each set of Stan's data, all by one seed."""
    draws, names = result.draws("posterior", "The result"), asked.names
    tables = [_scenario_data(asked.data, changes) for changes in asked.scenarios or [None]]
    if not program.generated:
        raise ValueError("The model has no generated quantities. Add a block of what to predict.")
    if cause := program.mismatch_of_parameters(draws):
        raise ValueError(
            f"The model is not that of the result: {cause}. Give a program with the same "
            "parameters block, and compact with every parameter."
        )
    if unknown := [name for name in names or () if name not in program.generated]:
        raise ValueError(
            f"var_names: the model does not generate {listed(unknown)}, only "
            f"{listed(program.generated)}."
        )
    parameters, each = draws[program.parameters_in(draws.data_vars)], []
    # The file's own order is needed within a tuple, and the program's order between the variables.
    header = stored_columns(draws)
    parameters.attrs = {"stan_columns": ",".join(map(str, program.parameters_in(header)))}
    with TemporaryDirectory(prefix="sp_thin") as folder:
        write_stan_csv(Groups({"posterior": parameters}), "posterior", Path(folder, "points.csv"))
        for data in tables:
            values = _run(model, data, Path(folder, "points.csv"), asked.seed)
            chosen = names and [k for k in names if k in map(declared_name, values.data_vars)]
            values = values[names_as_asked(values.data_vars, chosen, None)]
            each.append(Scenario.done(_labelled(_typed(values, program), result, asked.group)))
    return each


def _scenario_data(data: Any, changes: Any) -> Any:
    """Return the data of one scenario, which may give only the entries of `data` that differ."""
    if data is None or changes is None:
        return data if changes is None else changes
    if not (isinstance(data, Mapping) and isinstance(changes, Mapping)):
        raise TypeError("Beside scenarios, data and each scenario must be dicts of Stan's data.")
    if unknown := [name for name in changes if name not in data]:
        raise ValueError(f"A scenario changes {listed(unknown)}, which data lacks. Add it there.")
    return {**data, **changes}


def _run(model: Any, data: Any, points: Path, seed: int) -> xr.Dataset:
    with TemporaryDirectory(dir=points.parent) as folder, _unlogged():
        try:
            fit = model.generate_quantities(
                data, [str(points)], seed=seed, gq_output_dir=folder, sig_figs=DIGITS
            )
        except (RuntimeError, ValueError):
            if not (console := next(Path(folder).glob("*.txt"), None)):  # Stan never ran
                raise
            advice = " Pass the program's data in data=." * (data is None)
            raise ValueError(f"Stan stopped: {_complaint(console)}.{advice}") from None
        with opened(fit, "posterior") as groups:
            return groups.datasets["posterior"]


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence CmdStanPy, whose lines on chains and temporary files would only mislead."""
    logger = logging.getLogger("cmdstanpy")
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was


def _complaint(console: Path) -> str:
    """Return the first error among Stan's messages, or else the last that it wrote."""
    lines = console.read_text("utf-8", "replace").strip().splitlines() or ["it gave no reason"]
    first = next((line for line in lines if line.startswith(("Exception", "Error"))), lines[-1])
    return printable(re.sub(r"^(Exception: )+", "", first).strip().rstrip("."))


def _typed(values: xr.Dataset, program: StanProgram) -> xr.Dataset:
    whole = [
        name
        for name in map(str, values.data_vars)
        if program.generated[declared_name(name)]["type"] == "int"
    ]
    return values.assign({name: values[name].astype(np.int64) for name in whole})


def _labelled(values: xr.Dataset, result: Groups, group: str) -> Groups:
    """Return the rows as the result's chains and draws, with the dims that it has for them."""
    draws, arrays = result.draws("posterior"), {}
    coords = {dim: ticks_of(draws, dim) for dim in SAMPLE_DIMS}
    stored = [result.datasets[name] for name in LABELLED[group] if name in result.datasets]
    for name, array in values.data_vars.items():
        alike = (
            dataset[name].transpose(*SAMPLE_DIMS, ...)
            for dataset in stored
            if name in dataset.data_vars and set(SAMPLE_DIMS) <= set(dataset[name].dims)
        )
        like = next((other for other in alike if other.shape[2:] == array.shape[2:]), array)
        labels = {dim: like[dim].values for dim in like.dims[2:] if dim in like.coords}
        grid = array.values.reshape(*map(len, coords.values()), *array.shape[2:])
        arrays[name] = xr.DataArray(grid, coords | labels, like.dims)
    dataset = xr.Dataset(arrays, attrs={"inference_library": "cmdstan"})
    datasets = {group: dataset}
    if group == "posterior_predictive" and "log_lik" in dataset:
        datasets["log_likelihood"] = dataset[["log_lik"]].copy(deep=True)
    return Groups(datasets, kind=result.kind)
