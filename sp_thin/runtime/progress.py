"""One progress bar for a call, which appears only once the call has proved long."""

import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")

# Seconds of silence before the bar appears, and between its refreshes.
DELAY, TICK = 1.5, 0.25
COMPILING = "compiling, which only the first call needs"


class _Display(event.Listener):
    """The stages under way, innermost last. A thread shows them even during a long step."""

    def __init__(self, delay: float, label: str) -> None:
        self.stages: list[list[Any]] = [[label, 0, None]]  # label, steps done, steps
        self.delay, self.start = delay, time.monotonic()
        self.bar: Any = None
        self.compiling = 0  # kernels that numba is at work on
        self.lock, self.finished = threading.Lock(), threading.Event()
        self.thread = threading.Thread(target=self._tick, name="sp_thin progress", daemon=True)

    def on_start(self, compilation: event.Event) -> None:
        """Say at once that a kernel is being compiled."""
        if _is_kernel(compilation):
            self.compiling, self.delay = self.compiling + 1, 0.0
            self.show()

    def on_end(self, compilation: event.Event) -> None:
        self.compiling -= _is_kernel(compilation)

    def _tick(self) -> None:
        while not self.finished.wait(TICK):
            self.show()

    def show(self) -> None:
        if time.monotonic() - self.start < self.delay:
            return
        with self.lock:
            label, done, total = (COMPILING, 0, None) if self.compiling > 0 else self.stages[-1]
            if self.bar is None:
                self.bar = _bar()
            self.bar.desc, self.bar.n, self.bar.total = label, done, total
            counted = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
            self.bar.bar_format = counted if total else "{desc} [{elapsed}]"
            self.bar.refresh()

    def close(self) -> None:
        self.finished.set()
        self.thread.join()
        if self.bar is not None:
            self.bar.close()


def _is_kernel(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("sp_thin.")


_display: ContextVar[_Display | None] = ContextVar("progress", default=None)


@contextmanager
def showing(progressbar: bool | None = None, label: str = "compacting") -> Iterator[None]:
    """Inside the block, show a bar always (True), never (False) or for a long run (None)."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if _display.get() is not None or not (watched if progressbar is None else progressbar):
        yield
        return
    display = _Display(0.0 if progressbar else DELAY, label)
    token = _display.set(display)
    display.thread.start()
    try:
        with event.install_listener("numba:compile", display):
            yield
    finally:
        _display.reset(token)
        display.close()


@contextmanager
def stage(label: str, total: int | None = None) -> Iterator[list[Any]]:
    """Name the work of the block on the bar."""
    state, display = [label, 0, total], _display.get()
    if display is None:
        yield state
        return
    display.stages.append(state)
    try:
        display.show()
        yield state
    finally:
        display.stages[:] = [other for other in display.stages if other is not state]


def track(steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps, counting them on the bar."""
    with stage(label, len(steps)) as state:
        for step in steps:
            yield step
            state[1] += 1


def _bar() -> Any:
    # The text bar, in notebooks too: a widget cannot change its total or be made from a thread.
    from tqdm import tqdm

    # tqdm's monitor is a thread that would outlive the call.
    unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})
    return unmonitored(leave=False, bar_format="{desc}")
