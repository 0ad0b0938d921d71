"""All that a result carries or cuts comes back bit for bit, between any two formats."""

import numpy as np
import pytest
import xarray as xr
from shared import dataset, read, rows_of

from sp_thin.cli import main
from sp_thin.data.io.stores import store_reader as stores
from sp_thin.data.io.stores import store_writer as write

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

CARRIED = ["prior", "prior_predictive", "observed_data", "constant_data"]
CUT = ["posterior", "log_likelihood", "posterior_predictive"]


@pytest.mark.slow
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("target", ["nc", "zarr"])
@pytest.mark.parametrize("origin", ["nc", "zarr"])
def test_each_variable_of_one_shape_keeps_its_own_values(
    rng, tmp_path, monkeypatch, origin, target, streamed
):
    if streamed:
        monkeypatch.setattr(stores, "EAGER_BYTES", 0)
        monkeypatch.setattr(write, "EAGER_BYTES", 0)
        monkeypatch.setattr(write, "STREAM_BYTES", 2**12)
    parts = {}
    for name in CARRIED + CUT:
        values = rng.normal(size=(3, 2, 120, 3))
        parts[name] = dataset(x=values[0], y=values[1], z=values[2].astype("f4"))
        if name.endswith("data"):
            parts[name] = parts[name].rename(chain="site", draw="day")
    full, small = tmp_path / f"full.{origin}", tmp_path / f"small.{target}"
    tree = xr.DataTree.from_dict(parts)
    (tree.to_zarr if origin == "zarr" else tree.to_netcdf)(full)

    assert main([str(full), "-n", "20", "--method", "draws", "-o", str(small)]) == 0
    for name, source in parts.items():
        found = read(small, name)
        for key, values in source.data_vars.items():
            expected = values.values if name in CARRIED else rows_of(values, found).values[None]
            np.testing.assert_array_equal(found[key].values, expected, strict=True)


@pytest.mark.parametrize("target", ["nc", "zarr", "csv", "stan.csv", "parquet"])
@pytest.mark.parametrize("origin", ["nc", "zarr", "csv", "parquet", "feather"])
def test_the_draws_come_back_between_stores_and_tables(rng, tmp_path, origin, target):
    source = dataset(**{name: rng.normal(size=(2, 60)) for name in "xyz"})
    full, small, table = (
        tmp_path / f"full.{origin}",
        tmp_path / f"small.{target}",
        source.to_dataframe(),
    )
    writers = {"nc": source.to_netcdf, "zarr": source.to_zarr, "csv": table.to_csv}
    (writers | {"parquet": table.to_parquet, "feather": table.to_feather})[origin](full)
    flags = {"csv": ["--table"], "stan.csv": ["--stan"]}.get(target, [])
    chosen = ["--var-names", "x", "--method", "draws"]
    assert main([str(full), "-n", "20", *chosen, *flags, "-o", str(small)]) == 0
    rows = {*zip(*(read(small)[name].values[0] for name in "xyz"), strict=True)}
    assert len(rows) == 20
    assert rows < {*map(tuple, table.values)}
