"""Stream the rows of a table, checking their shape and setting comments aside."""

from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sp_thin.io import header as headers
from sp_thin.io.text import UnreadableError, blocks_of, naming, open_text
from sp_thin.kernels.fields import count_separators
from sp_thin.types import Array


class Rows(NamedTuple):
    """Some rows, as UTF-8 lines with nothing between them, and their line numbers."""

    text: bytes
    lines: Array
    starts: Array  # where each begins in `text`

    @classmethod
    def of(cls, pieces: list[bytes], lines: Array) -> "Rows":
        """Join single lines."""
        return cls(b"".join(pieces), lines, np.cumsum([0, *map(len, pieces)])[:-1])

    def pieces(self, places: Array) -> list[bytes]:
        """Return some of the lines, each with its line end."""
        edges = np.append(self.starts, len(self.text))
        return [self.text[edges[place] : edges[place + 1]] for place in places]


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
        for block in blocks_of(self.path, self.header.line):
            ended = block.endswith(b"\n")
            block = block if ended else block + b"\n"
            ends, fields = _lines_of(block, self.header)
            rows = self._sifted(block, ends, fields, line, count)
            line, count = line + len(ends), count + len(rows.lines)
            self.open_ended = not ended and line - 1 in rows.lines[-1:]
            if len(rows.lines):
                yield rows
        if not count:
            raise UnreadableError("has no rows of draws: it is empty, truncated or not a CSV file.")

    def _sifted(self, block: bytes, ends: Array, fields: Array, first: int, above: int) -> Rows:
        """Return a block's rows. Only lines that are not plainly rows are looked at one by one."""
        separator, width = self.header.separator, len(self.header.names)
        codes, starts = np.frombuffer(block, np.uint8), np.concatenate([[0], ends[:-1] + 1])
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
        rows = Rows(block, first + np.arange(len(ends)), starts)
        return Rows.of(rows.pieces(np.flatnonzero(kept)), rows.lines[kept]) if skipped else rows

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


def _lines_of(block: bytes, header: headers.Header) -> tuple[Array, Array]:
    """Return where each line ends, and how many fields it has if none is quoted."""
    codes = np.frombuffer(block, np.uint8)
    if header.separator == " ":
        ends, blank = np.flatnonzero(codes == ord("\n")), codes <= ord(" ")
        field_ends = np.flatnonzero(blank[1:] > blank[:-1])
        return ends, np.diff(np.searchsorted(field_ends, ends), prepend=0)
    room, lines = 0, len(block) // len(header.names) + 1  # enough, but for blank lines
    while lines > room:
        ends, counts = np.empty((2, room := lines), np.intp)
        lines = count_separators(codes, ord(header.separator), ends, counts)
    return ends[:lines], counts[:lines] + 1
