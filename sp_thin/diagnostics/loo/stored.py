"""A kept LOO as optional fields of the record. `docs/record.md` lists them."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from sp_thin.diagnostics.loo.pointwise import Pointwise

# The record's attributes: what is not pointwise of each kept LOO, and why there is none.
KEPT, NOT_KEPT = "loo", "loo_not_kept"
ARRAYS = "elpd", "pareto_k"


class Kept(NamedTuple):
    """Each observed variable's LOO, and why any is missing."""

    variables: Sequence[Pointwise] = ()
    cause: str = ""


def with_loo(record: xr.Dataset, kept: Kept) -> xr.Dataset:
    """Return the record with these fields."""
    scalars = []
    for number, found in enumerate(kept.variables):
        scalars.append({key: value for key, value in found._asdict().items() if key not in ARRAYS})
        # A file cannot hold an index of several levels, and can hold the levels.
        stacked = [dim for dim, index in found.elpd.indexes.items() if index.nlevels > 1]
        like = found.elpd.reset_index([dim for dim in stacked if dim in found.elpd.dims])
        # The user's names get a prefix, so that they equal none of the record's.
        like = like.rename({k: f"loo_{number}.{k}" for k in {*like.dims, *like.coords}})
        arrays = {key: like.copy(data=getattr(found, key).values) for key in ARRAYS}
        record = record.assign({f"loo_{number}_{key}": array for key, array in arrays.items()})
    attrs = {KEPT: scalars and json.dumps(scalars), NOT_KEPT: kept.cause}
    return record.assign_attrs({key: text for key, text in attrs.items() if text})


def kept_loo(record: xr.Dataset) -> Kept:
    """Return the LOO that a record holds."""
    kept = []
    for number, scalars in enumerate(json.loads(record.attrs.get(KEPT, "[]"))):
        prefix, arrays = f"loo_{number}.", {}
        for key in ARRAYS:
            array = record[f"loo_{number}_{key}"]
            array = array.drop_vars([k for k in array.coords if not str(k).startswith(prefix)])
            names = {k: str(k).removeprefix(prefix) for k in {*array.dims, *array.coords}}
            arrays[key] = array.rename(names).rename(None).copy()
        kept.append(Pointwise(**(scalars | arrays)))
    return Kept(kept, record.attrs.get(NOT_KEPT, ""))
