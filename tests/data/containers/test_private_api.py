"""Each private name of xarray that is used still does what it did. CmdStanPy's is in workflows."""

import re
from pathlib import Path

import h5netcdf
import xarray as xr
from shared import dataset

import sp_thin
from sp_thin.data.containers.private_api import dump_group, in_memory


def test_in_memory_tells_loaded_values_from_lazy_ones(rng, tmp_path):
    (draws := dataset(x=rng.normal(size=(2, 5)))).to_netcdf(tmp_path / "x.nc")
    with xr.open_dataset(tmp_path / "x.nc") as lazy:
        variables = [draws.variables["x"], lazy.variables["x"], draws.chunk().variables["x"]]
        assert list(map(in_memory, variables)) == [True, False, False]
        assert in_memory(lazy.load().variables["x"])


def test_dump_group_writes_dask_arrays_into_an_open_file(rng, tmp_path):
    draws = dataset(x=rng.normal(size=(2, 5)))
    with h5netcdf.File(tmp_path / "x.nc", "w") as file:
        dump_group(draws.chunk(chain=1), file.create_group("posterior"))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "x.nc", group="posterior"), draws)


def test_those_names_stand_in_one_module():
    private = re.compile(r"\._in_memory|ArrayWriter|_runset")
    files = Path(sp_thin.__file__).parent.rglob("*.py")
    assert [path.name for path in files if private.search(path.read_text(encoding="utf-8"))] == [
        "private_api.py"
    ]
