"""The chosen variables as blocks of Dask arrays, worked on by the user's own scheduler."""

import operator
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.layout import Layout, as_columns, filled_in
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.streaming.blocks import Blocks, Task, block_rows
from sp_thin.runtime import memory
from sp_thin.runtime.progress import stage
from sp_thin.runtime.threads import team
from sp_thin.types import Array


class DaskBlock(NamedTuple):
    """Some draws of some chains, not yet read."""

    values: Any  # delayed (chain, draw, column)
    starts: Array  # the stored row of each chain's first draw here
    length: int  # draws a chain
    kept: KeptRows
    missing: Array

    def _places(self) -> Array:
        return self.kept.among_kept((self.starts[:, None] + np.arange(self.length)).ravel())

    def rows(self) -> Array:
        """Return the row numbers, ascending."""
        return (places := self._places())[places >= 0]

    def task(self, function: Task, weights: Array | None, *args: Any) -> Any:
        """Return `function(matrix, rows, weights of those rows, *args)`, delayed."""
        block_weights = None if weights is None else weights[self.rows()]
        # A closure keeps Dask from taking the records among the arguments apart.
        place = self._replace(values=None)

        def run(values: Array) -> Any:
            matrix, kept = values.reshape(-1, values.shape[-1]), place._places() >= 0
            matrix = filled_in(matrix if kept.all() else matrix[kept], place.missing)
            with team(1):
                return function(matrix, place.rows(), block_weights, *args)

        return dask.delayed(run, pure=False)(self.values)


def _cut(layout: Layout) -> list[DaskBlock]:
    """Cut the matrix into blocks, following the user's own chunks where they are sensible."""
    length, parts = block_rows(layout), []
    for name in layout.filled():
        variable = layout.dataset.variables[name]
        if variable.chunks is None:
            sizes = dict.fromkeys(variable.dims, -1) | {"chain": 1, "draw": length}
            variable = variable.chunk(sizes, name=f"read-{uuid4().hex}")
        array = variable.transpose(*SAMPLE_DIMS, ...).data
        # Whole rows need every chunk beside one another at once.
        memory.require(
            4 * max(array.chunks[0]) * max(array.chunks[1]) * array.nbytes // layout.size,
            f"The Dask chunks of {name!r} hold too many draws. Open the store without chunks=, "
            "or with smaller chunks along 'draw'.",
        )
        array = array.rechunk(dict.fromkeys(range(2, array.ndim), -1))
        parts.append(as_columns(array).astype(layout.dtype))
    matrix = da.concatenate(parts, axis=2)
    together = max(matrix.chunks[0])
    fitting = length / 8 <= together * max(matrix.chunks[1]) <= 2 * length
    matrix = matrix.rechunk({2: -1} if fitting else {1: max(length // together, 1), 2: -1})

    chains, draws = (np.cumsum([0, *sizes]) for sizes in matrix.chunks[:2])
    blocks = [
        DaskBlock(
            values,
            np.arange(*chains[i : i + 2]) * layout.dataset.sizes["draw"] + draws[j],
            draws[j + 1] - draws[j],
            layout.rows,
            layout.missing,
        )
        for (i, j, _), values in np.ndenumerate(matrix.to_delayed())
    ]
    return [block for block in blocks if len(block.rows())]


class DaskBlocks(Blocks):
    """Blocks that follow the chunks of Dask arrays."""

    def __init__(self, layout: Layout, weights: Array | None) -> None:
        super().__init__(layout, weights)
        self.blocks = _cut(layout)

    def __len__(self) -> int:
        return len(self.blocks)

    def rows(self, block: int) -> Array:
        """Return a block's row numbers."""
        return self.blocks[block].rows()

    def terms(self, label: str, task: Task, arguments: Sequence[tuple | None]) -> Iterator[Any]:
        """Yield the sum of the results, added up in a tree so that few are in memory at once."""
        pairs = zip(self.blocks, arguments, strict=True)
        terms = [
            block.task(task, self.weights, *given) for block, given in pairs if given is not None
        ]
        while len(terms) > 1:
            terms = [dask.delayed(_added)(*terms[k : k + 4]) for k in range(0, len(terms), 4)]
        with stage(label):
            total = terms[0].compute()
        yield total


def _added(*terms: Any) -> Any:
    return reduce(operator.add, terms)
