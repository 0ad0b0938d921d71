"""Single lines of a text table: which are comments, and what their fields are."""

import csv
import re
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from sp_thin.io.tables.grids.cells import CELL_ERROR
from sp_thin.io.tables.grids.decoding import decoded, open_text

PADDING = ' \t\xa0,;"'
# The search for the body reads this many lines other than comments, or fewer of this many bytes.
LOOKAHEAD, LONG_LINES, LONG_BYTES = 200, 12, 2000
# A quoted cell runs over at most this many line breaks.
BREAKS = 8
_ERROR_FIRST = re.compile(rf'[\s"]*{CELL_ERROR}"?\s*([,;\t ]\s*"?[-+\d.#]|$)')
_REMARK = re.compile(r'\s*(\[ID:[^\]]*\]|"?sep=."?)[\s,;]*')  # MrBayes's and Excel's


class Line(NamedTuple):
    """A line, joined to the next where a quoted cell runs on."""

    number: int  # counted from 1
    text: str
    legacy: bool  # whether it is in a Windows code page


def is_comment(line: str) -> bool:
    """Tell a comment from a row, which may start with a spreadsheet's error such as #DIV/0!."""
    if not line.lstrip(' \t"').startswith("#"):
        return bool(_REMARK.fullmatch(line))
    return not line.strip("# \t") or not _ERROR_FIRST.match(line)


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


def first_lines(path: Path) -> tuple[list[Line], list[Line]]:
    """Return the comments at the top of a file, and its other lines that are not blank."""
    comments: list[Line] = []
    others: list[Line] = []
    with open_text(path) as file:
        lines, long = enumerate(file, 1), 0
        while len(others) < LOOKAHEAD and long < LONG_LINES and (first := next(lines, None)):
            number, text = first
            if text.count('"') % 2 and not is_comment(text):
                ahead = list(islice(lines, BREAKS))
                end = next(
                    (k for k, (_, following) in enumerate(ahead, 1) if following.count('"') % 2), 0
                )
                text += "".join(following for _, following in ahead[:end])
                lines = chain(ahead[end:], lines)  # type: ignore[assignment]
            text, legacy = decoded(text.rstrip("\n\x1a").encode(errors="surrogateescape"), path)
            if is_comment(text):
                comments.append(Line(number, text, legacy))
            elif text.strip(PADDING):
                others.append(Line(number, text, legacy))
                long += len(text) > LONG_BYTES
    return comments, others
