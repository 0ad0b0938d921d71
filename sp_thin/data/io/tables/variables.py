"""Column names such as `m.1.2`, `m[1,2]` and `pair:2.real`, to variables and back."""

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sp_thin.data.containers.container import counted_ticks
from sp_thin.types import Array

COMPLEX = ("real", "imag")
_DOTTED = re.compile(r"([^\W\d]\w*)((?:[.:]\d+)*(?:\.real|\.imag)?)")
_DECIMAL = re.compile(r"(\w*\d)\.(\d+)")
_BRACKETED = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")
_GROUP = re.compile(r"\w*(posterior|prior|sample_stats|log_likelihood|predictions)\w*")


class Placed(NamedTuple):
    """A variable's column numbers in its own shape, and the labels along each axis."""

    columns: Array
    labels: list[Array]


def stan_names(name: str, shape: Sequence[int], is_complex: bool) -> list[str]:
    """Return a variable's Stan column names: first index fastest, but for real and imag."""
    indices = product(*(range(1, size + 1) for size in reversed(shape)))
    stems = [".".join([name, *map(str, reversed(index))]) for index in indices]
    return [f"{stem}.{part}" for stem in stems for part in COMPLEX] if is_complex else stems


def split_name(column: str) -> tuple[str, tuple[str, ...]]:
    """Return a column's variable and index. Each slot of a tuple is a variable: `pair:2`."""
    if match := _BRACKETED.fullmatch(column):
        return match[1], tuple(part.strip() for part in match[2].split(","))
    if match := _DOTTED.fullmatch(column):
        slots = "".join(re.findall(r":\d+", match[2]))
        return match[1] + slots, tuple(re.findall(r"\.(\w+)", match[2]))
    return column, ()


def split_group(column: str) -> tuple[str, str]:
    """Return a column's group and name. ArviZ 0.23 spells them ('posterior', 'theta[0]', 'a')."""
    if not column.startswith("('"):
        return "posterior", column
    try:
        parts = [str(part) for part in ast.literal_eval(re.sub(r"np\.\w+(?=\()", "", column))]
    except (ValueError, SyntaxError, TypeError):
        return "posterior", column
    group = parts.pop(0) if len(parts) > 1 and _GROUP.fullmatch(parts[0]) else "posterior"
    name, *labels = parts
    return group, f"{name.partition('[')[0]}[{','.join(labels)}]" if labels else name


def place_columns(
    numbers: Mapping[str, int], apart: Collection[str | None], is_stans: bool
) -> dict[str, Placed]:
    """Return the variables of numbered headers. A complex one gets a last axis of two.

    An array with a column in `apart` is not gathered, so that the column can be named alone.
    """
    members: dict[str, dict[str, tuple[str, ...]]] = {}
    decimals = _with_decimals(numbers, is_stans)
    for header in numbers:
        variable, index = (header, ()) if header in decimals else split_name(header)
        members.setdefault(variable, {})[header] = index
    placed = {}
    for variable, indices in members.items():
        whole = all(indices.values()) and not any(header in apart for header in indices)
        if whole and (array := _by_index({numbers[k]: index for k, index in indices.items()})):
            placed[variable] = array
        else:  # a scalar, or part of an array: a column each, under its own name
            placed |= {header: Placed(np.array(numbers[header]), []) for header in indices}
    return placed


def _with_decimals(headers: Collection[str], is_stans: bool) -> set[str]:
    """Return the headers that end in a decimal number, such as `S_0.25`, and not in an index.

    An index counts from 1, as in `beta1.1`, `beta1.2`. Only Stan's also follows `_0`, or is alone.
    """
    endings: dict[str, set[str]] = {}
    for match in filter(None, map(_DECIMAL.fullmatch, headers)):
        endings.setdefault(match[1], set()).add(match[2])
    return {
        f"{stem}.{ending}"
        for stem, found in endings.items()
        if found != {str(k + 1) for k in range(len(found))}
        or (not is_stans and (len(found) == 1 or stem.endswith("_0")))
        for ending in found
    }


def _by_index(indices: dict[int, tuple[str, ...]]) -> Placed | None:
    """Lay out columns in any order by their own indices, if they fill a grid."""
    if len({len(index) for index in indices.values()}) > 1:
        return None
    axes = [list(dict.fromkeys(axis)) for axis in zip(*indices.values(), strict=True)]
    labels = []
    for axis in axes:
        if all(re.fullmatch(r"0|[1-9]\d{0,15}", label) for label in axis):
            axis.sort(key=int)
            counted = int(axis[0]) <= 1 and int(axis[-1]) - int(axis[0]) == len(axis) - 1
            labels.append(counted_ticks(len(axis)) if counted else np.array(axis, int))
        else:
            labels.append(np.array(axis, object))
    number_of = {index: number for number, index in indices.items()}
    if not len(number_of) == len(indices) == np.prod([len(axis) for axis in axes]):
        return None
    columns = np.array([number_of[index] for index in product(*axes)])
    return Placed(columns.reshape([len(axis) for axis in axes]), labels)
