"""A text file of numbers as people save it: the one place that decodes and splits."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip (or a spreadsheet, or .npz)"}
_PADDING = ' \t\xa0,;"'
_MISSING = ["", "NA", "nan", "NaN", "NAN", "-nan", "+nan", "-NaN"]
# Before 3.1, pandas' default parser can miss the last bit. Later ones deprecate the option.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class Table(NamedTuple):
    """The numbers of a file, and its comments, each with the count of rows above it."""

    frame: pd.DataFrame
    comments: list[tuple[int, str]]
    open_ended: bool  # the file stops in its last row, with no line end


def read_table(path: Path) -> Table:
    """Read a header and rows of numbers, or name the file and the cause in a ValueError."""
    try:
        return _parse(_decode(path.read_bytes()))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} {error}") from None


def _decode(raw: bytes) -> str:
    for mark, kind in _PACKED.items():
        if raw.startswith(mark):
            raise ValueError(f"is a {kind} file; unpack it, or save the draws as CSV or netCDF.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:4].count(0) == 2:  # UTF-16 without its mark
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Undecodable bytes do no harm in a comment, and are refused anywhere else.
    text = raw.decode(encoding, "replace")
    if "\0" in text:
        raise ValueError("is binary, and not netCDF; give netCDF, Zarr or CSV.")
    return text


def _parse(text: str) -> Table:
    lines = (
        re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
        if "\r" in text
        else text.rstrip("\x1a").split("\n")
    )
    comments, numbers = [], []
    rows: list[str] = []
    for number, line in enumerate(lines, 1):
        if line.lstrip(' \t"').startswith("#"):
            comments.append((max(len(rows) - 1, 0), line.strip(_PADDING + "#")))
        elif line.strip(_PADDING) and (rows or not re.fullmatch(r'"?sep=."?\s*', line)):
            numbers.append(number)
            rows.append(line)
    if len(rows) < 2:
        raise ValueError("has no rows of draws: it is empty, truncated or not a CSV file.")

    separator, names = _header(rows[0], rows[1])
    for number, row in zip(numbers[1:], rows[1:], strict=True):
        count = len(_fields(row, separator))
        if count != len(names):
            raise ValueError(
                f"has {count} fields on line {number}, and {len(names)} in the header on line "
                f"{numbers[0]}: it is truncated, has a title above the header, has decimal "
                "commas without another separator, or is not CSV."
            )
    body = "\n".join(rows[1:])
    frame = pd.read_csv(
        io.StringIO(_with_decimal_points(body) if separator != "," else body),
        sep=separator.replace(" ", r"\s+"),
        header=None,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=_MISSING,
        low_memory=False,
        **EXACT_FLOATS,
    )
    frame = _named(frame, names)
    for name in [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]:
        if str(name).lower() not in ("chain", ".chain"):
            frame[name] = _numbers(frame[name], numbers[1:])
    return Table(frame, comments, numbers[-1] == len(lines))


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip()
    elif '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _header(line: str, first_row: str) -> tuple[str, list[str]]:
    """Return the separator and the column names."""
    if "\ufffd" in line:
        raise ValueError("is not UTF-8 or UTF-16 text; save it again as UTF-8.")
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]', "x", line).strip(" ")
    separator = max(",;\t", key=bare.count)
    if separator not in bare:
        separator = " " if len(first_row.split()) > 1 and "," not in first_row else ","
    # The comma in an unquoted m[1,2] is not a separator.
    shielded = re.sub(r"\[[^\]\"]*\]", lambda found: found[0].replace(separator, "\x1f"), line)
    names = [name.replace("\x1f", separator).strip() for name in _fields(shielded, separator)]
    numeric = [name for name in names if re.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?", name)]
    if len(numeric) == len([name for name in names if name]):
        raise ValueError("starts with numbers, not column names; add a header row.")
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f"has two columns named {repeated[0]!r}; give each its own name.")
    return separator, names


def _with_decimal_points(body: str) -> str:
    """Turn decimal commas into points, where they can be nothing else."""
    if "," not in body:
        return body
    # A comma that is not followed by exactly three digits, or that follows a lone 0, is decimal.
    if "." in body or not re.search(r",(?!\d{3}(?!\d))|(?<!\d)0,", body):
        example = re.search(r"\d+\.\d+,\d+", body) or re.search(r"[\d.]*,[\d.,]*", body)
        raise ValueError(
            f"has numbers such as {example and example[0]!r}, whose comma may be a decimal "
            "mark or a thousands separator; save it with decimal points only."
        )
    return body.replace(",", ".")


def _named(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Name the columns, dropping a nameless row index and the empty columns of stray separators."""
    kept = []
    for index, name in enumerate(names):
        if name and not re.fullmatch(r"Unnamed: \d+", name):
            kept.append(index)
        elif frame[index].notna().any() and (kept or frame[index].dtype.kind == "f"):
            raise ValueError(
                f"has no name for column {index + 1}; name it, or remove any title "
                "rows above the header."
            )
    return frame[kept].set_axis([names[index] for index in kept], axis=1)


def _numbers(column: pd.Series, lines: list[int]) -> pd.Series:
    values = np.empty(len(column))
    for row, cell in enumerate(column):
        text = str(cell).strip().replace("\u2212", "-")
        try:
            values[row] = np.nan if text in _MISSING else float(text.replace("_", "?"))
        except ValueError:
            raise ValueError(
                f"has {cell!r} on line {lines[row]} in column {column.name!r}, which is not a "
                f"number{', so the file may be truncated' * (row == len(column) - 1)}; correct or "
                "remove it."
            ) from None
    return pd.Series(values, column.index)
