"""The chosen variables as blocks of whole rows, and passes over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sp_thin.posterior.layout import Layout
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import even_slices, slices, spread, team_size
from sp_thin.types import Array

# A block's size: larger means fewer tasks, smaller less memory in each worker.
BLOCK_BYTES = 2**23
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
    def total(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Any:
        """Return the sum of a task's results, in a fixed order, over the blocks with arguments."""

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
        parts = self.total(
            "reading some draws", _pick, [(own,) if len(own) else None for own in places]
        )
        numbers, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(numbers)
        return values[order[np.searchsorted(numbers, rows, sorter=order)]]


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

    def total(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Any:
        """Return the sum of the results, of which only a few are in memory at once."""

        def run(block: int) -> Any:
            weights = None if self.weights is None else self.weights[slice(*self.ends[block])]
            matrix = self.layout.read(*self.ends[block])
            return task(matrix, self.rows(block), weights, *arguments[block] or ())

        total, wanted = None, [block for block, own in enumerate(arguments) if own is not None]
        for some in track(slices(len(wanted), 4 * team_size()), label):
            for result in spread(run, wanted[some]):
                total = result if total is None else total + result
        return total
