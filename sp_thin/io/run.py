"""One run of draws in a text table: its columns, and the passes that read them."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sp_thin.io.cells import cells_of, numbers_of, plain_numbers, text_columns
from sp_thin.io.rows import Rows, TextTable
from sp_thin.io.schema import Schema
from sp_thin.io.stan_rows import settings_of
from sp_thin.io.text import UnreadableError
from sp_thin.runtime import memory
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.runtime.threads import spread, team_size
from sp_thin.types import Array

# Blocks parsed at once, at most: each takes about ten times its size in memory.
THREADS = 3


class Glimpse(NamedTuple):
    """The first rows of a file, by its own column numbers."""

    values: Array  # (row, column), with NaN for text
    text: dict[int, Array]  # the cells of the text columns
    lines: Array
    size: int  # the file's rows, as far as they can be guessed


class Run(NamedTuple):
    """Some columns of a file. Usually all; in R's wide `draws_array`, those of one chain."""

    table: TextTable
    columns: Array  # the file's number for each of `names`
    names: list[str]
    label: int | None = None

    @property
    def stan(self) -> bool:
        """Whether Stan wrote the file."""
        return "stan_version_major" in settings_of(self.table)

    def like(self, names: Sequence[str]) -> "Run":
        """Return the run with its columns in the order of another file's `names`."""
        place = {name: k for k, name in enumerate(self.names)}
        order = [place[name] if name else place.get("", 0) for name in names]
        return self._replace(columns=self.columns[order], names=list(names))


def runs_of(table: TextTable) -> list[Run]:
    """Return the runs of a file: several if every name is like 1.mu, 2.mu, for chains 1 and 2."""
    names = table.header.names
    chains: dict[int, dict[str, int]] = {}
    for column, name in enumerate(names):
        if found := re.fullmatch(r"X?([1-9]\d*)\.(\D.*)", name):
            chains.setdefault(int(found[1]), {})[found[2]] = column
    complete = sum(map(len, chains.values())) == sum(map(bool, names))
    if complete and 1 in chains and all(own.keys() == chains[1].keys() for own in chains.values()):
        return [Run(table, np.array([*own.values()]), [*own], k) for k, own in chains.items()]
    return [Run(table, np.arange(len(names)), names)]


def glimpse(table: TextTable) -> Glimpse:
    """Read the first block of a file, and check its nameless columns."""
    header, blocks = table.header, table.rows()
    rows = next(blocks)
    blocks.close()
    size = len(rows.lines) * max(table.path.stat().st_size, len(rows.text)) // len(rows.text)
    if all(header.names):
        values = plain_numbers(table, rows, np.arange(len(header.names)))
        if values is not None:
            return Glimpse(values, {}, rows.lines, size)
    frame = cells_of(table, rows)
    text = text_columns(table, frame)
    nameless = [column for column, name in enumerate(header.names) if not name]
    for column in nameless:
        cells = frame[column]
        leading = column == 0 or not any(header.names[:column])
        labels = cells.dtype.kind != "f" and not (header.row_names and cells.duplicated().any())
        if header.row_names and labels and not rows.text.startswith(b'"') and column not in text:
            labels = bool((np.diff(cells) > 0).all()) and header.separator != ","
        if cells.notna().any() and not (leading and labels):
            raise UnreadableError(
                f"has no name for column {column + 1}, or has decimal commas without another "
                "separator; name every column, and save it with decimal points."
            )
    values = numbers_of(table, frame, rows.lines, {*text, *nameless})
    return Glimpse(values, {column: frame[column].to_numpy() for column in text}, rows.lines, size)


class Matrix:
    """A (row, column) matrix that grows in place, so that it is never held twice."""

    def __init__(self, width: int, expected: int) -> None:
        self._store, self._rows = np.empty((0, width)), 0
        self.require_room(expected)
        self._store = np.empty((expected, width))  # rows that are never filled take no memory

    @property
    def values(self) -> Array:
        """A view of the rows so far."""
        return self._store[: self._rows]

    def require_room(self, rows: int) -> None:
        """Refuse at once if this many more rows cannot be read and then compacted."""
        width = self.values.shape[1]
        memory.require(
            12 * rows * width,
            f"Name the parameters in {option('var_names')}: the table's other columns are then "
            "read for the chosen rows alone.",
        )

    def resize(self, rows: int) -> None:
        """Add or drop rows at the end. No view of the values may be alive."""
        if rows > len(self._store):
            self._store.resize((rows, self._store.shape[1]), refcheck=False)
        self._rows = rows

    def extend(self, more: Array) -> None:
        """Append rows."""
        start = len(self.values)
        if start and (start + len(more)).bit_length() > start.bit_length():
            self.require_room(start // 4)  # the size of a compressed file is not known before
        self.resize(start + len(more))
        self.values[start:] = more


def read_columns(run: Run, schema: Schema, main: Matrix) -> tuple[dict[int, Array], Array]:
    """Append the columns `schema.main` to `main`; return those `beside`, and the line numbers."""
    text = [k for k in (*schema.main, *schema.beside) if k in schema.text]
    beside = [k for k in schema.beside if k not in schema.text]
    needed = np.unique(run.columns[[*schema.main, *schema.beside]])
    main_at, beside_at = (
        np.searchsorted(needed, run.columns[own]) for own in (schema.main, beside)
    )
    in_text = run.columns[text].tolist()
    numbers, words, lines = [], [], []
    with stage(f"reading {run.table.path.name}"):
        for rows, values in _parsed(run.table, needed[: 0 if text else None]):
            own_words = np.empty((len(rows.lines), 0), object)
            if values is None:
                frame = cells_of(run.table, rows, needed.tolist(), in_text)
                values = numbers_of(run.table, frame, rows.lines, in_text)
                own_words = frame[in_text].fillna("").to_numpy(object)
            main.extend(values.take(main_at, axis=1))
            numbers.append(values.take(beside_at, axis=1))
            words.append(own_words)
            lines.append(rows.lines)
    found = dict(zip(beside, np.concatenate(numbers).T, strict=True))
    return found | dict(zip(text, np.concatenate(words).T, strict=True)), np.concatenate(lines)


def _parsed(table: TextTable, columns: Array) -> Iterator[tuple[Rows, Array | None]]:
    """Yield each block of rows with its `plain_numbers`, of which several are parsed at once."""
    blocks = table.rows()
    while some := list(islice(blocks, min(team_size(), THREADS))):
        yield from zip(
            some, spread(lambda rows: plain_numbers(table, rows, columns), some), strict=True
        )


def read_lines(run: Run, schema: Schema, lines: Array) -> dict[int, Array]:
    """Return the columns `schema.later` on some ascending lines."""
    pieces, found = [], 0
    with stage(f"reading the chosen rows of {run.table.path.name}"):
        for rows in run.table.rows():
            if len(places := np.flatnonzero(np.isin(rows.lines, lines))):
                pieces += rows.pieces(places)
            if (found := found + len(places)) == len(lines):
                break
    if found < len(lines):
        raise UnreadableError("changed while it was being read; try again.")
    rows, needed = Rows.of(pieces, lines), np.unique(run.columns[schema.later])
    text = {k: run.columns[k].item() for k in schema.later if k in schema.text}
    frame = cells_of(run.table, rows, needed.tolist(), text.values())
    values = numbers_of(run.table, frame, lines, set(text.values()))
    cells = dict(
        zip(schema.later, values.T[np.searchsorted(needed, run.columns[schema.later])], strict=True)
    )
    return cells | {k: frame[column].fillna("").to_numpy(object) for k, column in text.items()}
