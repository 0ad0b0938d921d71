"""The first call ever, which compiles the kernels, and the first calls of a later process."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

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
WITH_MODEL = """
import time, pymc, sp_thin
from studies.everyday import varying_intercepts
model, start = varying_intercepts(), time.perf_counter()
idata = pymc.sample(1000, chains=4, cores=2, model=model, random_seed=0, progressbar=False)
sampled = time.perf_counter()
sp_thin.compact(idata, 400, model=model, random_seed=0)
print(sampled - start, time.perf_counter() - sampled)
"""


def _seconds(script: str, **variables: str) -> list[float]:
    options = {"env": os.environ | variables, "cwd": Path(__file__).parents[1]}
    return [*map(float, subprocess.check_output([sys.executable, "-c", script], **options).split())]


def _round() -> dict[str, float]:
    """PyTensor gets an empty cache, as for a model that it has never seen."""
    with tempfile.TemporaryDirectory() as kernels, tempfile.TemporaryDirectory() as graphs:
        times = [_seconds(SCRIPT, NUMBA_CACHE_DIR=kernels)[0] for _ in range(2)]
        times += _seconds(WITH_MODEL, PYTENSOR_FLAGS=f"base_compiledir={graphs}")
    return dict(zip(["ever", "later", "pm.sample", "model"], times, strict=True))


def measure() -> pd.DataFrame:
    return pd.DataFrame([_round() for _ in range(3)])
