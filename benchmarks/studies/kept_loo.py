"""What keeping the source's LOO adds to the time and the memory of `compact`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from parallel import Row
from timing import peak_bytes, race

import sp_thin

OBSERVATIONS, DIMS = (900, 5000, 20_000), ("chain", "draw")


def _source(count: int) -> xr.DataTree:
    """Return 4,000 draws from the normal posterior of a regression, with its log-likelihood."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, 3))
    y = rng.normal(x.sum(axis=1))
    covariance = np.linalg.inv(x.T @ x + np.eye(3))
    beta = rng.multivariate_normal(covariance @ x.T @ y, covariance, (4, 1000))
    pointwise = -(np.square(y - beta @ x.T) + np.log(2 * np.pi)) / 2
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"beta": ((*DIMS, "predictor"), beta)}),
            "log_likelihood": xr.Dataset({"y": ((*DIMS, "observation"), pointwise)}),
        }
    )


def _rows(count: int, folder: Path) -> Iterator[Row]:
    (tree := _source(count)).to_netcdf(path := folder / f"{count}.nc", engine="h5netcdf")
    whole = partial(arviz_stats.loo, tree, pointwise=True)
    for held, data in {"Memory": tree, "netCDF": path}.items():
        call = partial(sp_thin.compact, data, 200, drop="log_likelihood", progressbar=False)
        calls = {"without": partial(call, loo=False), "with": call}
        calls |= {"az.loo": whole} if data is tree else {}
        if count == OBSERVATIONS[0] and not np.isclose(sp_thin.loo(call()).elpd, whole().elpd):
            raise RuntimeError("The kept LOO is not ArviZ's.")
        seconds = race(calls, 3 if count < 1000 else 1).min().add_prefix("seconds ")
        peaks = {f"MB {name}": peak_bytes(run) / 1e6 for name, run in calls.items()}
        case = {"observations": count, "held": held, "source MB": tree.nbytes / 1e6}
        yield case | {**seconds, **peaks}


def measure() -> pd.DataFrame:
    with TemporaryDirectory() as folder:
        return pd.DataFrame([row for count in OBSERVATIONS for row in _rows(count, Path(folder))])
