"""Large CSV files: python benchmarks/tables.py [PART...]

Needs the extra `bench`, and 3 GB of temporary disk.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import capped, header, race, row, run_parts

from sp_thin.compaction.request import Request
from sp_thin.io.read import opened
from sp_thin.runtime.threads import team

CAP = 0.6e9
PARAMETERS = 20
RNG = np.random.default_rng(0)


def _lines(rows: int, columns: int) -> list[str]:
    template = ",".join(["%.6g"] * columns)
    return [template % tuple(values) for values in RNG.normal(size=(rows, columns))]


def write_chain(path: Path, draws: int, predictions: int) -> Path:
    """Write one chain as Stan does. The predictions repeat, which is quicker to write."""
    names = ["lp__", *(f"beta.{k + 1}" for k in range(PARAMETERS))]
    names += [f"y_rep.{k + 1}" for k in range(predictions)]
    repeated = _lines(251, predictions)
    with path.open("w") as file:
        file.write("# stan_version_major = 2\n# method = sample\n")
        file.write(f"#     num_samples = {draws}\n{','.join(names)}\n")
        for index, start in enumerate(_lines(draws, 1 + PARAMETERS)):
            file.write(f"{start},{repeated[index % len(repeated)]}\n")
    return path


def memory() -> None:
    """The command's peak on files four times a cap, and beside that on a tiny file."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny = write_chain(folder / "tiny.csv", 2000, 1)
        chains = [write_chain(folder / f"chain{k}.csv", 13_500, 5000) for k in range(4)]
        size = sum(path.stat().st_size for path in chains)
        header(f"{size / 1e9:.1f} GB under a cap of {CAP / 1e9} GB", "s", "Peak MB", "Extra MB")
        for method in ("support", "draws"):
            options = "--var-names", "beta", "--method", method, "-o", folder / "small.nc"
            capped([tiny, *options], 2 * CAP)  # compile
            _, floor = capped([tiny, *options], CAP)
            seconds, peak = capped([*chains, *options], CAP)
            row([method, f"{seconds:.0f}", f"{peak / 1e6:.0f}", f"{(peak - floor) / 1e6:.0f}"])


def _read(path: Path, var_names: str | None) -> None:
    with team(), opened(path, "posterior", Request(var_names=var_names).wanted()):
        pass


def reading() -> None:
    """One pass, beside `pandas.read_csv` on the same columns."""
    header("Draws x columns", "Columns read", "s", "`pandas.read_csv`: s", "Ratio")
    for draws, predictions in (1_000_000, 1), (40_000, 500), (4000, 5000):
        with tempfile.TemporaryDirectory() as folder:
            path = write_chain(Path(folder, "chain.csv"), draws, predictions)
            cases = {"all": (None, None), "21": ("beta", range(1 + PARAMETERS))}
            for label, (var_names, columns) in list(cases.items())[: 1 + (predictions > 1)]:
                (ours, _), (theirs, _) = race(
                    partial(_read, path, var_names),
                    partial(pd.read_csv, path, comment="#", usecols=columns),
                )
                shape = f"{draws:,} x {1 + PARAMETERS + predictions:,}"
                row([shape, label, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])


def names() -> None:
    """The whole command on 400 draws of columns that each have a name of their own."""
    header("Named columns", "Output", "s", "Beyond 10 columns: ms a column")
    for suffix, counts in (".nc", (250, 2000, 5000)), (".csv", (2000, 20_000)):
        with tempfile.TemporaryDirectory() as folder:
            path, found = Path(folder, "draws.csv"), {}
            for count in (10, *counts):
                columns = ",".join(f"p{k}x" for k in range(count))
                path.write_text("\n".join([columns, *_lines(400, count), ""]))
                options = "-n", 50, "--method", "draws", "-o", Path(folder, f"small{suffix}")
                found[count], _ = capped([path, *options], np.inf)
            for count in counts:
                each = 1000 * (found[count] - found[10]) / count
                row([f"{count:,}", suffix, f"{found[count]:.1f}", f"{each:.1f}"])


if __name__ == "__main__":
    run_parts(memory, reading, names)
