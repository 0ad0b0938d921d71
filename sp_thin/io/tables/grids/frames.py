"""A DataFrame, or a Parquet or Feather file, as a grid. Rows are counted from 0."""

import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids.cells import mostly_words
from sp_thin.io.tables.grids.footer import LAST_ROWS, without_footer
from sp_thin.io.tables.grids.grid import Block, Grid
from sp_thin.runtime.checks import require_package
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


class _Typed(Grid):
    """A grid whose columns have types, and whose rows can be picked out."""

    def _measure(self, size: int, worded: Sequence[int]) -> None:
        last = np.arange(max(size - LAST_ROWS, 0), size)
        if not size or not any(self.names):
            raise ValueError(f"{self.title} has no draws; give a row for each.")
        self.size = size
        if worded:
            ((top, _),) = self._frames(
                [k for k in range(len(self.names)) if k not in self.labels], np.arange(1)
            )
            if mostly_words([*map(str, top.to_numpy(object)[0])]):
                self.units = "the first row"
            cells = pd.concat([frame for frame, _ in self._frames(list(worded), last)])
            rows = [list(map(str, row)) for row in cells.to_numpy(object)]
            self.size += without_footer(self, rows, last.tolist()) - len(last)

    @abstractmethod
    def _frames(self, columns: list[int], rows: Array) -> Iterator[tuple[pd.DataFrame, Array]]:
        """Yield ascending rows of some columns, labelled by number, and those rows."""

    def head(self) -> tuple[Block, int]:
        rows = np.arange(min(self.size, max(BLOCK_CELLS // len(self.names), 20)))
        frames = [frame for frame, _ in self._frames(list(range(len(self.names))), rows)]
        return self.block_of(pd.concat(frames), rows, None), self.size

    def blocks(
        self, columns: Array, text: Collection[int], places: Array | None = None
    ) -> Iterator[Block]:
        rows = np.arange(self.size) if places is None else places
        for frame, frame_rows in self._frames(columns.tolist(), rows):
            yield self.block_of(frame, frame_rows, text)


class FrameGrid(_Typed):
    """A DataFrame. The levels of its index come first, as row labels."""

    def __init__(self, frame: pd.DataFrame, title: str = "The DataFrame") -> None:
        names, depth = [_name(label) for label in frame.columns], frame.index.nlevels
        levels = ["" if _name(level) in names else _name(level) for level in frame.index.names]
        super().__init__(title, [*levels, *names], range(depth))
        self.frame, self.index = frame, frame.index
        types = [*getattr(frame.index, "dtypes", [frame.index.dtype]), *frame.dtypes]
        self._measure(len(frame), [k for k, dtype in enumerate(types) if dtype.kind == "O"])
        self.index = frame.index[: self.size]

    def _frames(self, columns: list[int], rows: Array) -> Iterator[tuple[pd.DataFrame, Array]]:
        depth, step = len(self.labels), max(BLOCK_CELLS // len(columns), 1)
        for chunk in np.split(rows, range(step, len(rows), step)):
            part = self.frame.iloc[chunk[0] : chunk[-1] + 1]
            part = part if len(part) == len(chunk) else part.take(chunk - chunk[0])
            levels = part.index.to_frame(index=False, name=list(self.labels) if depth > 1 else 0)
            cells = part.iloc[:, [k - depth for k in columns if k >= depth]].reset_index(drop=True)
            both = [levels[[k for k in columns if k < depth]], cells]
            yield pd.concat(both, axis=1).set_axis(columns, axis=1), chunk


class ArrowGrid(_Typed):
    """A Parquet or Feather file. Only the columns asked for are read, and Parquet's row groups."""

    def __init__(self, path: Path, kind: str) -> None:
        require_package("pyarrow", "parquet", f"{path} is {kind}")
        import pyarrow as pa
        import pyarrow.dataset

        self.path, self.kind = path, kind
        try:
            dataset = pyarrow.dataset.dataset(path, format=kind.lower())
            self.fields, size = dataset.schema.names, dataset.count_rows()
        except (OSError, pa.ArrowException) as error:
            raise ValueError(
                f"{path} cannot be read as {kind}; it may be truncated or damaged, so copy or save "
                f"it again ({error})."
            ) from error
        index = (dataset.schema.pandas_metadata or {}).get("index_columns", [])
        labels = [k for k, name in enumerate(self.fields) if name in index]
        super().__init__(str(path), [_name(name) for name in self.fields], labels)
        self._measure(size, [k for k, of in enumerate(dataset.schema.types) if "string" in str(of)])

    def _batches(self, columns: list[int], rows: Array) -> Iterator[tuple[int, Any]]:
        """Yield batches that hold all of `rows`, each with the number of its first."""
        from pyarrow import ipc, memory_map, parquet

        start, names = 0, [self.fields[k] for k in columns]
        if self.kind == "Feather":
            with memory_map(str(self.path)) as source:
                file = ipc.open_file(source, options=ipc.IpcReadOptions(included_fields=columns))
                for batch in map(file.get_batch, range(file.num_record_batches)):
                    yield start, batch
                    start += len(batch)
            return
        with parquet.ParquetFile(self.path, buffer_size=2**16, pre_buffer=False) as file:
            for group in range(file.num_row_groups):
                stop = start + file.metadata.row_group(group).num_rows
                if np.ptp(np.searchsorted(rows, [start, stop])):
                    for batch in file.iter_batches(BLOCK_CELLS // len(names) + 1, [group], names):
                        yield start, batch.select(names)
                        start += len(batch)
                start = stop

    def _frames(self, columns: list[int], rows: Array) -> Iterator[tuple[pd.DataFrame, Array]]:
        for start, batch in self._batches(columns, rows):
            in_batch = rows[slice(*np.searchsorted(rows, [start, start + len(batch)]))]
            if len(in_batch):
                batch = batch if len(in_batch) == len(batch) else batch.take(in_batch - start)
                yield batch.to_pandas(ignore_metadata=True).set_axis(columns, axis=1), in_batch
                if in_batch[-1] == rows[-1]:
                    return
