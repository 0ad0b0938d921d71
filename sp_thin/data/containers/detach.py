"""Cut a result loose from its source, whose files may then be closed, changed or deleted."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.tied_groups import is_carried_whole, tied_groups, tied_rows
from sp_thin.runtime import memory
from sp_thin.runtime.exceptions import listed


def require_room(groups: Groups, group: str) -> None:
    """Refuse, before the work, if what is carried whole could not be read into memory."""
    groups.draws(group)
    sizes = {
        name: sum(variable.nbytes for variable in _on_disk(groups, name, group))
        for name in groups.datasets
    }
    large = [name for name, size in sizes.items() if size > sum(sizes.values()) / 10]
    memory.require(
        sum(sizes.values()),
        f"The result must hold {listed(large)} whole. Use the command sp-thin, which streams such "
        "groups to its output, or open the data with chunks={} so that they stay lazy in Dask, or "
        "remove them first.",
    )


def _on_disk(groups: Groups, name: str, group: str) -> Iterator[xr.Variable]:
    whole = is_carried_whole(groups.datasets, name, group) or (
        name in tied_groups(groups.datasets, group) and tied_rows(groups, name, group) is None
    )
    for variable in groups.datasets[name].variables.values():
        carried = whole or not set(SAMPLE_DIMS) & set(variable.dims)
        if carried and not in_memory(variable) and variable.chunks is None:
            yield variable


def detached(groups: Groups) -> Groups:
    """Return the groups with values of their own. Only the caller's Dask arrays stay lazy."""
    datasets = {name: _independent_copy(dataset) for name, dataset in groups.datasets.items()}
    return replace(groups, datasets=datasets, attrs=copy.copy(groups.attrs), table=None)


def _independent_copy(dataset: xr.Dataset) -> xr.Dataset:
    loose = dataset.copy()
    loose.set_close(None)
    loose.encoding = {key: value for key, value in loose.encoding.items() if key != "source"}
    indexed = set(loose.xindexes)
    for name, variable in loose.variables.items():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k != "source"}
        if name in indexed or variable.chunks is not None:
            continue
        if not in_memory(variable):
            # Through an index, so that the caller's lazy variable does not keep what is read.
            variable.data = np.asarray(variable[(slice(0, None),) * variable.ndim].values)
        elif isinstance(variable.data, np.ndarray) and _fits(variable.nbytes):
            variable.data = np.array(variable.data)
    return loose


def _fits(size: int) -> bool:
    """Tell whether a copy fits in memory. If not, the result shares the source's array."""
    return size < 2**26 or 2 * size < memory.available_bytes()
