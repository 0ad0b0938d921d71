"""Find a table's header, among titles and comments, and its separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sp_thin.io.text import UnreadableError, require_text

PADDING = ' \t\xa0,;"'
# What a spreadsheet shows for a failed formula, in any language, or for too narrow a column.
_CELL_ERROR = re.compile(
    r'[\s"]*#(¡?[^\W\d_]+(/0)?[!?]|N/?[ADV]|#{2,})"?\s*([,;\t ]\s*"?[-+\d.#]|$)'
)
_NUMBER = re.compile(r"[-+\u2212]?([\d.,]*\d\.?(e[-+]?\d+)?|inf(inity)?|nan|na)", re.IGNORECASE)
# Lines other than comments that are looked at.
LOOKAHEAD = 12


class Header(NamedTuple):
    """The columns' names, which are empty for row names and stray separators."""

    names: list[str]
    separator: str
    line: int  # counted from 1
    comments: list[str]  # those above it
    row_names: bool  # whether a first, empty name was added for them


def is_comment(line: str) -> bool:
    """Tell a comment from a row that starts with a spreadsheet's error, such as #DIV/0!."""
    if not line.lstrip(' \t"').startswith("#"):
        return False
    return not line.strip("# \t") or not _CELL_ERROR.match(line)


def comment_text(line: str) -> str:
    """Return a comment without its mark, or the padding that a spreadsheet adds."""
    return line.strip(PADDING + "#")


def fields_of(line: str, separator: str) -> list[str]:
    """Split a line. The separator " " stands for any run of white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise UnreadableError(f"is not a table ({error}); give netCDF, Zarr or CSV.") from None


def is_number(field: str) -> bool:
    """Tell whether a field spells a number, or a missing one."""
    return bool(_NUMBER.fullmatch(field.strip()))


def find_header(lines: Iterable[str]) -> Header:
    """Return the header of a file, reading only its first lines."""
    comments: list[tuple[int, str]] = []
    others: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        line = require_text(line).rstrip("\n\x1a")
        if is_comment(line):
            comments.append((number, line))
        elif line.strip(PADDING) and not re.fullmatch(r'"?sep=."?\s*', line):
            others.append((number, line))
            if len(others) == LOOKAHEAD or (len(others) > 1 and _is_row(line, line)):
                break
    if len(others) < 2:
        raise UnreadableError("has no rows of draws: it is empty, truncated or not a CSV file.")

    while len(others) > 2 and _is_title(others[0][1], others[1][1], others[2][1]):
        del others[0]
    (number, line), (row_number, row) = others[:2]
    if _is_row(line, row, strictly=True):
        row_number, row, line = number, line, ""
    separator = _separator(line or row, row)
    names, cells = _names(line, separator), fields_of(row, separator)
    if len(names) not in (len(cells), len(cells) - 1) or not line or _is_bracketed(line):
        # emcee and Cobaya write the header as the last comment.
        above = [(k, text) for k, text in comments if k < row_number]
        text = above[-1][1].lstrip(' \t"').lstrip("#") if above else ""
        separator = _separator(row, row)
        hidden, cells = _names(text, separator), fields_of(row, separator)
        if text.strip() and len(hidden) == len(cells) and not _is_row(text, row, strictly=True):
            number, line, names = above[-1][0], text, hidden
        elif line:
            separator = _separator(line, row)
            cells = fields_of(row, separator)
    if not line or _is_coda_index(line, row):
        raise UnreadableError(_without_header(line or row))
    if "\ufffd" in line:
        raise UnreadableError("is not UTF-8 or UTF-16 text; save it again as UTF-8.")
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise UnreadableError(f"has two columns named {repeated[0]!r}; give each its own name.")

    row_names = len(cells) == len(names) + 1 and bool(cells[-1].strip())
    names = ["", *names] if row_names else names + [""] * (len(cells) == len(names) + 1)
    above_it = [comment_text(text) for k, text in comments if k < number]
    return Header(names, separator, number, above_it, row_names)


def _separator(line: str, row: str) -> str:
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]', "x", line).strip(" ")
    separator = max(";\t,", key=bare.count)
    if separator == "," and re.search(r"\d,\d", bare):  # these may be decimal commas
        separator = next((other for other in ";\t" if other in bare), ",")
    if separator in bare:
        return separator
    bare_row = re.sub(r'"[^"]*"', "x", row)
    if found := next((other for other in ";," if other in bare_row), None):
        return found
    return " " if len(bare_row.split()) > 1 else ","


def _names(line: str, separator: str) -> list[str]:
    # The comma in an unquoted m[1,2] is not a separator.
    shielded = re.sub(r"\[[^\]\"]*\]", lambda found: found[0].replace(separator, "\ue000"), line)
    names = [name.replace("\ue000", separator).strip() for name in fields_of(shielded, separator)]
    # A quote keeps a spreadsheet from running a header as a formula, and is no part of the name.
    names = [re.sub(r"^'(?='*[-=+@#])", "", name) for name in names]
    return ["" if re.fullmatch(r"Unnamed: \d+", name) else name for name in names]


def _is_row(line: str, following: str, strictly: bool = False) -> bool:
    """Tell whether a line is mostly numbers. `strictly` spares a header such as chain,draw,0,1."""
    cells = [cell for cell in _names(line, _separator(line, following)) if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    if 2 * len(numbers) < len(cells):
        return False
    fractions = any(re.search(r"\d[.,]\d", number) for number in numbers)
    return (
        not strictly or len(numbers) == len(cells) or (fractions and 2 * len(numbers) > len(cells))
    )


def _is_title(line: str, following: str, third: str) -> bool:
    """Tell whether a line is shaped unlike the header that follows it."""
    if _is_row(line, following, strictly=True) or _is_row(following, third):
        return False
    separator = _separator(following, third)
    own, names = _names(line, separator), _names(following, separator)
    sparse = sum(map(bool, own)) <= 1 < sum(map(bool, names))
    return sparse or _is_bracketed(line) or len(own) != len(names) or not _is_row(third, third)


def _is_bracketed(line: str) -> bool:
    """Tell a line such as MrBayes's [ID: 123]."""
    return bool(re.fullmatch(r"\s*\[[^\]]*:[^\]]*\]\s*", line))


def _is_coda_index(line: str, following: str) -> bool:
    one, other = (re.fullmatch(r"\S+\s+(\d+)\s+(\d+)\s*", text) for text in (line, following))
    return bool(one and other and one[1] == "1" and int(other[1]) == int(one[2]) + 1)


def _without_header(row: str) -> str:
    if re.fullmatch(r"\s*\d+\s+\S+\s*|\S+\s+1\s+\d+\s*", row):
        return (
            "has no header, and looks like CODA output, which is not read. In R, save "
            "posterior::as_draws_df(coda::read.coda(...)) with write.csv; or else add a header row."
        )
    return "starts with numbers, not column names; add a header row."
