"""A DataFrame, or a Parquet or Feather file, as a grid."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sp_thin.data.io.tables.footer import LAST_ROWS, without_footer
from sp_thin.data.io.tables.grid import Grid
from sp_thin.runtime.argument_checks import require_package
from sp_thin.types import Array

ARROW_FORMATS = {b"PAR1": "Parquet", b"ARRO": "Feather"}
# Cells in a block: more saves calls, fewer saves memory.
BLOCK_CELLS = 2**20


def _name(label: Any) -> str:
    if isinstance(label, tuple):
        label = tuple(str(part) for part in label if part != "")
        label = label[0] if len(label) == 1 else label
    made_up = label is None or re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", str(label))
    return "" if made_up else str(label)


class _TypedGrid(Grid):
    """A grid whose columns have types, and whose rows are counted."""

    def _set_size(self, size: int, worded: Sequence[int]) -> None:
        """Leave out any last rows that the columns of words mark as summaries."""
        if not size or not any(self.names):
            raise ValueError(f"{self.title} has no draws; give a row for each.")
        self.size, last = size, np.arange(max(size - LAST_ROWS, 0), size)
        if worded:
            cells = pd.concat(self.frames(list(worded), (), last)).to_numpy(object)
            rows = [list(map(str, row)) for row in cells]
            self.size += without_footer(self, rows, last.tolist()) - len(last)

    def head(self) -> pd.DataFrame:
        rows = np.arange(min(self.size, max(BLOCK_CELLS // len(self.names), 20)))
        return pd.concat(self.frames([*range(len(self.names))], (), rows))


class FrameGrid(_TypedGrid):
    """A DataFrame. The levels of its index come first, as row labels."""

    def __init__(self, frame: pd.DataFrame, title: str = "The DataFrame") -> None:
        names, depth = [_name(label) for label in frame.columns], frame.index.nlevels
        levels = ["" if _name(level) in names else _name(level) for level in frame.index.names]
        super().__init__(title, [*levels, *names], range(depth))
        self.frame, self.index = frame, frame.index
        types = [*getattr(frame.index, "dtypes", [frame.index.dtype]), *frame.dtypes]
        self._set_size(len(frame), [k for k, dtype in enumerate(types) if dtype.kind == "O"])

    def frames(
        self, columns: list[int], text: Collection[int], places: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield copies of a few rows at a time."""
        places = np.arange(self.size) if places is None else places
        depth, step = len(self.labels), BLOCK_CELLS // (len(columns) + 1) + 1
        for rows in np.split(places, range(step, len(places), step)):
            part = self.frame.iloc[rows[0] : rows[-1] + 1]
            part = part.iloc[:, [k - depth for k in columns if k >= depth]].take(rows - rows[0])
            levels = part.index.to_frame(index=False, name=list(self.labels) if depth > 1 else 0)
            both = [levels[[k for k in columns if k < depth]], part.reset_index(drop=True)]
            both = [side for side in both if len(side.columns)] or both[:1]
            yield pd.concat(both, axis=1).set_axis(columns, axis=1).set_axis(rows)


class ArrowGrid(_TypedGrid):
    """A Parquet or Feather file, of which only the columns that are asked for are read."""

    def __init__(self, path: Path, kind: str) -> None:
        require_package("pyarrow", "parquet", f"{path} is {kind}")
        import pyarrow.dataset

        self.path, self.kind = path, kind
        try:
            self.dataset = pyarrow.dataset.dataset(path, format=kind.lower())
            schema, size = self.dataset.schema, self.dataset.count_rows()
        except (OSError, pyarrow.ArrowException) as error:
            raise ValueError(
                f"{path} cannot be read as {kind}; it may be truncated or damaged, so copy or save "
                f"it again ({error})."
            ) from error
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        labels = [k for k, name in enumerate(schema.names) if name in index]
        super().__init__(str(path), [_name(name) for name in schema.names], labels)
        self._set_size(size, [k for k, dtype in enumerate(schema.types) if "string" in str(dtype)])

    def _batches(self, names: list[str], places: Array) -> Iterator[tuple[int, Any]]:
        """Yield batches that hold all the `places`, each with the number of its first row."""
        from pyarrow.parquet import ParquetFile

        start, size = 0, BLOCK_CELLS // (len(names) + 1) + 1
        if self.kind == "Feather":
            for batch in self.dataset.to_batches(names, batch_size=size, batch_readahead=0):
                yield start, batch
                start += len(batch)
            return
        # The dataset would hold a whole row group in memory.
        with ParquetFile(self.path, buffer_size=2**16, pre_buffer=False) as file:
            for group in range(file.num_row_groups):
                stop = start + file.metadata.row_group(group).num_rows
                if np.ptp(np.searchsorted(places, [start, stop])):
                    for batch in file.iter_batches(size, [group], names):
                        yield start, batch.select(names)
                        start += len(batch)
                start = stop

    def frames(
        self, columns: list[int], text: Collection[int], places: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield the rows as the file's batches hold them."""
        places = np.arange(self.size) if places is None else places
        fields = self.dataset.schema.names
        for start, batch in self._batches([fields[k] for k in columns], places):
            here, places = np.split(places, [np.searchsorted(places, start + len(batch))])
            if len(here):
                frame = batch.to_pandas(ignore_metadata=True).take(here - start)
                yield frame.set_axis(columns, axis=1).set_axis(here)
            if not len(places):
                return
