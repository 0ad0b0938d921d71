"""A text file as a grid: stream its rows, set aside what is none, and parse the rest."""

import io
import re
from collections.abc import Collection, Generator, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sp_thin.io.tables.grids import footer
from sp_thin.io.tables.grids.cells import MISSING, is_numeric, mostly_words
from sp_thin.io.tables.grids.decoding import WAY_OUT, blocks_of, decoded
from sp_thin.io.tables.grids.grid import Block, Grid
from sp_thin.io.tables.grids.header import Evidence, find_header
from sp_thin.io.tables.grids.lines import PADDING, fields_of, first_lines, is_comment
from sp_thin.kernels.fields import lines_of, stack_fields
from sp_thin.runtime.threads import spread, team_size
from sp_thin.types import Array

# Before 3.1, pandas' default parser can miss the last bit. Later ones deprecate the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_OPTIONS: dict[str, object] = {
    "header": None,
    "skipinitialspace": True,
    "skip_blank_lines": False,
    **EXACT_FLOATS,
}
_OPTIONS |= {"keep_default_na": False, "na_values": MISSING, "low_memory": False}
# Up to this many columns, pandas is quicker on the rows as they are than on one long column.
NARROW = 64
# Blocks parsed at once, at most: each takes about ten times its size in memory.
THREADS = 3


class RawLines(NamedTuple):
    """Some rows, as UTF-8 lines with nothing between them."""

    text: bytes
    lines: Array  # their numbers
    edges: Array  # where each begins in `text`, and the last ends

    def piece(self, row: int) -> bytes:
        """Return one line, with its line end."""
        return self.text[self.edges[row] : self.edges[row + 1]]

    def only(self, rows: Array, mended: dict[int, bytes] | None = None) -> "RawLines":
        """Return some of the rows, of which the `mended` are replaced."""
        pieces = [(mended or {}).get(row) or self.piece(row) for row in rows.tolist()]
        return RawLines(b"".join(pieces), self.lines[rows], np.cumsum([0, *map(len, pieces)]))


