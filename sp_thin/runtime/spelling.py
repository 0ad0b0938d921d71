"""How a message spells an option: as an argument in Python, and as a flag in the command."""

import shlex
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_as_flags = ContextVar("as_flags", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    """Spell options as the command's flags inside the block."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)


def in_command() -> bool:
    """Tell whether the options came from the command line."""
    return _as_flags.get()


def option(name: str, value: object = None) -> str:
    """Return an argument of `compact` as its user would type it, with its value if one is given."""
    if not in_command():
        return name if value is None else f"{name}={value!r}"
    if value is False:
        return "--no-" + name.replace("_", "-")
    flag = {"n": "-n", "random_seed": "--seed"}.get(name, "--" + name.replace("_", "-"))
    values = [] if value is None or value is True else value if isinstance(value, list) else [value]
    words = [flag, *map(str, values)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
