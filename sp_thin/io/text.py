"""Text as people save it, compressed or in any Unicode encoding, as a stream of UTF-8 blocks."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"PK\x03\x04": "zip (or a spreadsheet, or .npz)", b"\xfd7zXZ": "xz", b"BZh91": "bzip2"}
# Bytes in a block: more saves calls, fewer saves memory.
BLOCK = 2**22


class UnreadableError(ValueError):
    """What is wrong with a file, as the rest of a sentence that starts with its name."""


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before what is found wrong with it inside the block."""
    try:
        yield
    except UnreadableError as error:
        raise ValueError(f"{path} {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is truncated or damaged gzip ({error}); copy it again.") from None


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Open a file with its line ends made plain. Undecodable bytes become U+FFFD."""
    with ExitStack() as files:
        raw: Any = files.enter_context(path.open("rb"))
        if raw.peek(2).startswith(b"\x1f\x8b"):
            raw = files.enter_context(gzip.open(raw))
        start = raw.peek(8)[:8]
        for mark, kind in _PACKED.items():
            if start.startswith(mark):
                raise UnreadableError(f"is a {kind} file; unpack it, or save it as CSV or netCDF.")
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
        if encoding == "utf-8-sig" and start[:4].count(0) == 2:  # UTF-16 without its mark
            encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
        yield files.enter_context(io.TextIOWrapper(raw, encoding, "replace"))


def blocks_of(path: Path, skipped: int) -> Iterator[bytes]:
    """Yield whole lines, after the first `skipped`. Only the last block can lack its line end."""
    for block in _whole_lines(path):
        if not block.isascii() or b"\0" in block:
            block = require_text(block.decode(errors="replace")).encode()
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if skipped:
            *above, block = block.split(b"\n", skipped)
            skipped -= len(above)
        if block := block.rstrip(b"\x1a"):
            yield block


def _whole_lines(path: Path) -> Iterator[bytes]:
    """Yield the file as UTF-8, cut at line ends. One that is UTF-8 already is not decoded."""
    with open_text(path) as file:
        plain, rest = file.encoding == "utf-8-sig", b""
        raw: Any = file.buffer
        while more := raw.read(BLOCK) if plain else file.read(BLOCK).encode():
            # A carriage return at the very end may have its line feed in the next block.
            if end := max(more.rfind(b"\n"), more.rfind(b"\r", 0, -1)) + 1:
                yield rest + memoryview(more)[:end]
                rest = b""
            rest += more[end:]
        yield rest


def require_text(text: str) -> str:
    """Refuse what is no text."""
    if "\0" in text:
        raise UnreadableError("is binary, and not netCDF; give netCDF, Zarr or CSV.")
    return text
