"""Write draws as a plain table, under the headers that they came with."""

import csv
import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sp_thin.data.containers.container import Groups, ticks_of
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import sampled_names
from sp_thin.data.io.atomic import staged
from sp_thin.data.io.tables.variables import COMPLEX
from sp_thin.types import Array


def table_groups(result: Groups, group: str) -> list[str]:
    """Return the groups that a table holds: the draws, and any other columns of an input table."""
    others = result.table.headers if result.table else ()
    return [group, *(name for name in others if name != group and name in result.datasets)]


def write_table(result: Groups, group: str, target: Path, labels: Mapping[str, Array]) -> None:
    """Write one row a point, at full precision, after any columns of `labels`."""
    columns: dict[str, Array] = {}
    for name in table_groups(result, group):
        dataset = result.draws(name)
        for key in sampled_names(dataset):
            variable = dataset.variables[key]
            variable = variable.set_dims(
                {d: dataset.sizes[d] for d in (*SAMPLE_DIMS, *variable.dims)}
            )
            values = variable.transpose(*SAMPLE_DIMS, ...).values[0]
            ticks = [ticks_of(dataset, dim) for dim in variable.dims if dim not in SAMPLE_DIMS]
            if values.dtype.kind == "c":
                values = np.stack([values.real, values.imag], axis=-1)
                ticks.append(np.array(COMPLEX))
            if result.table:
                headers = list(result.table.headers[name][str(key)].flat)
            else:
                headers = [
                    f"{key}[{','.join(map(str, at))}]" if at else str(key) for at in product(*ticks)
                ]
            by_header = dict(zip(headers, values.reshape(len(values), len(headers)).T, strict=True))
            if not result.table and (
                len(by_header) < len(headers) or by_header.keys() & columns.keys()
            ):
                raise ValueError(f"{key!r} would repeat a header; rename it, or write netCDF.")
            columns |= by_header
    order = [name for name in result.table.order if name in columns] if result.table else [*columns]
    order, columns = [*dict.fromkeys([*labels, *order])], {**columns, **labels}
    if target.suffix == ".parquet":
        with staged(target) as (draft,):
            frame = pd.DataFrame({name: columns[name] for name in order if name}, columns.get(""))
            frame.to_parquet(draft, index="" in columns)
        return
    cells = [_cells(columns[name]) for name in order]
    with staged(target) as (draft,), draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n", quoting=_quoting(order)).writerow(map(_inert, order))
        csv.writer(file, lineterminator="\n").writerows(zip(*cells, strict=True))


def _quoting(headers: list[str]) -> Any:
    """Quote every header if one holds what a reader could take for a separator."""
    return csv.QUOTE_ALL if re.search(r"[;\s]", "".join(headers)) else csv.QUOTE_MINIMAL


def _cells(values: Array) -> list[str]:
    if values.dtype.kind in "biuf":
        numbers = values.astype(np.int64) if values.dtype.kind == "b" else values
        return [repr(number).removesuffix(".0") for number in numbers.tolist()]
    return [_inert(value.decode() if isinstance(value, bytes) else str(value)) for value in values]


def _inert(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula, or a reader skip."""
    return "'" + text if re.match(r"'*[-=+@#\t\r]", text) else text
