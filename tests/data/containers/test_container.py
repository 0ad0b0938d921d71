"""Dicts keep their labels, and what is no dict of arrays is told how to become one."""

import json
import re
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import dataset, group, points

from sp_thin import compact

FORMS = {
    "a grid": lambda data: dict(data),
    "stacked": lambda data: dict(data.stack(sample=("chain", "draw"))),
    "turned": lambda data: dict(data.transpose()),
    "one chain": lambda data: dict(data.isel(chain=0)),
    "chains in two orders": lambda data: {"a": data["a"], "b": data["b"].isel(chain=[1, 0])},
    "with a constant": lambda data: {**data, "size": xr.DataArray([5, 6, 7], dims="a_0")},
}


@pytest.fixture
def draws(rng):
    return dataset(a=rng.normal(size=(2, 200, 3)), b=rng.normal(size=(2, 200)))


@pytest.mark.parametrize("form", FORMS)
def test_a_dict_of_labelled_arrays_is_their_dataset(draws, form):
    arrays = FORMS[form](draws.assign_coords(a_0=[*"uvw"]))
    found, expected = (compact(data, 20, random_seed=0) for data in (arrays, xr.Dataset(arrays)))
    xr.testing.assert_identical(group(found, "posterior"), group(expected, "posterior"))


def test_a_plain_array_beside_labelled_ones_goes_by_position(draws):
    b = draws["b"].assign_coords(chain=[7, 3])
    small = compact({"twice": 2 * b.values, "b": b}, 20, method="draws")
    np.testing.assert_array_equal(points(small, "twice"), 2 * points(small, "b"))


def advised(data, pattern, **names):
    """Return what the code in a refusal evaluates to."""
    with pytest.raises((TypeError, ValueError), match=pattern) as caught:
        compact(data, 20)
    call = re.search(pattern, str(caught.value))[1]
    return eval(call, {"json": json, "numpy": np, "pandas": pd, "data": data, **names})


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("suffix", ["json", "npz", "npy"])
def test_a_file_of_arrays_is_told_how_to_be_loaded(draws, tmp_path, suffix):
    path, x = tmp_path / f"draws.{suffix}", draws["a"].values
    writers = {
        "json": lambda: Path(path).write_text(json.dumps({"x": x.tolist()}, indent=1)),
        "npz": lambda: np.savez_compressed(path, x=x),
        "npy": lambda: np.save(path, x),
    }
    writers[suffix]()
    loaded = advised(path, r"as with (.*), and pass", path=path)
    assert points(compact(loaded, 20)).shape == (20, 3)


def test_a_nested_dict_is_told_how_to_be_flattened(draws):
    nested = {"layer": {"w": draws["a"].values, "more": {"b": draws["b"].values}}}
    small = compact(advised(nested, r"as with (.*), or if"), 20)
    assert points(small, "layer.w").shape == (20, 3)


def test_tuples_of_variables_are_told_to_become_a_dict(draws):
    a, b = draws["a"].values, draws["b"].values
    flat = advised((a, b), r"such as (.*)\.$", names="ab", arrays=(a, b))
    assert points(compact(flat, 20), "a").shape == (20, 3)
    with pytest.raises(TypeError, match="_asdict"):
        compact(namedtuple("Position", "a b")(a, b), 20)
    for pair in (a, b), (b, 2 * b):
        with pytest.raises(TypeError, match="'pair' holds a tuple"):
            compact({"pair": pair}, 20)
    assert points(compact({"chains": tuple(a)}, 20), "chains").shape == (20, 3)
