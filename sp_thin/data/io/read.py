"""Any input, in memory or on disk, as groups. A file is known by its content, not its name."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sp_thin.data.containers.container import Groups, unpack
from sp_thin.data.io.stan.fits import FITS, read_fit
from sp_thin.data.io.stan.warmup import rows_of_draws
from sp_thin.data.io.stores.joining import joined
from sp_thin.data.io.stores.store_reader import engine_of, open_store
from sp_thin.data.io.tables.frames import ARROW_FORMATS, ArrowGrid, FrameGrid
from sp_thin.data.io.tables.grid import Grid
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.io.tables.table_reader import read_tables
from sp_thin.data.io.tables.text import TextGrid
from sp_thin.runtime.foreign import is_instance

# Formats that are not read, by how they start, and the call that loads each as a dict of arrays.
TO_LOAD = {
    "JSON": (rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])', "json.load(open(path))"),
    "NumPy's .npz": (rb"(?s)PK\x03\x04.{26}[^\0]*\.npy", "dict(numpy.load(path))"),
    "NumPy's .npy": (rb"\x93NUMPY", "{'x': numpy.load(path)}"),
}


@contextmanager
def opened(data: Any, group: str, wanted: ReadOptions | None = None) -> Iterator[Groups]:
    """Yield the groups of a container, a CmdStanPy fit, or one or more paths or DataFrames.

    What is opened here is closed after the block, so the groups must not outlive it.
    """
    wanted = wanted or ReadOptions()
    if group != "posterior":  # a table's other groups are read whole
        wanted = wanted._replace(to_compact=False)
    parts = list(data) if isinstance(data, list | tuple) and data else [data]
    warmup = partial(rows_of_draws, burn_in=wanted.burn_in if wanted.to_compact else 0)
    if is_instance(data, "cmdstanpy", *FITS):
        yield read_fit(data, wanted)
    elif all(isinstance(part, pd.DataFrame) for part in parts):
        yield read_tables([FrameGrid(part) for part in parts], wanted, warmup)
    elif not all(isinstance(part, str | os.PathLike) for part in parts):
        yield unpack(data, group)
    else:
        paths = [Path(path).expanduser() for path in parts]
        stores = {path: engine for path in paths if (engine := engine_of(path))}
        if len({path.resolve() for path in paths}) < len(paths):
            raise ValueError("The same file is given twice; give each chain once.")
        if not stores:
            yield read_tables([_grid(path) for path in paths], wanted, warmup)
        elif len(stores) < len(paths) or wanted.chain or wanted.draw:
            raise ValueError(
                f"{next(iter(stores))} knows its own chains and draws. Give it without tables, "
                "and without --chain or --draw."
            )
        else:
            with ExitStack() as files:
                held = {
                    path: files.enter_context(open_store(path, engine, group, wanted.drop))
                    for path, engine in stores.items()
                }
                yield joined(held, group, wanted.drop) if len(held) > 1 else held[paths[0]]


def _grid(path: Path) -> Grid:
    with path.open("rb") as file:
        start = file.read(512)
    for name, (pattern, call) in TO_LOAD.items():
        if re.match(pattern, start):
            raise ValueError(
                f"{path} is {name}, which does not say where the chains and draws lie. Load it in "
                f"Python, as with {call}, and pass sp_thin.compact a dict of (chain, draw, ...) "
                "arrays."
            )
    kind = None if start[:8].decode("latin-1").isprintable() else ARROW_FORMATS.get(start[:4])
    return ArrowGrid(path, kind) if kind else TextGrid(path)
