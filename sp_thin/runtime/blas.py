"""Hold BLAS to one thread while any call runs, whichever threads the calls come from.

A library's limit is either the process's, as with NumPy's OpenBLAS, or each thread's own, as with
OpenMP builds and with MKL from threadpoolctl 3.8 on. Which it is shows when it is first lowered.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  SciPy's BLAS must be loaded before threadpoolctl looks
from threadpoolctl import ThreadpoolController


class _Holds:
    """The calls under way, and the process-wide limits that the last of them must put back."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.calls = threading.Lock(), 0
        self.shared: list[tuple[Any, int]] = []


_holds = _Holds()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holds.reset)


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(library: Any, threads: int) -> None:
    """Set a limit from any thread, and leave any other thread free to set the next.

    From threadpoolctl 3.8 on, the first thread to limit OpenBLAS controls it, and the others are
    ignored until that control is cleared. Overlapping calls could then not put the limit back.
    """
    clear_control = getattr(library, "clear_controlling_thread", lambda force: None)
    clear_control(force=True)
    library.set_num_threads(threads)
    clear_control(force=True)


@cache
def _is_shared(library: Any) -> bool:
    """Tell whether another thread sees a limit that this one has just lowered to 1."""
    with ThreadPoolExecutor(1) as pool:
        return bool(pool.submit(library.get_num_threads).result() == 1)


def limit_this_thread() -> None:
    """Limit a worker that lives only inside `serial_blas`, and so has nothing to put back."""
    for library in _libraries():
        if library.get_num_threads() != 1:
            _set(library, 1)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread inside the block."""
    to_restore: list[tuple[Any, int]] = []
    with _holds.lock:
        _holds.calls += 1
        for library in _libraries():
            if (threads := library.get_num_threads() or 1) > 1:
                _set(library, 1)
                (_holds.shared if _is_shared(library) else to_restore).append((library, threads))
    try:
        yield
    finally:
        with _holds.lock:
            _holds.calls -= 1
            if not _holds.calls:
                to_restore, _holds.shared = to_restore + _holds.shared, []
            for library, threads in to_restore:
                _set(library, threads)
