"""The chosen variables as blocks of whole rows, and passes over them."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import chain, repeat
from typing import Any

import numpy as np

from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.reading import stored_draws
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import even_slices, slices, spread, team_size
from sp_thin.types import Array

# A block's size: larger means fewer tasks, smaller less memory in each worker.
BLOCK_BYTES = 2**23
# A stored chunk is read whole if it holds no more rows than this many blocks.
AHEAD_BLOCKS = 12
# Up to this many rows are read one by one, and not in a pass.
FEW_ROWS = 64

# It takes a block's matrix, its row numbers, their weights if any, and its own arguments.
Task = Callable[..., Any]


def block_rows(layout: Layout) -> int:
    """Return the usual number of rows in a block."""
    return max(BLOCK_BYTES // (layout.nbytes // layout.size), 1)


class Blocks(ABC):
    """Blocks that together hold each row once."""

    def __init__(self, layout: Layout, weights: Array | None) -> None:
        self.layout, self.weights = layout, weights

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def rows(self, block: int) -> Array:
        """Return a block's row numbers, ascending."""

    @abstractmethod
    def terms(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Iterator[Any]:
        """Yield a task's results, or sums of them, in order, over the blocks with arguments."""

    def total(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Any:
        """Return the sum of a task's results."""
        return reduce(operator.add, self.terms(label, task, arguments))

    def each(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Iterator[Any]:
        """Yield the items of the lists that a task returns.

        The caller should copy their arrays and release them. Many small arrays that are kept among
        the freed blocks stop that memory from being reused.
        """
        return chain.from_iterable(self.terms(label, task, arguments))

    def masses(self) -> list[float]:
        """Return each block's summed weight."""
        each = (self.rows(block) for block in range(len(self)))
        return [len(rows) if self.weights is None else self.weights[rows].sum() for rows in each]

    def gather(self, rows: Array) -> Array:
        """Return any rows of the matrix."""
        if len(rows) <= FEW_ROWS:
            return np.concatenate([self.layout.read(row, row + 1) for row in rows])
        wanted = np.zeros(self.layout.size, bool)
        wanted[rows] = True
        places = (np.flatnonzero(wanted[self.rows(block)]) for block in range(len(self)))
        arguments = [(in_block,) if len(in_block) else None for in_block in places]
        distinct, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
        values = np.empty((len(rows), self.layout.width), self.layout.dtype)
        for numbers, picked in self.each("reading some draws", _pick, arguments):
            values[firsts[np.searchsorted(distinct, numbers)]] = picked
        again = np.flatnonzero(firsts[which] != np.arange(len(rows)))
        values[again] = values[firsts[which[again]]]
        return values


def _pick(matrix: Array, rows: Array, _: Array | None, places: Array) -> list[tuple[Array, Array]]:
    return [(rows[places], matrix[places])]


class ThreadBlocks(Blocks):
    """Stretches of a chain, read from memory or from a file by this call's own threads."""

    def __init__(self, layout: Layout, weights: Array | None) -> None:
        super().__init__(layout, weights)
        self.ends = [
            (first + part.start, first + part.stop)
            for first, length in zip(layout.rows.firsts, layout.rows.lengths, strict=True)
            for part in even_slices(length, block_rows(layout))
        ]

    def __len__(self) -> int:
        return len(self.ends)

    def rows(self, block: int) -> Array:
        """Return a block's row numbers."""
        return np.arange(*self.ends[block])

    def terms(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Iterator[Any]:
        """Yield the results, of which only a few are in memory at once."""

        def run(job: tuple[int, Array | None]) -> Any:
            block, matrix = job
            weights = None if self.weights is None else self.weights[slice(*self.ends[block])]
            matrix = self.layout.read(*self.ends[block]) if matrix is None else matrix
            return task(matrix, self.rows(block), weights, *arguments[block] or ())

        wanted = [block for block, given in enumerate(arguments) if given is not None]
        span = _chunk_rows(self.layout)
        matrices = self._read_by_chunks(wanted, span) if span > 1 else repeat(None)
        for batch in track(slices(len(wanted), team_size() * (1 if span > 1 else 4)), label):
            yield from spread(run, list(zip(wanted[batch], matrices, strict=False)))

    def _read_by_chunks(self, blocks: list[int], span: int) -> Iterator[Array]:
        """Yield ascending blocks, reading on to the end of a stored chunk to decode it once."""
        layout, rows = self.layout, self.layout.rows
        held, end = np.empty((0, layout.width), layout.dtype), 0  # the rows read just before `end`
        for start, stop in (self.ends[block] for block in blocks):
            held = held[len(held) - max(end - start, 0) :]
            if stop <= end:
                yield held[: stop - start]
                continue
            begun, first, last = held.copy(), max(start, end), np.array(stop - 1)
            del held
            spare = -(rows.stored(last) % layout.dataset.sizes["draw"] + 1) % span
            end = int(min(stop + spare, (rows.firsts + rows.lengths)[rows.chain_of(last)]))
            held = layout.read(first, end)
            yield np.concatenate([begun, held[: stop - first]])


def _chunk_rows(layout: Layout) -> int:
    """Return the draws in the longest stored chunk of a variable that is still in its file."""
    lengths = [stored_draws(layout.dataset.variables[name]) for name in layout.filled()]
    return min(max(lengths), AHEAD_BLOCKS * block_rows(layout))
