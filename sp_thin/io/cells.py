"""Turn the cells of some rows into numbers, or name the one that is not."""

import io
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from sp_thin.io.rows import Rows, TextTable
from sp_thin.io.text import UnreadableError
from sp_thin.kernels.fields import stack_fields
from sp_thin.types import Array

_MISSING = ["", "NA", "nan", "NaN", "NAN", "-nan", "+nan", "-NaN"]
_WORDS = dict.fromkeys(_MISSING, np.nan) | {"true": 1.0, "false": 0.0}
# Before 3.1, pandas' default parser can miss the last bit. Later ones deprecate the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
# Up to this many columns, pandas is quicker on the rows as they are.
NARROW = 64
_OPTIONS = {
    "header": None,
    "skipinitialspace": True,
    "skip_blank_lines": False,
    "keep_default_na": False,
    "na_values": _MISSING,
    "low_memory": False,
    **EXACT_FLOATS,
}


def plain_numbers(table: TextTable, rows: Rows, columns: Array) -> Array | None:
    """Return (row, column) floats for ascending columns, or None if any cell needs more care.

    A wide table's cells are parsed as one long column, since pandas is slow on many short ones.
    """
    separator, body = table.header.separator, rows.text
    if separator == " " or b'"' in body or (separator != "," and b"," in body) or not len(columns):
        return None
    whole, width = len(columns) == len(table.header.names), 1
    if whole and len(columns) <= NARROW:
        stacked, width = body, len(columns)
    elif whole:
        stacked = body.replace(separator.encode(), b"\n")
    else:
        wanted, out = np.bincount(columns), np.empty(len(body) + 1, np.uint8)
        length = stack_fields(
            np.frombuffer(body, np.uint8), rows.starts, ord(separator), wanted, out
        )
        stacked = out[:length].tobytes()
    try:
        frame = pd.read_csv(io.BytesIO(stacked), sep=separator, dtype=np.float64, **_OPTIONS)
    except ValueError:
        return None
    complete = frame.shape == (len(rows.lines) * len(columns) // width, width)
    return frame.to_numpy().reshape(len(rows.lines), len(columns)) if complete else None


def cells_of(
    table: TextTable, rows: Rows, columns: Sequence[int] | None = None, text: Collection[int] = ()
) -> pd.DataFrame:
    """Return some columns, labelled by number. Those in `text` are kept as they are spelled."""
    separator, body = table.header.separator, rows.text
    commas = separator != "," and b"," in body and _has_decimal_commas(table, body)
    frame = pd.read_csv(
        io.BytesIO(body),
        sep=separator.replace(" ", r"\s+"),
        usecols=None if columns is None or len(columns) == len(table.header.names) else columns,
        dtype=dict.fromkeys(text, str) or None,
        decimal="," if commas else ".",
        **_OPTIONS,
    )
    if len(frame) != len(rows.lines):
        raise UnreadableError(
            f"has an unclosed quote between lines {rows.lines[0]} and {rows.lines[-1]}; remove it."
        )
    return frame


def _has_decimal_commas(table: TextTable, body: bytes) -> bool:
    """Tell whether commas are decimal marks, refusing those that may separate thousands."""
    if table.decimal_commas and not re.search(rb"\d\.\d", body):
        return True
    if not (
        example := re.search(rb"\d+\.\d+,\d+", body) or re.search(rb"[\d.]*\d,\d[\d.,]*", body)
    ):
        return False
    # A comma that is not followed by exactly three digits, or that follows a lone 0, is decimal.
    if re.search(rb"\d\.\d", body) or not re.search(rb"\d,(?!\d{3}(?!\d))|(?<!\d)0,", body):
        raise UnreadableError(
            f"has numbers such as {example[0].decode()!r}, whose comma may be a decimal mark or a "
            "thousands separator; save it with decimal points only."
        )
    table.decimal_commas = True
    return True


def _number(cell: object, decimal_commas: bool) -> float | None:
    text = str(cell).strip().replace("\u2212", "-")
    if (word := _WORDS.get(text, _WORDS.get(text.lower()))) is not None:
        return word
    try:
        return float((text.replace(",", ".") if decimal_commas else text).replace("_", "?"))
    except ValueError:
        return None


def text_columns(table: TextTable, frame: pd.DataFrame) -> set[int]:
    """Return the columns in which most cells are no numbers."""
    found = set()
    for column in _not_numeric(frame):
        cells = frame[column].dropna().iloc[:200]
        if 2 * sum(_number(cell, table.decimal_commas) is None for cell in cells) > len(cells):
            found.add(column)
    return found


def _not_numeric(frame: pd.DataFrame) -> list[int]:
    return [column for column, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]


def numbers_of(table: TextTable, frame: pd.DataFrame, lines: Array, skip: Collection[int]) -> Array:
    """Return (row, column) floats for the whole frame, with NaN in the columns `skip`."""
    frame = frame.copy(deep=False)
    for column in _not_numeric(frame):
        if column in skip:
            frame[column] = np.nan
            continue
        values = [_number(cell, table.decimal_commas) for cell in frame[column]]
        if None in values:
            row = values.index(None)
            at_the_end = ", so the file may be truncated" if row == len(values) - 1 else ""
            raise UnreadableError(
                f"has {frame[column].iloc[row]!r} on line {lines[row]} in column "
                f"{table.header.names[column]!r}, which is not a number{at_the_end}; correct or "
                "remove it."
            )
        frame[column] = np.array(values)
    return frame.to_numpy(np.float64)
