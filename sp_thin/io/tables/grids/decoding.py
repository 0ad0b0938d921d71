"""Text as people save it, compressed or in any usual encoding, as lines or blocks of bytes."""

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
WAY_OUT = "or read it with pandas and pass the DataFrame to sp_thin.compact"
# Bytes in a block: more saves calls, fewer saves memory.
BLOCK = 2**22


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """Open a file with its line ends made plain. Bytes that are not UTF-8 become surrogates."""
    try:
        with ExitStack() as files:
            raw: Any = files.enter_context(path.open("rb"))
            if raw.peek(2).startswith(b"\x1f\x8b"):
                raw = files.enter_context(gzip.open(raw))
            start = raw.peek(8)[:8]
            for mark, kind in _PACKED.items():
                if start.startswith(mark):
                    raise ValueError(f"{path} is a {kind} file; save it as CSV, {WAY_OUT}.")
            encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
            if encoding == "utf-8-sig" and start[:4].count(0) == 2:  # UTF-16 without its mark
                encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            yield files.enter_context(io.TextIOWrapper(raw, encoding, errors))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{path} is truncated or damaged gzip ({error}); copy it again.") from None


def decoded(data: bytes, path: Path) -> tuple[str, bool]:
    """Return the text, and whether it had to be read in the code page Windows-1252."""
    if b"\0" in data:
        raise ValueError(f"{path} is binary; give netCDF, Zarr, Parquet, Feather or CSV.")
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace"), True


def blocks_of(path: Path, skipped: int) -> Iterator[tuple[bytes, bool]]:
    """Yield whole lines after the first `skipped`, and whether they are the last.

    The last block is a full one, so it holds all of a table's foot. It may lack its line end.
    """
    with open_text(path) as file:
        raw: Any = file.buffer

        def read() -> bytes:
            return raw.read(BLOCK) if file.encoding == "utf-8-sig" else file.read(BLOCK).encode()

        rest, more, last = b"", read(), False
        while not last:
            following = read()
            if last := len(following) < BLOCK:
                block = (rest + more + following).rstrip(b"\x1a")
            # A carriage return at the very end may have its line feed in the next block.
            elif end := max(more.rfind(b"\n"), more.rfind(b"\r", 0, -1)) + 1:
                block, rest = rest + memoryview(more)[:end], more[end:]
            else:
                block, rest = b"", rest + more
            more = following
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if skipped:
                *above, block = block.split(b"\n", skipped)
                skipped -= len(above)
            if block and not skipped:
                yield block, last
