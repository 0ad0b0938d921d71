"""Column names such as `m.1.2`, `m[1,2]` and `pair:2.real`, to variables and back."""

import ast
import re
from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import stanio

from sp_thin.posterior.container import counted_ticks
from sp_thin.types import Array

COMPLEX = ("real", "imag")
_DOTTED = re.compile(r"([^\W\d]\w*)((?:[.:]\d+)*(?:\.real|\.imag)?)")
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


def place_columns(names: Sequence[str], apart: Collection[str | None] = ()) -> dict[str, Placed]:
    """Return the variables of a header, in its order. A complex one gets a last axis of two.

    An array with a column in `apart` is not gathered, so that the column can be named alone.
    """
    members: dict[str, dict[int, tuple[str, ...]]] = {}
    for number, column in enumerate(names):
        variable, index = split_name(column)
        members.setdefault(variable, {})[number] = index
    placed = {}
    for variable, indices in members.items():
        headers = [names[number] for number in indices]
        if headers == [variable]:
            placed[variable] = Placed(np.array(next(iter(indices))), [])
        elif not any(name in apart for name in headers) and (
            whole := _as_stan_writes(headers, np.array(list(indices))) or _by_index(indices)
        ):
            placed[variable] = whole
        else:  # part of an array: a column each, under its own name
            placed |= {names[number]: Placed(np.array(number), []) for number in indices}
    return placed


def _as_stan_writes(names: list[str], numbers: Array) -> Placed | None:
    """Lay out a real variable by stanio, which trusts the order and so is checked against it."""
    if not all(re.fullmatch(r"\w+(\.\d+)*", name) for name in names):
        return None
    (variable,) = stanio.parse_header(",".join(names)).values()
    if (
        variable.num_elts() != len(names)
        or stan_names(variable.name, variable.dimensions, False) != names
    ):
        return None
    return Placed(variable.extract_reshape(numbers), [*map(counted_ticks, variable.dimensions)])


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
