"""The project's warning class, and the wording of messages."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_NAMES_SHOWN = 8
_noted: ContextVar[tuple[str, ...] | None] = ContextVar("noted", default=None)


class SpThinWarning(UserWarning):
    """The result is right for what was given and asked for, but something deserves a look."""


class TooLargeError(MemoryError):
    """The work is refused beforehand, since it would not fit. The message has the remedy."""


@contextmanager
def noting_warnings() -> Iterator[None]:
    """Keep the warnings of the block for `noted_warnings`, whether or not they are shown."""
    token = _noted.set(())
    try:
        yield
    finally:
        _noted.reset(token)


def noted_warnings() -> list[str]:
    """Return the distinct warnings so far."""
    return list(dict.fromkeys(_noted.get() or ()))


def warn(message: str) -> None:
    """Issue an `SpThinWarning` that points at the caller's own line."""
    if (noted := _noted.get()) is not None:
        _noted.set((*noted, message))
    package = Path(__file__).parents[1]
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpThinWarning, stacklevel=level)


def listed(names: Iterable[object]) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = len(quoted) - _NAMES_SHOWN
    return ", ".join(quoted[:_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")


def each_of(names: Iterable[object]) -> str:
    """Quote names as the subject of a verb in the singular."""
    names = list(names)
    return "each of " * (len(names) > 1) + listed(names)


def gist_of(error: Exception) -> str:
    """Return the class and the first sentence of an error from a user's model."""
    gist = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
    return f"{type(error).__name__}: {gist}"


def printable(text: object) -> str:
    """Escape the control characters in a user's text, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def encodable(text: str) -> str:
    """Escape what standard output cannot encode, such as Greek letters in code page 1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
