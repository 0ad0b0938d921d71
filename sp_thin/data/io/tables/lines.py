"""The lines of a text file: which are comments, and what their fields are."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import pandas as pd

from sp_thin.data.io.tables.cell_values import CELL_ERROR

WAY_OUT = "or read it with pandas and pass the DataFrame to sp_thin.compact"
PADDING = ' \t\xa0,;"'
# Left to choose among all the encodings that it knows, the library garbles tables of numbers.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# The bytes that decide the encoding, and the characters that are read at once.
SAMPLE, BLOCK = 2**22, 2**22
# The search for the header reads this many lines other than comments, or fewer of this length.
LOOKAHEAD, LONG_LINES, LONG = 200, 12, 2000
# A quoted name runs over at most this many line breaks.
BREAKS = 8
_ERROR_FIRST = re.compile(rf'[\s"]*{CELL_ERROR}"?\s*([,;\t ]\s*"?[-+\d.#]|$)')
_REMARK = re.compile(r'\s*(\[ID:[^\]]*\]|"?sep=."?)[\s,;]*')  # MrBayes's and Excel's


class Line(NamedTuple):
    """A line, joined to the next where a quoted cell runs on."""

    number: int  # counted from 1
    text: str


class TextFile:
    """A text file, which may be gzipped."""

    def __init__(self, path: Path) -> None:
        from charset_normalizer import from_bytes

        self.path, self.open_ended = path, False  # whether the last line lacks its line end
        with self._open("rb") as file:
            sample = file.read(SAMPLE)
        while len(sample) > SAMPLE // 2 and sample[-1] > 127:  # it may end within a character
            sample = sample[:-4]
        readings = from_bytes(
            sample, threshold=float("inf"), cp_isolation=ENCODINGS, preemptive_behaviour=False
        )
        # Nearly any UTF-8 is valid in a code page too, where a Greek letter becomes two symbols.
        best = max(readings, key=lambda reading: reading.multi_byte_usage, default=None)
        self.encoding = best.encoding if best else "utf_8"

    @contextmanager
    def _open(self, mode: str, encoding: str | None = None) -> Iterator[IO[Any]]:
        with self.path.open("rb") as start:
            opener: Any = gzip.open if start.read(2) == b"\x1f\x8b" else open
        try:
            with opener(self.path, mode, encoding=encoding) as file:
                yield file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            fault = f"is truncated or damaged gzip ({error}); copy it again"
            raise ValueError(f"{self.path} {fault}.") from None
        except UnicodeError:
            raise ValueError(
                f"{self.path} is binary, as a spreadsheet or a zip file is, or it mixes encodings, "
                f"or is UTF-16 without a byte-order mark. Save it as CSV in UTF-8, {WAY_OUT}."
            ) from None

    def blocks(self) -> Iterator[pd.Series]:
        """Yield the lines, a few megabytes at a time, labelled by their numbers."""
        with self._open("rt", self.encoding.replace("utf_8", "utf_8_sig")) as file:
            first = 1
            while whole := file.readlines(BLOCK):
                # A DOS file may end with Ctrl-Z.
                lines = [line.rstrip("\n\x1a") for line in whole if "\0" not in line]
                if len(lines) < len(whole):
                    raise UnicodeError
                self.open_ended = not whole[-1].endswith("\n")
                yield pd.Series(lines, pd.RangeIndex(first, first := first + len(lines)), object)

    def first_lines(self) -> tuple[list[Line], list[Line]]:
        """Return the comments at the top, and the other lines there that are not blank."""
        comments: list[Line] = []
        others: list[Line] = []
        lines: Iterator[Any] = (line for block in self.blocks() for line in block.items())
        long = 0
        while len(others) < LOOKAHEAD and long < LONG_LINES and (first := next(lines, None)):
            number, text = first
            if text.count('"') % 2 and not is_comment(text):
                ahead = list(islice(lines, BREAKS))
                end = next((k for k, (_, more) in enumerate(ahead, 1) if more.count('"') % 2), 0)
                text = "\n".join([text, *(more for _, more in ahead[:end])])
                lines = chain(ahead[end:], lines)
            if is_comment(text):
                comments.append(Line(number, text))
            elif text.strip(PADDING):
                others.append(Line(number, text))
                long += len(text) > LONG
        return comments, others


def is_comment(line: str) -> bool:
    """Tell a comment from a row, which may start with a spreadsheet's error such as #DIV/0!."""
    if not line.lstrip(' \t"').startswith("#"):
        return bool(_REMARK.fullmatch(line))
    return not line.strip("# \t") or not _ERROR_FIRST.match(line)


def settings_in(comments: Iterable[str]) -> dict[str, str]:
    """Return the comments of the form `key = value`. A repeated key keeps its first value."""
    found = (re.match(r"(\w+)[\s,;]*=[\s,;]*([^\s,;]*)", comment) for comment in comments)
    return {match[1]: match[2] for match in reversed([*found]) if match}


def fields_of(line: str, separator: str) -> list[str]:
    """Split a line. The separator " " stands for any run of white space."""
    if '"' not in line:
        return [field.strip() for field in line.split(None if separator == " " else separator)]
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # under this separator a quote or a line break is misplaced
        fields = [line]
    return [field.strip() for field in fields]


def names_of(line: str, separator: str) -> list[str]:
    """Split a header. The comma in an unquoted m[1,2] is no separator."""
    line = line.lstrip(" \t").lstrip("#") if is_comment(line) else line
    line = re.sub(r"\[[^\]\"]*\]", lambda match: match[0].replace(separator, "\ue000"), line)
    names = [name.replace("\ue000", separator) for name in fields_of(line, separator)]
    # A quote keeps a spreadsheet from running a header as a formula, and is no part of the name.
    return [re.sub(r"^'(?='*[-=+@#])|^Unnamed: \d+$", "", name) for name in names]
