"""The command on files several times a memory cap. It is killed if it passes the cap.

Needs 5 GB of temporary disk.
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from parallel import Row
from timing import capped

CHAINS = 4


def write_store(folder: Path) -> list[Path]:
    """Write correlated, skewed draws whose distribution drifts from chunk to chunk."""
    draws, columns, chunk = 1_300_000, 100, 20_000
    shape = (CHAINS, draws, columns)
    noise = da.random.default_rng(0).standard_normal(shape, chunks=(1, chunk, columns))
    drift = 0.3 * da.sin(da.arange(draws, chunks=chunk) / 50_000)[:, None]
    values = noise + noise[:, :, :1] + drift
    posterior = xr.Dataset({"beta": (("chain", "draw", "k"), values + 0.1 * values**2)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        xr.DataTree.from_dict({"posterior": posterior}).to_zarr(path := folder / "chain.zarr")
    return [path]


def write_csv(folder: Path) -> list[Path]:
    """Write chains as Stan does. The predictions repeat, which is quicker to write."""
    draws, parameters, predictions, rng = 13_500, 20, 5000, np.random.default_rng(0)

    def lines(rows: int, columns: int) -> list[str]:
        template = ",".join(["%.6g"] * columns)
        return [template % tuple(values) for values in rng.normal(size=(rows, columns))]

    names = ["lp__", *(f"beta.{k + 1}" for k in range(parameters))]
    names += [f"y_rep.{k + 1}" for k in range(predictions)]
    repeated, paths = lines(251, predictions), [folder / f"chain{k}.csv" for k in range(CHAINS)]
    for path in paths:
        with path.open("w") as file:
            file.write("# stan_version_major = 2\n# method = sample\n")
            file.write(f"#     num_samples = {draws}\n{','.join(names)}\n")
            for index, start in enumerate(lines(draws, 1 + parameters)):
                file.write(f"{start},{repeated[index % len(repeated)]}\n")
    return paths


# How the files are written, and the cap in bytes.
CASES = {
    "Zarr: 5.2 million draws of 100 parameters": (write_store, 1e9),
    "Stan CSV: 54,000 draws of 20 chosen parameters and 5,000 predictions": (write_csv, 0.6e9),
}


def _rows() -> Iterator[Row]:
    for case, (write, cap) in CASES.items():
        with tempfile.TemporaryDirectory() as name:
            paths = write(folder := Path(name))
            size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
            for method in "support", "draws":
                options = "--var-names", "beta", "--method", method, "-o", folder / "small.nc"
                capped([*paths, *options], np.inf)  # compiling takes memory of its own
                seconds, peak = capped([*paths, *options], cap)
                sizes = {"GB": size / 1e9, "cap GB": cap / 1e9, "peak GB": peak / 1e9}
                yield {"case": case, "method": method, "seconds": seconds} | sizes


def measure() -> pd.DataFrame:
    return pd.DataFrame(_rows())
