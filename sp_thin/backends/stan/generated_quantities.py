"""Predictions from a CmdStanPy model: its generated quantities, run at the points."""

import logging
import re
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from sp_thin.backends.prediction import Asked, Scenario, unshared
from sp_thin.backends.stan.own_noise import (
    FEW_REPEATS,
    PROBE,
    REPEATS,
    keep_their_order,
    noisy_variables,
    with_probe,
)
from sp_thin.backends.stan.program import StanProgram, has_random_data
from sp_thin.data.containers.container import Groups, ticks_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import names_as_asked
from sp_thin.data.io.read import opened
from sp_thin.data.io.stan.column_names import SEED, declared_name, stored_columns
from sp_thin.data.io.stan.stan_writer import write_stan_csv
from sp_thin.data.io.tables.variables import split_name
from sp_thin.runtime.exceptions import listed, printable
from sp_thin.types import Array

# The groups whose labels a prediction of the same name and shape takes. New cases have their own.
LABELLED = {
    "posterior_predictive": ("posterior_predictive", "posterior", "log_likelihood"),
    "predictions": ("predictions",),
}
# Stan prints every bit of a double with so many digits.
DIGITS = 17
SAME_SIZES = "Each parameter must keep its size, so number the known groups as they were fitted."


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
    n = draws.sizes["chain"] * draws.sizes["draw"]
    seed, rows = _seed_and_rows(model, draws, asked.seed, n)
    order = np.argsort(rows[-n:])
    # The last point is repeated at even steps, from after the first row to after the last.
    steps = np.linspace(1, len(rows), REPEATS if len(tables) > 1 else FEW_REPEATS).astype(int)
    repeats = steps + np.arange(len(steps))
    rows = np.insert(rows, steps, n - 1)
    places = np.delete(np.arange(len(rows)), repeats)[-n:][order]  # of the points, among the rows

    def as_asked(values: xr.Dataset) -> xr.Dataset:
        chosen = names and [k for k in names if k in map(declared_name, values.data_vars)]
        return values[names_as_asked(values.data_vars, chosen, None)]

    with TemporaryDirectory(prefix="sp_thin") as folder, _unlogged():
        points, runs = Path(folder, "points.csv"), []
        _write_rows(draws, program, rows, points)
        for data in tables:
            runs.append(_run(model, data, points, seed))
            _refuse_smaller_parameters(model, program, data, points, seed)
        first, *others = repeated = [run.isel(draw=repeats) for run in runs]
        noisy = sorted({name for run in repeated for name in noisy_variables(as_asked(run))})
        if noisy and not all(keep_their_order(first, other) for other in others):
            probed = with_probe(model)
            runs = [_run(probed, data, points, seed) for data in tables]
            if not all(run[PROBE].equals(runs[0][PROBE]) for run in runs):
                raise unshared(noisy)
            runs = [run.drop_vars(PROBE) for run in runs]
    found = (_typed(as_asked(run).isel(draw=places), program) for run in runs)
    return [Scenario.done(_labelled(values, result, asked.group), noisy) for values in found]


def _seed_and_rows(model: Any, draws: xr.Dataset, seed: int, n: int) -> tuple[int, Array]:
    """Return Stan's seed, and the points to run. The last n of those are each point once.

    Where the seed must be the fit's, the noise is varied by the order and by rows that go unused.
    """
    if not has_random_data(model):
        return seed, np.arange(n)
    if SEED not in draws.attrs:
        raise ValueError(
            "The program draws noise in transformed data, from the seed of the fit, which this "
            f"result does not hold. Set it as result.posterior.attrs[{SEED!r}]."
        )
    rng = np.random.default_rng(seed)
    return int(draws.attrs[SEED]), np.append(np.zeros(rng.integers(2 * n), int), rng.permutation(n))


def _write_rows(draws: xr.Dataset, program: StanProgram, rows: Array, path: Path) -> None:
    parameters = draws[program.parameters_in(draws.data_vars)].compute()
    chain, draw = (xr.Variable("draw", at) for at in divmod(rows, draws.sizes["draw"]))
    parameters = parameters.drop_vars(SAMPLE_DIMS, errors="ignore").isel(chain=chain, draw=draw)
    parameters = parameters.expand_dims("chain")
    # The file's own order is needed within a tuple, and the program's order between the variables.
    header = program.parameters_in(stored_columns(draws))
    parameters.attrs = {"stan_columns": ",".join(map(str, header))}
    write_stan_csv(Groups({"posterior": parameters}), "posterior", path)


def _refuse_smaller_parameters(
    model: Any, program: StanProgram, data: Any, points: Path, seed: int
) -> None:
    """CmdStan ignores surplus columns at the end. So it must fail without the last one."""
    if not any(declared["dimensions"] for declared in program.parameters.values()):
        return
    with points.open(encoding="utf-8") as file:
        header, row = islice((line for line in file if not line.startswith("#")), 2)
    cut, given = points.with_name("cut.csv"), data
    cut.write_text("".join(f"{line.rpartition(',')[0]}\n" for line in (header, row)), "utf-8")
    if isinstance(data, Mapping):
        import_module("cmdstanpy").write_stan_json(given := points.with_name("data.json"), data)
    command = [model.exe_file, "generate_quantities", f"fitted_params={cut}", "random"]
    command += [f"seed={seed}", "output", f"file={points.with_name('unused.csv')}"]
    command += [] if data is None else ["data", f"file={given}"]
    if not subprocess.run(command, capture_output=True, check=False).returncode:
        name = declared_name(split_name(header.rpartition(",")[2].strip())[0])
        raise ValueError(f"Under these data {name!r} is smaller than in the result. {SAME_SIZES}")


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
    with TemporaryDirectory(dir=points.parent) as folder:
        try:
            fit = model.generate_quantities(
                data, [str(points)], seed=seed, gq_output_dir=folder, sig_figs=DIGITS
            )
        except (RuntimeError, ValueError):
            if not (console := next(Path(folder).glob("*.txt"), None)):  # Stan never ran
                raise
            advice = " Pass the program's data in data=." * (data is None)
            complaint = _complaint(console)
            advice += f" {SAME_SIZES}" * ("fitted_parameters" in complaint)
            raise ValueError(f"Stan stopped: {complaint}.{advice}") from None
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
