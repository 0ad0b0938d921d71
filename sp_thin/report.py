"""The lines that the command prints."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from sp_thin.diagnostics.record import GROUP, stored_ratios


def report(small: xr.DataTree, inputs: Sequence[Path], output: Path) -> list[str]:
    """Return the sizes, the method, typical and worst ratios, and the groups left out."""
    record = small[GROUP].to_dataset()
    chains, before = int(record["source_chains"].item()), int(record["source_draws"].item())
    after = small["posterior"].sizes["draw"]
    lines = [
        f"Read      {before:,} draws in {chains} chain{'s' * (chains != 1)}, {_size(inputs)}",
        f"Wrote     {after:,} points to {output}, {_size([output])}",
        f"Method    {record.attrs['method']}: {record.attrs['reason']}",
        "Thinning's error over ours (above 1, we win)",
    ]
    ratios = stored_ratios({GROUP: record}, varying_only=True)
    for name, column in ratios.items():
        typical = np.mean(column**-2.0) ** -0.5
        worst = f"{column.min():5.2f} ({_printable(column.idxmin())})"
        lines.append(f"  {name:<5}   typical {typical:5.2f}   worst {worst}")
    left_out = json.loads(record.attrs["groups_left_out"])
    if output.suffix == ".csv":
        left_out += [name for name in small.children if name != "posterior"]
    note = " (Stan CSV holds the posterior alone)" * (output.suffix == ".csv")
    return [*lines, f"Left out  {_printable(', '.join(left_out)) or 'no groups'}{note}"]


def _printable(text: object) -> str:
    """Keep a name from steering the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def _size(paths: Sequence[Path]) -> str:
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    size = sum(file.stat().st_size for file in files if file.is_file())
    return f"{size / 1e6:,.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"
