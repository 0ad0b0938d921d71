"""An ordinary thread pool that lives for one call.

Work is cut into tasks that do not depend on the number of threads, and BLAS is held to one thread
meanwhile, so a seed gives the same result on any number of cores. No thread outlives the call,
which makes a later fork safe.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from sp_thin.runtime.blas import limit_this_thread, serial_blas

T = TypeVar("T")
R = TypeVar("R")

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@contextmanager
def team(threads: int | None = None) -> Iterator[None]:
    """Let `spread` use this many threads, by default one a core, inside the block."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, and sp_thin's kernels run only when compiled. "
            "Unset it, or set it to 0, before starting Python."
        )
    if threads is None:
        threads = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    workers = ThreadPoolExecutor(max(threads - 1, 1), "sp_thin", limit_this_thread)
    with serial_blas(), workers as pool:
        token = _team.set((pool, threads))
        try:
            yield
        finally:
            _team.reset(token)


def team_size() -> int:
    """Return how many threads `spread` would use here."""
    current = _team.get()
    return 1 if current is None else current[1]


def spread(function: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """Return `function` of each task, in order. The caller works too, so Ctrl-C gets through."""
    current = _team.get()
    if current is None or current[1] == 1 or len(tasks) < 2:
        return [function(task) for task in tasks]
    pool, threads = current
    results: list[Any] = [None] * len(tasks)
    waiting = list(reversed(range(len(tasks))))

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                results[index] = function(tasks[index])
        finally:
            waiting.clear()  # after a failure or an interrupt, the others stop too

    token = _team.set(None)  # a task that spreads again runs serially
    try:
        helpers = [pool.submit(work) for _ in range(min(threads, len(tasks)) - 1)]
        work()
        for helper in helpers:
            helper.result()
    finally:
        waiting.clear()
        _team.reset(token)
    return results


def slices(total: int, size: int) -> list[slice]:
    """Cut range(total) into consecutive slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def matmul(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """Return `a @ b`, a large one as blocks of columns spread over the threads."""
    if a.size * b.shape[1] < 2**23:
        return a @ b
    out = np.empty((len(a), b.shape[1]), np.result_type(a, b))

    def multiply(part: slice) -> None:
        np.matmul(a, b[:, part], out=out[:, part])

    spread(multiply, slices(b.shape[1], min(-(-b.shape[1] // 2), 512)))
    return out


def even_slices(total: int, most: int) -> list[slice]:
    """Cut `total` items into the fewest slices of up to `most`, all of about one length."""
    count = -(-total // most)
    return slices(total, -(-total // count))
