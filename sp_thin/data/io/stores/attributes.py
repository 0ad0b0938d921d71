"""Attributes that a format cannot hold, as JSON text."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np


def storable(attrs: Mapping[Hashable, Any], zarr: bool) -> dict[Hashable, Any]:
    """Return the attributes, with those that Zarr or else netCDF cannot hold encoded."""
    fits = _is_json if zarr else _fits_netcdf
    return {
        str(key): value if fits(value) else json.dumps(value, default=_plain)
        for key, value in attrs.items()
    }


def _plain(value: Any) -> Any:
    listed = value.tolist() if isinstance(value, np.ndarray | np.generic) else None
    return str(value) if listed is None or listed is value else listed


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    except TypeError:
        return False
    return True


def _fits_netcdf(value: Any) -> bool:
    if isinstance(value, str):
        return "\0" not in value
    if isinstance(value, list | tuple):
        if value and all(isinstance(item, str) for item in value):
            return True
        if not value or any(isinstance(item, bool | list | tuple) for item in value):
            return False
    array = np.asarray(value)
    return array.dtype.kind in "iufS" and array.ndim <= 1
