"""Any input, in memory or on disk, as groups. A file is known by its content, not its name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sp_thin.io.stores import engine_of, open_store
from sp_thin.io.wanted import Wanted
from sp_thin.posterior.container import Groups, unpack


@contextmanager
def opened(data: Any, group: str, wanted: Wanted | None = None) -> Iterator[Groups]:
    """Yield the groups of a container, a CmdStanPy fit, a path or a list of CSV paths.

    What is opened here is closed after the block, so the groups must not outlive it.
    """
    wanted = wanted or Wanted()
    if group != "posterior":  # a table's other groups are read whole
        wanted = wanted._replace(to_compact=False)
    if isinstance(data, str | os.PathLike):
        data = [data]
    if any(base.__module__.startswith("cmdstanpy.stanfit") for base in type(data).__mro__):
        from sp_thin.io.fits import read_fit

        yield read_fit(data, wanted)
        return
    if not (isinstance(data, list | tuple) and data and all(map(_is_path, data))):
        yield unpack(data, group)
        return

    paths = [Path(path).expanduser() for path in data]
    stores = {path: engine for path in paths if (engine := engine_of(path))}
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("The same file is given twice; give each chain once.")
    if not stores:
        from sp_thin.io.tables import read_tables

        yield read_tables(paths, wanted)
    elif len(paths) > 1:
        raise ValueError(
            f"{next(iter(stores))} holds a whole run; give it alone. Only CSV files can be several."
        )
    else:
        with open_store(paths[0], stores[paths[0]], group) as groups:
            yield groups


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)
