"""Stream the rows of a table, checking their shape and setting comments aside."""

from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sp_thin.io import header as headers
from sp_thin.io.text import UnreadableError, blocks_of, naming, open_text
from sp_thin.types import Array


class Rows(NamedTuple):
    """Some rows, as UTF-8 lines with nothing between them, and their line numbers."""

    text: bytes
    lines: Array


class TextTable:
    """A file with a header. A whole pass over `rows` also fills the other attributes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with naming(path), open_text(path) as file:
            self.header = headers.find_header(file)
        self.comments = [(0, text) for text in self.header.comments]  # with the rows above each
        self.commented_rows: list[int] = []  # lines that are comments, but shaped like rows
        self.open_ended = False  # whether the file stops in its last row, with no line end
        self.decimal_commas = False  # whether some number has shown that its comma is one

    def rows(self) -> Generator[Rows, None, None]:
        """Yield all the rows, a few megabytes at a time."""
        self.comments, self.commented_rows = self.comments[: len(self.header.comments)], []
        line, count = self.header.line + 1, 0
        with open_text(self.path) as file:
            for _ in range(self.header.line):
                file.readline()
            for block in blocks_of(file):
                ended = block.endswith(b"\n")
                block += b"\n" * (not ended)
                ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
                rows = self._sifted(block, ends, line, count)
                line, count = line + len(ends), count + len(rows.lines)
                self.open_ended = not ended and line - 1 in rows.lines[-1:]
                if len(rows.lines):
                    yield rows
        if not count:
            raise UnreadableError("has no rows of draws: it is empty, truncated or not a CSV file.")

    def _sifted(self, block: bytes, ends: Array, first: int, above: int) -> Rows:
        """Return a block's rows. Only lines that are not plainly rows are looked at one by one."""
        separator, width = self.header.separator, len(self.header.names)
        codes, starts = np.frombuffer(block, np.uint8), np.concatenate([[0], ends[:-1] + 1])
        if separator == " ":
            blank = codes <= ord(" ")
            marks = np.flatnonzero(blank[1:] > blank[:-1])  # the ends of fields
        else:
            marks = np.flatnonzero(codes == ord(separator))
        fields = np.diff(np.searchsorted(marks, ends), prepend=0) + (separator != " ")
        leading = codes[starts]
        leading = np.where(leading == ord('"'), codes[np.minimum(starts + 1, ends)], leading)
        plain = (fields == width) & ~np.isin(leading, list(b'#" \t\n,;\xc2'))
        if separator == " " and b"#" not in block:  # aligned columns start with spaces
            plain |= (fields == width) & (leading == ord(" "))

        kept, skipped = plain.copy(), 0
        for index in np.flatnonzero(~plain).tolist():
            line = block[starts[index] : ends[index]].decode()
            if headers.is_comment(line):
                self._note(headers.comment_text(line), first + index, above + index - skipped)
            elif line.strip(headers.PADDING):
                self._require_width(line, first + index)
                kept[index] = True
            skipped += not kept[index]
        if skipped:
            pieces = zip(starts[kept].tolist(), ends[kept].tolist(), strict=True)
            block = b"".join(block[start : end + 1] for start, end in pieces)
        return Rows(block, first + np.flatnonzero(kept))

    def _note(self, comment: str, line: int, above: int) -> None:
        cells = headers.fields_of(comment, self.header.separator) if len(comment) > 1 else []
        if len(cells) == len(self.header.names) and headers.is_number(cells[-1]):
            self.commented_rows.append(line)
        self.comments.append((above, comment[:200]))

    def _require_width(self, line: str, number: int) -> None:
        header = self.header
        if (count := len(headers.fields_of(line, header.separator))) != len(header.names):
            raise UnreadableError(
                f"has {count} fields on line {number}, and {len(header.names) - header.row_names} "
                f"in the header on line {header.line}: it is truncated, has decimal commas without "
                "another separator, or is not CSV."
            )
