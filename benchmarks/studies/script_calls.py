"""Each public function and the command, called once in a new process, and then once more.

The first call includes the imports and the compiling that it causes. The package's kernels are on
disk already, and PyTensor's cache is empty.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from models import visits

import sp_thin

N, SIZES = 200, {"small": visits.Size(12, 150, 1000), "large": visits.Size(600, 2400, 4000)}
HERE = Path(__file__).parents[1]
Row = dict[str, Any]


def _twice(label: str, call: Callable[[], Any]) -> Any:
    """Print the seconds of two calls, and return the result."""
    times = [time.perf_counter()]
    for _ in range(2):
        result = call()
        times.append(time.perf_counter())
    print(json.dumps({"call": label, "first": times[1] - times[0], "again": times[2] - times[1]}))
    return result


def after_sampling(package: str, size: str, folder: str) -> None:
    start = time.perf_counter()
    fit = visits.SAMPLERS[package](SIZES[size], Path(folder))
    print(json.dumps({"call": f"{package}: its sampler", "first": time.perf_counter() - start}))
    small = _twice(
        f"{package}: `compact(model=)`",
        lambda: sp_thin.compact(fit.draws, N, model=fit.model, random_seed=0),
    )
    if (options := fit.options) is not None:
        _twice(f"{package}: `predict`", lambda: sp_thin.predict(small, fit.model, **options))


def _rate(draws: Any) -> Any:
    return np.exp(draws["a"] + draws["b"].sum("b_dim_0") + draws["tau"] ** 2 / 2)


def _simulate(draws: xr.Dataset, noise: Callable) -> dict[str, Any]:
    from scipy import stats

    rate = np.exp(draws["a"] + draws["tau"] * draws["z"]).values
    return {"y": stats.poisson.ppf(noise(rate), rate)}


# Each is given the saved fit, the same with a log-likelihood, its result, and its draws as a table.
CALLS: dict[str, Callable[..., Any]] = {
    "`compact`": lambda fit, **_: sp_thin.compact(fit, N),
    "`compact(funcs=)`": lambda fit, **_: sp_thin.compact(fit, N, funcs={"rate": _rate}),
    "`compact`, keeping the LOO": lambda scored, **_: sp_thin.compact(scored, N),
    "ArviZ's `loo` alone": lambda scored, **_: __import__("arviz").loo(scored, pointwise=True),
    "`loo`": lambda small, **_: sp_thin.loo(small),
    "`describe`": lambda small, **_: str(sp_thin.describe(small)),
    "`summary`": lambda small, **_: sp_thin.summary(small),
    "`error_ratios`": lambda fit, small, **_: sp_thin.error_ratios(fit, small),
    "`estimate`, of all parameters": lambda small, **_: sp_thin.estimate(small, hdi=0.94),
    "`estimate`, of one output": lambda small, **_: sp_thin.estimate(small, _rate(small.posterior)),
    "`estimate(source=)`": lambda fit, small, **_: sp_thin.estimate(
        small, _rate(small.posterior), source=fit
    ),
    "`predict`, with a function": lambda small, **_: sp_thin.predict(small, _simulate),
    "`noise`": lambda small, **_: sp_thin.noise(small.posterior["z"]),
    "`plot_points`": lambda fit, small, **_: sp_thin.plot_points(fit, small),
    "`plot_error_ratios`": lambda small, **_: sp_thin.plot_error_ratios(small),
    "`to_stan_csv`": lambda small, folder, **_: sp_thin.to_stan_csv(small, folder / "small.csv"),
    "`support_points`": lambda table, **_: sp_thin.support_points(table, N),
    "`select_draws`": lambda table, **_: sp_thin.select_draws(table, N),
    "`sample_support_points`": lambda table, **_: sp_thin.sample_support_points(
        lambda rng, size: rng.normal(size=(size, table.shape[1])), N
    ),
    "`energy_distance`": lambda table, **_: sp_thin.energy_distance(table[:N], table),
}


def after_loading(label: str, place: str) -> None:
    import arviz  # noqa: F401

    folder = Path(place)
    given = {k: xr.load_datatree(folder / f"{k}.nc") for k in ("fit", "scored", "small")}
    table = np.load(folder / "table.npy")
    _twice(label, partial(CALLS[label], **given, table=table, folder=folder))


def save(size: str, place: str) -> None:
    import pymc as pm

    folder = Path(place)
    fit, model, _ = visits.with_pymc(SIZES[size], folder)
    fit.to_netcdf(folder / "fit.nc")
    table = fit["posterior"].to_dataset().to_stacked_array("column", ["chain", "draw"])
    np.save(folder / "table.npy", table.values.reshape(-1, table.shape[-1]))
    pm.compute_log_likelihood(fit, model=model, progressbar=False)
    fit.to_netcdf(folder / "scored.nc")
    sp_thin.compact(fit, N, random_seed=0).to_netcdf(folder / "small.nc")
    visits.compiled(folder)


def _in_a_new_process(function: Callable[..., None], *arguments: str) -> list[Row]:
    script = f"from studies import script_calls; script_calls.{function.__name__}(*{arguments})"
    with TemporaryDirectory() as graphs:
        env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={graphs}", "MPLBACKEND": "Agg"}
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=HERE, env=env)
    return [json.loads(line) for line in printed.splitlines() if line.startswith(b"{")]


def _rows(size: str, folder: str) -> Iterator[Row]:
    _in_a_new_process(save, size, folder)
    for label in CALLS:
        yield from _in_a_new_process(after_loading, label, folder)
    command = [sys.executable, "-m", "sp_thin", "fit.nc", "-n", str(N), "-o", "out.nc"]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    yield {"call": "The command, with Python's start", "first": time.perf_counter() - start}
    for package in visits.SAMPLERS:
        yield from _in_a_new_process(after_sampling, package, size, folder)


def measure() -> pd.DataFrame:
    rows = []
    for size in SIZES:
        with TemporaryDirectory() as folder:
            rows += [{"size": size, **row} for row in _rows(size, folder)]
    return pd.DataFrame(rows)
