"""A text file as a grid: set aside the lines that are no rows, and have pandas parse the rest."""

import io
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sp_thin.data.io.tables import footer
from sp_thin.data.io.tables.cell_values import MISSING, is_numeric
from sp_thin.data.io.tables.grid import Grid
from sp_thin.data.io.tables.header import Evidence, find_header
from sp_thin.data.io.tables.lines import (
    LONG,
    PADDING,
    WAY_OUT,
    TextFile,
    fields_of,
    is_comment,
    settings_in,
)
from sp_thin.types import Array

# Before 3.1, pandas' default parser can miss the last bit. Later ones deprecate the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# Past this many columns, pandas is quicker on the cells as one long column than on the rows.
NARROW = 64
_STARTS_A_NUMBER = frozenset("-0123456789")


class TextGrid(Grid):
    """A text file."""

    unit = "on line"
    ends_within_a_row = False  # whether the last row lacks its line end

    def __init__(self, path: Path) -> None:
        self.file = TextFile(path)
        comments, lines = self.file.first_lines()
        header = find_header(path, comments, lines)
        evidence, self._header, names, self.separator, self.mark = header
        self.header_line = 0 if evidence == Evidence.NONE else self._header.number
        super().__init__(str(path), names[: np.flatnonzero(list(map(bool, names)))[-1] + 1])
        if header.is_doubtful(comments, lines):
            self.cautions["a doubtful header"] = (
                f"Line {self._header.number} of {path} is taken as the header. If it is not, put "
                "the columns' names on a line directly above the draws."
            )
        self.size = path.stat().st_size // (len(lines[len(lines) // 2].text) + 1)
        titles = [line for line in lines if line < self._header]
        self.aside.update(title.number for title in titles)
        # These start a further run if they come again. A header of numbers could equal a row.
        self._top = "\n".join(line.text for line in [*titles, self._header]).split("\n")
        self._top *= evidence in (Evidence.WORDS, Evidence.COMMENT, Evidence.SOME_WORDS)
        for number, text in comments:
            if number <= self._header.number and text != self._header.text:
                self.comments[number] = text.strip(PADDING + "#")
        self.settings = settings_in(self.comments.values())

    def rows(self) -> Iterator[pd.Series]:
        """Yield the lines that are rows. The last ones wait, since they may be a table's foot."""
        end_of_header = self._header.number + self._header.text.count("\n")
        foot, last = max(min(footer.LAST_ROWS, 2**16 // len(self.names)), 12), pd.Series([], [])
        for lines in self.file.blocks():
            final, lines = lines.index[-1], lines.loc[end_of_header + 1 :]
            kept = [
                (line[:1] in _STARTS_A_NUMBER and line not in self._top) or self._is_row(k, line)
                for k, line in zip(lines.index.tolist(), lines.tolist(), strict=True)
            ]
            lines = pd.concat([last, lines[kept]]) if len(last) else lines[kept]
            last = lines.iloc[-foot:]
            if len(lines) > foot:
                yield self._checked(lines.iloc[:-foot])
        cells = [fields_of(line, self.separator) for line in last]
        count = footer.without_footer(self, cells, last.index.tolist())
        self.ends_within_a_row = self.file.open_ended and final in last.index[:count]
        if self.ends_within_a_row and footer.is_cut(self, cells, final):
            why = "It has no line end, and ends unlike the lines above."
            self.set_aside([final], "seems truncated", why)
            count -= 1
        if not count:
            raise ValueError(f"{self.title} has no rows of draws: it is empty or truncated.")
        yield self._checked(last.iloc[:count])

    def _is_row(self, number: int, line: str) -> bool:
        """Judge a line that does not plainly hold numbers, and note what it says if it is none."""
        if line in self._top:
            self.aside.add(number)
            self.breaks.update([number] * self._header.text.startswith(line))
            return False
        if not is_comment(line):
            return bool(line.strip(PADDING))
        comment = line.strip(PADDING + "#")
        cells = fields_of(comment, self.separator) if len(comment) > 1 else []
        from_stan = self.is_stans or "stepsize__" in self.names
        if len(cells) == len(self.names) and is_numeric(cells[-1]) and not from_stan:
            why = "Remove the '#' to read it."
            self.set_aside([number], "looks like a row but starts with '#'", why)
        above = next((self.comments[k] for k in (number - 1, number - 2) if k in self.comments), "")
        if above.endswith("lements of inverse mass matrix:"):
            # A spreadsheet may have split the line into cells, or have kept it as one.
            size = max(len(cells), comment.count(", ") + 1)
            self.settings["metric_size"] = str(size) if comment else ""
        self.comments[number] = comment[:200]
        return False

    def _checked(self, lines: pd.Series) -> pd.Series:
        """Refuse a line that has too few fields or too many. pandas would take either."""
        if self.file.encoding == "cp1252" and not all(map(str.isascii, [*self.names, *lines])):
            self.cautions["a code page"] = (
                f"{self.title} is not UTF-8, and is read as Western Windows text (code page 1252). "
                "If names or labels look wrong, save it as UTF-8."
            )
        width, separator = len(self.names), self.separator
        widths = [_width(line, separator) for line in lines.tolist()]
        for number, line in lines[np.not_equal(widths, width)].items():
            cells = fields_of(line, separator)
            if line.count('"') % 2:
                self._refuse_quote(number)
            if len(cells) < width or any(cells[width:]):
                above = f"the header on line {self.header_line}"
                raise ValueError(
                    f"{self.title} has {len(cells)} fields on line {number}, where "
                    f"{above if self.header_line else 'the first row'} calls for {width}. The line "
                    "is truncated, is no draw, or has decimal commas and no other separator; "
                    "correct or remove it."
                )
        return lines

    def _refuse_quote(self, number: Any) -> NoReturn:
        raise ValueError(
            f"{self.title} has an unclosed quote, or a line break inside a cell, on line {number}. "
            f"Remove it, {WAY_OUT}."
        )

    def head(self) -> pd.DataFrame:
        """Return the rows of the first few megabytes."""
        return self._parsed(pd.concat(islice(self.rows(), 2)), [*range(len(self.names))], ())

    def frames(
        self, columns: list[int], text: Collection[int], places: Array | None = None
    ) -> Iterator[pd.DataFrame]:
        """Yield the rows. Those at known places are not examined again."""
        for lines in self.rows() if places is None else self._lines_at(places):
            yield self._parsed(lines, columns, text) if columns else pd.DataFrame(index=lines.index)

    def _lines_at(self, places: Array) -> Iterator[pd.Series]:
        for lines in self.file.blocks():
            here, places = np.split(places, [np.searchsorted(places, lines.index[-1], "right")])
            if len(here):
                yield lines.take(here - lines.index[0])
            if not len(places):
                return
        raise ValueError(f"{self.title} changed while it was being read; try again.")

    def _parsed(self, lines: pd.Series, columns: list[int], text: Collection[int]) -> pd.DataFrame:
        if len(self.names) > NARROW and not text:
            with suppress(ValueError, IndexError):  # some cell is no plain number, or is absent
                cells = "\n".join(self._picked(line, columns) for line in lines)
                values = self._read(cells, sep="\0", names=[0], dtype=np.float64).to_numpy()
                return pd.DataFrame(values.reshape(len(lines), len(columns)), lines.index, columns)
        with suppress(pd.errors.ParserError):
            frame = self._read(
                "\n".join(lines.tolist()),
                sep=self.separator.replace(" ", r"\s+"),
                usecols=columns,
                dtype=dict.fromkeys(text, str) or None,
            )
            if len(frame) == len(lines):
                return frame.set_axis(lines.index)
        self._refuse_quote(lines.map(lambda line: line.count('"') % 2).idxmax())

    def _picked(self, line: str, columns: list[int]) -> str:
        """Return some cells, one on each line. What follows the last is not even split."""
        if '"' in line:
            fields = fields_of(line, self.separator)
        elif len(columns) == len(self.names) and self.separator != " ":
            return line.rstrip(self.separator).replace(self.separator, "\n")
        else:
            fields = line.split(None if self.separator == " " else self.separator, columns[-1] + 1)
        return "\n".join([fields[k] for k in columns])

    def _read(self, cells: str, **options: Any) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(f"{cells}\n".encode()),
            header=None,
            decimal=self.mark or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=MISSING,
            low_memory=False,
            **EXACT_FLOATS | options,
        )


def _width(line: str, separator: str) -> int:
    """Return a line's number of fields, if none is quoted."""
    if separator == " ":
        return len(line.split())
    if len(line) < LONG:
        return line.count(separator) + 1
    # On a long line this is seven times as quick.
    return int(np.count_nonzero(np.frombuffer(line.encode(), np.uint8) == ord(separator))) + 1