class TextGrid(Grid):
    """A text file."""

    unit = "on line"

    def __init__(self, path: Path) -> None:
        comments, lines = first_lines(path)
        self.path, self.header = path, find_header(path, comments, lines)
        evidence, line, names, self.separator, self.mark = self.header
        self._above = [above for above in lines if above.number < line.number]
        rivals = [fields_of(above.text, self.separator) for above in self._above[-1:]]
        # Of two lines of words, either may have been taken as the header. The lower is the units.
        below = [other for other in lines if other.number > line.number][:1]
        worded = [k for k in below if mostly_words(fields_of(k.text, self.separator))]
        if worded or any(len(rival) == len(names) > 1 and all(rival[1:]) for rival in rivals):
            self.units = f"line {(worded or [line])[0].number} of {path}"
        super().__init__(str(path), names)
        self.header_line = 0 if evidence == Evidence.NONE else line.number
        self.open_ended = False  # whether the last line lacks its line end
        self._remarks = [
            comment.text.strip(PADDING + "#")
            for comment in comments
            if comment.number <= line.number and comment != line
        ]
        for match in (
            re.match(r"(\w+)[\s,;]*=[\s,;]*([^\s,;]*)", remark) for remark in self._remarks
        ):
            if match:  # where a key repeats, the first is the method's own
                self.settings.setdefault(match[1], match[2])
        if line.legacy:
            self._caution_of_code_page()
        # Any comment with as many words as there are columns could pass for a header.
        is_prose = self.separator == " " and evidence == Evidence.COMMENT
        is_prose &= any(line < comment < lines[0] for comment in comments)
        if (
            evidence == Evidence.SPELLING
            or is_prose
            or any(sum(map(bool, rival)) == sum(map(bool, names)) != 2 for rival in rivals)
        ):
            self.cautions["a doubtful header"] = (
                f"Line {line.number} of {path} is taken as the header. If it is not, make the "
                f"header the line directly above the draws.{self.units_advice()}"
            )

    def _caution_of_code_page(self) -> None:
        self.cautions["a code page"] = (
            f"{self.path} is not UTF-8, and is read as Western Windows text (code page 1252). If "
            "names or labels look wrong, save it as UTF-8."
        )

    def rows(self) -> Generator[RawLines, None, None]:
        """Yield all the rows, a few megabytes at a time."""
        self.comments, self.breaks = [(0, text) for text in self._remarks], []
        self.aside = [above.number for above in self._above]
        line, count = self.header.line.number + self.header.line.text.count("\n") + 1, 0
        for block, last in blocks_of(self.path, line - 1):
            legacy, self.open_ended = False, not block.endswith(b"\n")
            if not block.isascii() or b"\0" in block:
                text, legacy = decoded(block, self.path)
                block = text.encode()
            block += b"\n" * self.open_ended
            ends, widths = lines_of(block, self.separator, len(self.names))
            rows = RawLines(block, line + np.arange(len(ends)), np.append(0, ends + 1))
            rows = self._sifted(rows, widths, count, last)
            if legacy and not rows.text.isascii():
                self._caution_of_code_page()
            line, count = line + len(ends), count + len(rows.lines)
            if len(rows.lines):
                yield rows
        if not count:
            raise ValueError(f"{self.path} has no rows of draws: it is empty or truncated.")

    def _sifted(self, rows: RawLines, widths: Array, above: int, last: bool) -> RawLines:
        """Return the true rows. Only lines that are not plainly rows are looked at one by one."""
        codes, starts = np.frombuffer(rows.text, np.uint8), rows.edges[:-1]
        leading = codes[starts + (codes[starts] == ord('"'))]
        marks = b"#\n[" if self.separator == " " and b"#" not in rows.text else b'#" \t\n,;[\xc2'
        plain = (widths == len(self.names)) & ~np.isin(leading, list(marks))
        top = {
            part
            for top_line in [*self._above, self.header.line]
            for part in top_line.text.split("\n")
        }
        if self.header.evidence in (
            Evidence.SEQUENCE,
            Evidence.SPELLING,
            Evidence.NONE,
        ):  # a row could equal it
            top.clear()
        for again in (text.encode() + b"\n" for text in top):
            alike = (np.diff(rows.edges) == len(again)) & (codes[starts] == again[0])
            plain[[row for row in np.flatnonzero(alike).tolist() if rows.piece(row) == again]] = (
                False
            )

        kept, skipped = plain.copy(), 0
        for row in np.flatnonzero(~plain).tolist():
            text, number = rows.piece(row)[:-1].decode(), int(rows.lines[row])
            if text in top:  # the start of another run
                self.breaks += [number] * self.header.line.text.startswith(text)
                self.aside.append(number)
            elif is_comment(text):
                self._note(text.strip(PADDING + "#"), number, above + row - skipped)
            else:
                kept[row] = bool(text.strip(PADDING))
            skipped += not kept[row]
        if last:
            self._cut_foot(rows, kept)
        odd = np.flatnonzero(kept & (widths != len(self.names))).tolist()
        mended = {row: self._mended(rows.piece(row), rows.lines[row]) for row in odd}
        return rows if kept.all() and not mended else rows.only(np.flatnonzero(kept), mended)

    def _note(self, comment: str, line: int, above: int) -> None:
        cells = fields_of(comment, self.separator) if len(comment) > 1 else []
        stan = "stan_version_major" in self.settings or "stepsize__" in self.names
        if len(cells) == len(self.names) and is_numeric(cells[-1]) and not stan:
            self.set_aside(
                [line], "looks like a row but starts with '#'", "Remove the '#' to read it."
            )
        if self.comments and self.comments[-1][1].endswith("lements of inverse mass matrix:"):
            # A spreadsheet may have split the line into cells, or have kept it as one.
            size = max(len(cells), comment.count(", ") + 1)
            self.settings["metric_size"] = str(size) if comment else ""
        self.comments.append((above, comment[:200]))

    def _cut_foot(self, rows: RawLines, kept: Array) -> None:
        last = np.flatnonzero(kept)[-max(min(footer.LAST_ROWS, 2**16 // len(self.names)), 12) :]
        cells = [fields_of(rows.piece(row)[:-1].decode(), self.separator) for row in last]
        count = footer.without_footer(self, cells, rows.lines[last].tolist())
        self.open_ended &= bool(kept[-1]) and count == len(last)
        if self.open_ended and footer.is_cut(self, cells, rows.lines[-1]):
            why = "It has no line end, and ends unlike the lines above."
            self.set_aside([int(rows.lines[-1])], "seems truncated", why)
            count -= 1
        kept[last[count:]] = False

    def _mended(self, line: bytes, number: int) -> bytes:
        """Return a line with the header's width, if it only has more or fewer spare separators."""
        cells, width = fields_of(line[:-1].decode(), self.separator), len(self.names)
        if line.count(b'"') % 2 and len(cells) != width:
            raise ValueError(
                f"{self.path} has an unclosed quote, or a line break inside a cell, on line "
                f"{number}. Remove it, {WAY_OUT}."
            )
        if any(cells[width:]) or any(self.names[len(cells) :]):
            first = (
                f"the header on line {self.header_line}" if self.header_line else "the first row"
            )
            raise ValueError(
                f"{self.path} has {len(cells)} fields on line {number}, where {first} calls for "
                f"{width}. The line is truncated, is no draw, or has "
                "decimal commas and no other separator; correct or remove it."
            )
        if len(cells) == width:
            return line
        if len(cells) < width:
            return line[:-1] + self.separator.encode() * (width - len(cells)) + b"\n"
        return line.rsplit(self.separator.encode(), len(cells) - width)[0] + b"\n"

    def head(self) -> tuple[Block, int]:
        """Return the first block, and the file's rows as far as its size tells."""
        rows = next(blocks := self.rows())
        blocks.close()
        size = len(rows.lines) * max(self.path.stat().st_size, len(rows.text)) // len(rows.text)
        columns = np.arange(len(self.names))
        return self._plain(rows, columns) or self._careful(rows, columns, None), size

    def blocks(
        self, columns: Array, text: Collection[int], places: Array | None = None
    ) -> Iterator[Block]:
        """Yield the rows, several blocks of which are parsed at once."""
        blocks = self.rows() if places is None else self._at(places)
        while batch := list(islice(blocks, min(team_size(), THREADS))):
            quick = spread(lambda rows: None if text else self._plain(rows, columns), batch)
            for rows, block in zip(batch, quick, strict=True):
                yield block or self._careful(rows, columns, text)

    def _at(self, lines: Array) -> Iterator[RawLines]:
        seen = 0
        for rows in self.rows():
            if len(matching := np.flatnonzero(np.isin(rows.lines, lines))):
                yield rows.only(matching)
            if (seen := seen + len(matching)) == len(lines):
                return
        raise ValueError(f"{self.path} changed while it was being read; try again.")

    def _plain(self, rows: RawLines, columns: Array) -> Block | None:
        """Parse unquoted numbers with decimal points, or return None if a cell needs more care."""
        separator, body = self.separator, rows.text
        if separator == " " or self.mark == "," or b'"' in body:
            return None
        if len(columns) == len(self.names) > NARROW:
            body = body.replace(separator.encode(), b"\n")
        elif len(columns) < len(self.names):
            out, codes = np.empty(len(body) + 1, np.uint8), np.frombuffer(body, np.uint8)
            size = stack_fields(codes, rows.edges[:-1], ord(separator), np.bincount(columns), out)
            body = out[:size].tobytes()
        try:
            frame = pd.read_csv(io.BytesIO(body), sep=separator, dtype=np.float64, **_OPTIONS)
            return Block(frame.to_numpy().reshape(len(rows.lines), len(columns)), {}, rows.lines)
        except ValueError:
            return None

    def _careful(self, rows: RawLines, columns: Array, text: Collection[int] | None) -> Block:
        frame = pd.read_csv(
            io.BytesIO(rows.text),
            sep=self.separator.replace(" ", r"\s+"),
            usecols=None if len(columns) == len(self.names) else columns,
            dtype=dict.fromkeys(text or (), str) or None,
            decimal=self.mark or ".",
            **_OPTIONS,
        )
        if len(frame) != len(rows.lines):
            row = next(k for k in range(len(rows.lines)) if rows.piece(k).count(b'"') % 2)
            raise ValueError(
                f"{self.path} has an unclosed quote on line {rows.lines[row]}; fix it."
            )
        return self.block_of(frame, rows.lines, text)
