"""Compact a store several times a memory cap, under that cap: python benchmarks/out_of_core.py

Needs the extra `bench`, Linux, 5 GB of temporary disk, and 8 GB of memory for the run in memory
that it is compared with. The capped process is killed if its resident memory passes the cap.
"""

import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from posteriors import Array
from scoring import EnergyTo
from timing import capped, hardware, header, row

import sp_thin

CAP = 1_000_000_000
CHAINS, DRAWS, COLUMNS, CHUNK = 4, 1_300_000, 100, 20_000
# The exact E needs every pair of draws, so both results are scored on this many of them.
SCORED = 200_000


def write_store(path: Path) -> None:
    """Write correlated, skewed draws whose distribution drifts from chunk to chunk."""
    shape = (CHAINS, DRAWS, COLUMNS)
    noise = da.random.default_rng(0).standard_normal(shape, chunks=(1, CHUNK, COLUMNS))
    drift = 0.3 * da.sin(da.arange(DRAWS, chunks=CHUNK) / 50_000)[:, None]
    values = noise + noise[:, :, :1] + drift
    posterior = xr.Dataset({"x": (("chain", "draw", "k"), values + 0.1 * values**2)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        xr.DataTree.from_dict({"posterior": posterior}).to_zarr(path)


def run_capped(store: Path, output: Path, method: str) -> tuple[Array, float, int]:
    """Return the points, seconds and peak resident bytes of the command line."""
    seconds, peak = capped([store, "-o", output, "--method", method], CAP)
    return xr.load_dataset(output, group="posterior")["x"].values[0], seconds, peak


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "chain.zarr")
        write_store(store)
        found = {m: run_capped(store, Path(folder, "small.nc"), m) for m in ("support", "draws")}
        loaded = xr.open_datatree(store, engine="zarr").load()
    draws = loaded["posterior"]["x"].values.reshape(-1, COLUMNS)
    some = draws[np.random.default_rng(1).choice(len(draws), SCORED, replace=False)]
    mean, sd = some.mean(axis=0), some.std(axis=0)
    distance = EnergyTo(((some - mean) / sd).astype(np.float32))

    def energy(points: Array) -> float:
        # Sampling the draws adds constant / SCORED to any E, on average.
        return distance((points - mean) / sd) - distance.constant / SCORED

    title = f"{draws.nbytes / 1e9:.1f} GB under a cap of {CAP / 1e9:.1f} GB"
    header(title, "s", "Peak GB", "E", "In memory: s")
    for method, (points, seconds, peak) in found.items():
        start = time.perf_counter()
        sp_thin.compact(loaded, method=method, random_seed=0)
        in_memory = f"{time.perf_counter() - start:.0f}"
        row([method, f"{seconds:.0f}", f"{peak / 1e9:.2f}", f"{energy(points):.5f}", in_memory])


if __name__ == "__main__":
    main()
