import pickle
import shutil
import tracemalloc

import numpy as np
import psutil
import pytest
import xarray as xr
from shared import dataset, group, read

from sp_thin import compact, describe, error_ratios, summary
from sp_thin.cli import main
from sp_thin.data.io.stores import store_reader as stores
from sp_thin.data.io.stores import store_writer as write
from sp_thin.runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture
def tree(rng, monkeypatch):
    monkeypatch.setattr(stores, "EAGER_BYTES", 0)  # every store counts as large
    fixed = xr.Dataset({"y": ("obs", [1.5, 2.5]), "k": 3.5}, {"place": ("obs", ["a", "b"])})
    drawn = dataset(x=rng.normal(size=(2, 300, 2))).assign(design=("x_0", [4.0, 5.0]))
    return xr.DataTree.from_dict({"posterior": drawn, "prior": drawn * 2, "observed_data": fixed})


def open_files(folder):
    return [
        file.path for file in psutil.Process().open_files() if file.path.startswith(str(folder))
    ]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("given", ["path", "lazy object"])
@pytest.mark.parametrize("method", ["support", "draws"])
def test_a_result_outlives_its_source(tree, tmp_path, suffix, given, method):
    path = tmp_path / f"run.{suffix}"
    (tree.to_zarr if suffix == "zarr" else tree.to_netcdf)(path)
    if given == "path":
        small = compact(path, 20, method=method)
    else:
        with xr.open_datatree(path) as lazy:
            small = compact(lazy, 20, method=method)
            assert not lazy["prior"]["x"].variable._in_memory
    assert not open_files(tmp_path)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    stored = pickle.dumps(small)
    assert str(tmp_path).encode() not in stored
    for name in ("prior", "observed_data"):
        xr.testing.assert_equal(group(pickle.loads(stored), name), tree[name].to_dataset())
    assert small["posterior"]["design"].values.tolist() == [4, 5]


def test_every_reader_closes_its_file_even_after_a_refusal(tree, tmp_path):
    full, small = tmp_path / "full.nc", tmp_path / "small.nc"
    tree.to_netcdf(full)
    compact(tree, 20).to_netcdf(small)
    found = summary(small), describe(small), error_ratios(full, small, reference=full)
    with pytest.raises(ValueError, match="no variable") as caught:
        compact(full, var_names="absent")
    assert caught.traceback
    assert found[0].shape == (2, 5)
    assert not open_files(tmp_path)


def test_arrays_in_memory_are_copied_and_dask_arrays_stay_lazy(tree):
    small = compact(tree, 20)
    assert not np.shares_memory(small["prior"]["x"].values, tree["prior"]["x"].values)
    assert compact(tree.chunk(), 20)["prior"]["x"].chunks


@pytest.mark.slow
def test_a_group_beyond_memory_is_refused_at_once_and_the_command_streams_it(
    tree, tmp_path, monkeypatch
):
    tree["constant_data"] = xr.Dataset({"big": (("i", "j"), np.arange(9e6).reshape(3000, -1) % 7)})
    tree.to_netcdf(tmp_path / "full.nc")
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**26)
    monkeypatch.setattr(write, "STREAM_BYTES", 2**21)
    with pytest.raises(MemoryError, match=r"'constant_data' whole.*sp-thin"):
        compact(tmp_path / "full.nc", 20)
    for name in ("small.nc", "small.zarr"):
        arguments = [str(tmp_path / "full.nc"), "-n", "20", "--force", "-o", str(tmp_path / name)]
        assert main(arguments) == 0  # the first run compiles and imports
        tracemalloc.start()
        main(arguments)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < tree["constant_data"].nbytes / 2
        xr.testing.assert_equal(
            read(tmp_path / name, "constant_data"), tree["constant_data"].to_dataset()
        )
