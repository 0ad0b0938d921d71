"""Find a text table's body, and the header above it.

Under each separator the *body* is the lines of the commonest width, and its columns of numbers
say what a row looks like. The separator is the one under which the body has the best header.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sp_thin.data.io.tables.cell_values import decimal_mark, is_numeric, is_text, number_of
from sp_thin.data.io.tables.lines import WAY_OUT, Line, fields_of, names_of

SEPARATORS = "\t;, "
# The columns that are judged, at most.
COLUMNS = 100
# A name that is a number is spelled as briefly as at most this share of the cells below it.
BRIEF = 0.1
# The one array variable that a table without a header is read as.
NAMELESS = "x"


class Evidence(IntEnum):
    """Why a line is taken as the header, from the strongest reason down."""

    WORDS = 0  # words above the columns of numbers, or else brief numbers
    COMMENT = 1  # the same in a comment, as emcee, Cobaya and CosmoSIS write it
    SEQUENCE = 2  # whole numbers that count up, such as years or pandas's 0, 1, 2
    SOME_WORDS = 3  # a word above some of them, or none above R's row names
    SPELLING = 4  # numbers that are briefer than those below, or quoted unlike them
    NONE = 5  # the first line is a row like the others, as np.savetxt writes it


class Header(NamedTuple):
    """The columns' names, which are empty for row labels and stray separators."""

    evidence: Evidence
    line: Line
    names: list[str]
    separator: str
    mark: str | None

    def is_doubtful(self, comments: list[Line], lines: list[Line]) -> bool:
        """Tell whether it may be a first row or a mere remark, which would change no value."""
        # Any comment with as many words as there are columns could pass for a header.
        is_prose = self.separator == " " and self.evidence == Evidence.COMMENT
        return self.evidence == Evidence.SPELLING or (
            is_prose and any(self.line < comment < lines[0] for comment in comments)
        )

    def require_alone(self, path: Path, lines: list[Line]) -> None:
        """Refuse it if the line above could as well hold the names, which decide the roles."""
        for above in [line for line in lines if line < self.line][-1:]:
            cells = [cell for cell in names_of(above.text, self.separator) if cell]
            is_worded = 2 * sum(map(is_text, cells)) > len(cells)  # unlike a title "seed, 42"
            if is_worded and len(cells) == sum(map(bool, self.names)):
                raise ValueError(
                    f"{path} has two lines that could be its header. If line {self.line.number} "
                    f"is a row of units, remove it. If line {above.number} is a title, start it "
                    "with '#'."
                )


