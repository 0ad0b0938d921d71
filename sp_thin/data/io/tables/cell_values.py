"""How a cell spells a number."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

MISSING = ["", "NA", "nan", "NaN", "NAN", "-nan", "+nan", "-NaN"]
# What a spreadsheet shows for a failed formula, in any language, or for too narrow a column.
CELL_ERROR = r"#(¡?[^\W\d_]+(/0)?[!?]|N/?[ADV]|#{2,})"
_WORDS = dict.fromkeys(MISSING, np.nan) | {"true": 1.0, "false": 0.0}
# Fortran writes D for E in double precision, and drops the letter of a three-digit exponent.
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)(?:d([-+]?\d+)|([-+]\d{3}))", re.I)
# Digits in groups of three, where the separator cannot be a decimal mark: it comes twice, or before
# another mark, or is a space or an apostrophe.
_GROUPED = re.compile(
    r"(?![^.,\s']*[.,]\d{3}$)([-+\u2212]?[1-9]\d{0,2}([.,'\u2019 \xa0\u202f])\d{3}(?:\2\d{3})*)"
    r"(?:(?!\2)[.,](\d+))?"
)
_NUMERIC = re.compile(
    r"[-+\u2212]?((\d+([.,]\d{3})*[.,]?\d*|[.,]\d+)(?<!,)(e[-+]?\d+)?|inf(inity)?)|true|false|"
    + _FORTRAN.pattern,
    re.I,
)
_POINT = re.compile(r"[-+\u2212]?\d*([^\d.]\d{3})*\.\d+([ed][-+]?\d+|[-+]\d{3})?", re.I)
# A comma is decimal if it could not separate thousands.
_COMMA = re.compile(r"[-+\u2212]?(?![1-9]\d{0,2},\d{3}$)\d*([^\d,]\d{3})*,\d+(e[-+]?\d+)?", re.I)


def is_numeric(cell: str) -> bool:
    """Tell whether a cell looks like a number or a boolean, under either decimal mark."""
    return bool(_NUMERIC.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Tell whether a cell holds words: it is no number, and does not stand for a lost one."""
    return not (cell in MISSING or is_numeric(cell) or re.fullmatch(CELL_ERROR, cell))


def decimal_mark(columns: Iterable[Sequence[str]]) -> str | None:
    """Return the mark that most cells show, or None if none shows one."""
    points = commas = 0
    for cells in columns:
        points += len([*filter(_POINT.fullmatch, cells)])
        commas += len([*filter(_COMMA.fullmatch, cells)])
    return "," if commas > points else "." if points else None


def number_of(cell: object, mark: str | None) -> float | None:
    """Return a cell's value, with NaN for a missing one, or None if it is no number."""
    if isinstance(cell, float):
        return cell
    text = str(cell).strip().replace("\u2212", "-")
    if (word := _WORDS.get(text, _WORDS.get(text.lower()))) is not None:
        return word
    if (grouped := _GROUPED.fullmatch(text)) and grouped[2] != (mark or "."):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    if fortran := _FORTRAN.fullmatch(text):
        text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    if mark == "," or (mark is None and _COMMA.fullmatch(text)):
        text = text.replace(".", "?").replace(",", ".")
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        return None
