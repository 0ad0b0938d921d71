"""Find the lines and fields in the bytes of a table. Parsing the numbers is left to pandas."""

import numpy as np

from sp_thin.kernels.jit import kernel
from sp_thin.types import Array

LINE_END = 10
# Bytes counted at once, in vector registers. The count must fit in one byte.
STRETCH = 64


@kernel
def count_separators(codes: Array, separator: int, ends: Array, counts: Array) -> int:
    """Fill `ends` with the places of the line ends, and `counts` with each line's separators.

    Return the number of lines. Only as many as `ends` has room for are written.
    """
    mark, line, separators = np.uint8(separator), 0, 0
    for start in range(0, len(codes), STRETCH):
        stretch = codes[start : start + STRETCH]
        if len(stretch) == STRETCH:
            marks = breaks = np.uint8(0)
            for k in range(STRETCH):
                marks = np.uint8(marks + (stretch[k] == mark))
                breaks = np.uint8(breaks + (stretch[k] == LINE_END))
            if not breaks:
                separators += int(marks)
                continue
        for k in range(len(stretch)):
            separators += stretch[k] == mark
            if stretch[k] == LINE_END:
                if line < len(ends):
                    ends[line], counts[line] = start + k, separators
                line, separators = line + 1, 0
    return line


@kernel
def stack_fields(codes: Array, starts: Array, separator: int, wanted: Array, out: Array) -> int:
    """Copy some fields of the lines at `starts` to `out`, one a line, and return its length.

    `wanted` tells for each field up to the last wanted one whether it is. None is quoted.
    """
    length = 0
    for place in starts:
        for keep in wanted:
            while codes[place] != separator and codes[place] != LINE_END:
                out[length] = codes[place]
                place, length = place + 1, length + keep
            out[length] = LINE_END
            length += keep
            if codes[place] == LINE_END:
                break
            place += 1
    return length


def lines_of(block: bytes, separator: str, width: int) -> tuple[Array, Array]:
    """Return where each line ends, and its fields if none is quoted. Most lines have `width`."""
    codes = np.frombuffer(block, np.uint8)
    if separator == " ":
        ends, blank = np.flatnonzero(codes == LINE_END), codes <= ord(" ")
        field_ends = np.flatnonzero(blank[1:] > blank[:-1])
        return ends, np.diff(np.searchsorted(field_ends, ends), prepend=0)
    room, lines = 0, len(block) // width + 1  # enough, but for blank lines
    while lines > room:
        ends, counts = np.empty((2, room := lines), np.intp)
        lines = count_separators(codes, ord(separator), ends, counts)
    return ends[:lines], counts[:lines] + 1