class TableBody:
    """The rows among a file's first lines, under one separator."""

    def __init__(self, lines: list[Line], separator: str) -> None:
        self.separator, self.lines = separator, lines
        self.rows = [fields_of(line.text, separator) for line in lines]
        widths = Counter(len(row) for row in self.rows if any(map(is_numeric, row[-COLUMNS:])))
        self.width = max(widths, key=lambda width: (widths[width] * width, width), default=0)
        # Each line once, or a header that stands again would count as a row.
        regular = [row for row in dict.fromkeys(map(tuple, self.rows)) if len(row) == self.width]
        self.columns = list(zip(*regular[len(regular) // 2 :], strict=True))
        self.filled = [k for k, cells in enumerate(self.columns) if any(cells)]
        self.numeric = [
            k
            for k in self.filled[-COLUMNS:]
            if sum(map(is_numeric, self.columns[k])) >= max(sum(map(is_text, self.columns[k])), 1)
        ]
        self.mark = decimal_mark(self.columns[k] for k in self.numeric)
        starts = [k for k, row in enumerate(self.rows) if self._fits(row)]
        # Every row may have a word somewhere, such as one that stands for "absent".
        starts = starts or [k for k, row in enumerate(self.rows) if self._has_a_number(row)]
        self.start = starts[0] if starts else None

    def _has_a_number(self, row: list[str]) -> bool:
        return len(row) == self.width > 1 and any(is_numeric(row[k]) for k in self.numeric)

    def _fits(self, row: list[str]) -> bool:
        if not self.numeric or len(row) <= self.numeric[-1] or any(row[self.width :]):
            return False
        cells = [row[k] for k in self.numeric]
        return not any(map(is_text, cells)) and 2 * sum(map(bool, cells)) > len(cells)

    def headers(self, comments: list[Line]) -> Iterator[Header]:
        """Yield each line that could be the header, the nearest first."""
        if self.start is None:
            return
        first, above = self.lines[self.start], self.lines[: self.start]
        remarks = [line for line in comments if [*above[-1:]] < [line] < [first]]
        # The nearest comes first, but a heading or a setting such as "seed = 1" comes last.
        remarks = sorted(
            reversed(remarks), key=lambda line: bool(re.search(r"=|:\s|#.*#", line.text))
        )
        for line in [first, *reversed(above), *remarks]:
            fields = names_of(line.text, self.separator)
            names = self._aligned(fields, line)
            if (
                names
                and (evidence := self._screened(names, fields, line, line is first)) is not None
            ):
                if line not in remarks:
                    yield Header(evidence, line, names, self.separator, self.mark)
                elif len(fields) == self.width and evidence in (
                    Evidence.WORDS,
                    Evidence.SOME_WORDS,
                ):
                    yield Header(Evidence.COMMENT, line, names, self.separator, self.mark)

    def _aligned(self, fields: list[str], line: Line) -> list[str] | None:
        """Return a name for each column, allowing for spare separators and row labels."""
        given = [name for name in fields if name]
        if len(self.filled) == 1 and re.search(
            "[,;\t]", re.sub(r"\[.*\]|\".*\"", "", "".join(fields))
        ):
            return given if len(fields) == self.width == 1 and '"' in line.text else None
        names = (fields + [""] * self.width)[: self.width]
        if not given or (not any(fields[self.width :]) and self._labels_are(names, strict=False)):
            return names if given else None
        spare = len(self.filled) - len(given)
        if spare not in (0, 1) or (spare and len(fields) == self.width and fields[0]):
            return None
        places = dict(zip(self.filled[spare:], given, strict=True))
        names = [places.get(k, "") for k in range(self.width)]
        return names if self._labels_are(names, strict=bool(fields[0])) else None

    def _labels_are(self, names: list[str], strict: bool) -> bool:
        """Tell whether the nameless columns are row labels. `strict` ones have no empty name."""
        for k in (k for k in self.filled if not names[k]):
            cells = [cell for cell in self.columns[k] if is_numeric(cell)]
            if any(names[:k]) or not all(cell.lstrip("-").isdigit() for cell in cells):
                return False
            if strict and not self.lines[-1].text.startswith('"'):
                # Else they may be the first halves of numbers with decimal commas.
                few = self.separator == "," and 0 < len(cells) < 10
                return not few and bool((np.diff(np.array(cells, float)) > 0).all())
        return True

    def _screened(
        self, names: list[str], fields: list[str], line: Line, fits: bool
    ) -> Evidence | None:
        """Return the evidence that a line is the header, or None.

        `fields` are its cells, `names` those cells aligned with the columns, and `fits` says
        whether the line could be a row.
        """
        judged = [k for k in self.numeric if names[k]]
        in_place = fields[: len(names)] == names[: len(fields)]
        numbers = [k for k in judged if not is_text(names[k])]
        brief = [self._share(k, names[k], _decimals) < BRIEF for k in numbers]
        if not fits:
            if len(numbers) == len(judged) and in_place:
                return None
            worded = 2 * len(numbers) < len(judged) or (len(numbers) < len(judged) and all(brief))
            return Evidence.WORDS if worded and (names[0] or not fields[0]) else Evidence.SOME_WORDS
        if not judged or len({names[k] for k in judged}) < len(judged) or not in_place:
            return None
        values = np.array([number_of(names[k], self.mark) for k in judged], float)
        quoted = all(f'"{names[k]}"' in line.text for k in judged)
        marked = (0 in self.filled and not names[0]) or (quoted and '"' not in self.lines[-1].text)
        counts = (np.diff(values) == 1).all() and values[0] % 1 == 0
        years = all(self._share(k, names[k], lambda cell: -len(cell)) < BRIEF for k in judged)
        if counts and (marked or years or (any(brief) and (len(values) > 1 or not values[0]))):
            return Evidence.SEQUENCE
        return Evidence.SPELLING if marked or all(brief) else None

    def _share(self, column: int, name: str, measure: Callable[[str], int]) -> float:
        """Return the share of a column's cells whose `measure` is at most that of `name`."""
        cells = [cell for cell in self.columns[column] if cell]
        return (sum(measure(cell) <= measure(name) for cell in cells) + 1) / (len(cells) + 1)


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d*)", cell)) else 0


def find_header(path: Path, comments: list[Line], lines: list[Line]) -> Header:
    """Return the best header of a file's first lines, or refuse it with the cause."""
    bodies, ranked = [], []
    for separator in SEPARATORS if lines else ():
        bodies.append(body := TableBody(lines, separator))
        ranked += [((len(body.filled) < 2, head.evidence), head) for head in body.headers(comments)]
        if any(rank == (False, Evidence.WORDS) for rank, _ in ranked):
            break
    bodies = [body for body in bodies if body.start is not None]
    if not bodies:
        raise ValueError(
            f"{path} has no rows of numbers: it is empty, truncated or not a table of draws."
        )
    body = max(bodies, key=lambda body: len(body.numeric))
    first, text = body.lines[body.start or 0], "\n".join(line.text for line in lines[:2])
    coda = re.fullmatch(r"\S+\s+1\s+(\d+)\s*\n\S+\s+(\d+)\s+\d+\s*", text)
    if (coda and int(coda[2]) == int(coda[1]) + 1) or (
        not ranked and re.fullmatch(r"(\s*\d+\s+\S+\s*){2}", text)
    ):
        raise ValueError(
            f"{path} has no header, and looks like CODA output, which is not read. In R, save "
            "posterior::as_draws_df(coda::read.coda(...)) with write.csv; or else add a header row."
        )
    rising = len(body.numeric) > 1 and body.numeric[0] == 0 and len(lines) < 20
    if ranked and not ((best := min(ranked, key=lambda pair: pair[0]))[0][0] and rising):
        best[1].require_alone(path, lines)
        return best[1]
    if not body.start and len(body.numeric) == min(len(body.filled), COLUMNS):
        names = [""] * body.width
        for element, column in enumerate(body.filled):
            names[column] = f"{NAMELESS}[{element}]"
        return Header(Evidence.NONE, Line(first.number - 1, ""), names, body.separator, body.mark)
    above = lines[(body.start or 1) - 1]
    names = names_of(above.text, body.separator)
    if not body.start:
        cause = f"starts with numbers on line {first.number}; add a header row"
    elif len(names) == body.width and (gaps := [k for k in body.filled if not names[k]]):
        cause = f"has no name for column {gaps[-1] + 1} on line {above.number}; give it one"
    else:
        cause = (
            f"has {body.width} fields on line {first.number}, and {len(names)} on line "
            f"{above.number}: its rows differ in length, it is truncated, or it has decimal commas "
            f"and no other separator. Give each row one field for each name, {WAY_OUT}"
        )
    raise ValueError(f"{path} {cause}.")
