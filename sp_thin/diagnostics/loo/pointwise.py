"""Run ArviZ's `loo` on a log-likelihood of any size, a block of observations at a time."""

import math
import warnings
from collections.abc import Collection, Hashable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sp_thin.data.containers.container import Groups, arviz_part, is_new_arviz
from sp_thin.data.containers.kept_rows import KeptRows
from sp_thin.data.containers.private_api import in_memory
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.runtime.progress import track
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# The values that are read at once, and those that ArviZ is given at once. A store that is chunked
# along the draws is decoded anew for each read, and ArviZ makes several copies of what it gets.
READ_VALUES, BLOCK_VALUES = 2**23, 2**19
# The posterior's values behind its relative efficiency, at most.
EFFICIENCY_VALUES = 2**24
# ArviZ gives no ESS for shorter chains.
ESS_DRAWS = 4


class Pointwise(NamedTuple):
    """One observed variable's LOO, on the log scale."""

    name: str
    elpd: xr.DataArray
    pareto_k: xr.DataArray
    p: float  # the effective number of parameters
    draws: int
    good_k: float  # above which a Pareto k is bad

    @property
    def bad(self) -> int:
        """The number of observations whose Pareto k is bad."""
        return int((self.pareto_k.values > self.good_k).sum())


def pointwise_loo(
    groups: Groups, group: str, name: Hashable, rows: Array, efficiency: float
) -> Pointwise:
    """Return the LOO of an observed variable from some stored rows, in any order."""
    array = groups.stored(group)[0][name]
    like = array.isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True)
    like = like.drop_vars([k for k in like.coords if set(SAMPLE_DIMS) & set(array[k].dims)])
    elpd, k, p = np.empty(like.size), np.empty(like.size), 0.0
    for cells, values in _blocks(groups, group, name, rows, "computing LOO"):
        block = xr.Dataset({"y": ((*SAMPLE_DIMS, "cell"), values[None])})
        container = Groups({"log_likelihood": block}).packed()
        scale = {} if is_new_arviz() else {"scale": "log"}
        found = _from_arviz("loo", container, pointwise=True, reff=efficiency, **scale)
        elpd[cells], k[cells] = found["elpd_i" if is_new_arviz() else "loo_i"], found["pareto_k"]
        p += float(found["p" if is_new_arviz() else "p_loo"])
    arrays = (xr.DataArray(x.reshape(like.shape), like.coords, like.dims) for x in (elpd, k))
    return Pointwise(str(name), next(arrays), next(arrays), p, len(rows), float(found["good_k"]))


def relative_efficiency(groups: Groups, names: Collection[Hashable], rows: KeptRows) -> float:
    """Return the posterior's average ESS for the mean, over its draws, as `az.loo` takes it."""
    if len(rows.starts) == 1 or rows.lengths.min() < ESS_DRAWS:
        return 1.0
    stored = (rows.starts[:, None] + np.arange(rows.lengths.min())).ravel()
    draws, sizes = groups.draws("posterior"), []
    step = math.ceil(sum(draws.variables[name].size for name in names) / EFFICIENCY_VALUES)
    for name in names:
        for _, values in _blocks(groups, "posterior", name, stored, "finding the ESS", np.float64):
            grid = values[:, ::step].reshape(len(rows.starts), rows.lengths.min(), -1)
            block = xr.Dataset({"x": ((*SAMPLE_DIMS, "cell"), grid)})
            found = _from_arviz("ess", block, method="mean")["x"].values
            sizes += found[np.isfinite(found)].tolist()
    return float(np.mean(sizes) / len(stored)) if sizes else 1.0


def _from_arviz(function: str, data: Any, **options: Any) -> Any:
    """Call an ArviZ function without its warnings: `describe` counts all the blocks' bad k's."""
    settings = {"data.sample_dims": SAMPLE_DIMS} if is_new_arviz() else {}
    with (
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        arviz_part("arviz_base").rc_context(settings),
    ):
        return getattr(arviz_part("arviz_stats"), function)(data, **options)


def is_held(groups: Groups, group: str, name: Hashable) -> bool:
    """Tell whether a variable is in memory, so that to use it reads no file."""
    return in_memory(groups.datasets[group].variables[name])


def _blocks(
    groups: Groups, group: str, name: Hashable, rows: Array, label: str, dtype: Any = None
) -> Iterator[tuple[Array, Array]]:
    """Yield some cells' numbers in C order, and their (row, cell) values.

    All blocks share one buffer, since a DataTree keeps its arrays until the garbage is collected.
    """
    variable = groups.stored(group)[0].variables[name]
    dims = [dim for dim in variable.dims if dim not in SAMPLE_DIMS]
    shape = tuple(variable.sizes[dim] for dim in dims)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    size = variable.size // numbers.size
    room = BLOCK_VALUES if is_held(groups, group, name) else READ_VALUES
    width = min(max(BLOCK_VALUES // size, 1), numbers.size)
    buffer = np.empty((len(rows), width), dtype or np.result_type(variable.dtype, np.float32))
    for piece in track(_pieces(shape, room // size), label):
        cells = numbers[piece].ravel()
        part = variable.isel(dict(zip(dims, piece, strict=True)))
        values = part.compute().transpose(*SAMPLE_DIMS, ...).values.reshape(size, -1)
        for some in slices(len(cells), BLOCK_VALUES // size):
            block = buffer[:, : some.stop - some.start]
            block[:] = values[rows, some]
            yield cells[some], block
        del values  # or two pieces would be held while the next is read


def _pieces(shape: tuple[int, ...], room: int) -> list[tuple[slice, ...]]:
    """Cut an array into pieces of at most `room` cells, or of one, along its leading axes."""
    cuts = [slices(size, room // math.prod(shape[axis + 1 :])) for axis, size in enumerate(shape)]
    return list(product(*cuts))
