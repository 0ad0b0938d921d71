"""The first call ever, which compiles the kernels, and the first calls of a later process."""

import os
import subprocess
import sys
import tempfile

import pandas as pd

SCRIPT = """
import time, arviz, numba, numpy, scipy.linalg, xarray
xarray.DataArray([0.0])  # xarray imports Dask here, if it is installed
data = {"x": numpy.random.default_rng(0).normal(size=(4, 1000, 10))}
start = time.perf_counter()
import sp_thin
sp_thin.compact(data)
print(time.perf_counter() - start)
"""


def _round() -> dict[str, float]:
    with tempfile.TemporaryDirectory() as kernels:
        command, env = [sys.executable, "-c", SCRIPT], os.environ | {"NUMBA_CACHE_DIR": kernels}
        return {k: float(subprocess.check_output(command, env=env)) for k in ("ever", "later")}


def measure() -> pd.DataFrame:
    return pd.DataFrame([_round() for _ in range(3)])
