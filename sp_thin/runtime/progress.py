"""A progress bar that appears only once a run has proved long."""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

# Seconds of silence before a bar appears.
DELAY = 2.0

_choice: ContextVar[bool | None] = ContextVar("progressbar", default=None)


@contextmanager
def showing(progressbar: bool | None) -> Iterator[None]:
    """Inside the block, show bars always (True), never (False) or for long runs (None)."""
    token = _choice.set(progressbar)
    try:
        yield
    finally:
        _choice.reset(token)


def track(steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps, reporting progress."""
    choice = _choice.get()
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    delay = 0.0 if choice else DELAY if choice is None and watched else float("inf")
    bar, start = None, time.monotonic()
    try:
        for index, step in enumerate(steps):
            if bar is None and time.monotonic() - start >= delay:
                bar = _bar(label, index, len(steps))
            yield step
            if bar is not None:
                bar.update()
            elif index == 0:
                start = time.monotonic()  # the first step may have been compiling
    finally:
        if bar is not None:
            bar.close()


def _bar(label: str, done: int, total: int) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "IProgress not found")  # it falls back to text
        from tqdm.auto import tqdm

    # tqdm's monitor is a thread that would outlive the call.
    unmonitored = type("Bar", (tqdm,), {"monitor_interval": 0})
    return unmonitored(desc=label, initial=done, total=total, leave=False)
