"""One list of ArviZ calls, on a thinned object and on a compacted one."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from shared import OLD_ARVIZ, az, group, quiet

from sp_thin import compact

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


def saved(data, path):
    data.to_netcdf(path / "a.nc")
    return group(az.from_netcdf(path / "a.nc"), "posterior")["theta"].values


CALLS = {
    "summary": lambda d, _: az.summary(d, kind="stats"),
    "hdi": lambda d, _: az.hdi(d)["theta"],
    "extract": lambda d, _: az.extract(d, var_names=["theta", "mu"])["theta"],
    "isel": lambda d, _: d.isel(draw=slice(10))["posterior"]["theta"],
    "sel": lambda d, _: d.sel(school=["Choate"])["posterior"]["theta"],
    "pickle": lambda d, _: pickle.loads(pickle.dumps(d))["posterior"]["theta"],
    "netcdf": saved,
    "html": lambda d, _: bool(d._repr_html_()),
    "forest": lambda d, _: az.plot_forest(d, var_names=["mu", "tau"]) is not None,
    "loo": lambda d, _: az.loo(d, pointwise=True).pareto_k,
    "posterior dataframe": lambda d, _: group(d, "posterior").to_dataframe()["theta"],
}
if OLD_ARVIZ:
    CALLS |= {
        "to_dataframe": lambda d, _: len(d.to_dataframe()),
        "concat": lambda d, _: az.concat(d, d.copy(), dim="chain").posterior["theta"],
        "json": lambda d, path: az.from_json(d.to_json(path / "a.json")).posterior["theta"],
    }
else:
    CALLS["concat"] = lambda d, _: xr.concat([group(d, "posterior")] * 2, "chain")["theta"]

# What fails with the record, as docs/diagnostics.md lists it.
NEEDS_NO_RECORD = {("to_dataframe", "support"), ("to_dataframe", "draws"), ("json", "draws")}
NEEDS_NO_RECORD |= {("concat", "support"), ("concat", "draws")} if OLD_ARVIZ else set()


@pytest.fixture(scope="module")
def versions():
    whole = az.load_arviz_data("non_centered_eight")
    kept = {
        name: group(whole, name).load().drop_attrs()
        for name in ("posterior", "log_likelihood", "observed_data")
    }
    data = az.InferenceData(**kept) if OLD_ARVIZ else xr.DataTree.from_dict(kept)
    with quiet():
        found = {
            (method, record): compact(data, 100, method=method, record=record, random_seed=0)
            for method in ("support", "draws")
            for record in (True, False)
        }
    return found | {"thinned": data.isel(chain=[0], draw=slice(None, None, 5))}


@pytest.mark.parametrize("record", [True, False])
@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize("name", CALLS)
def test_a_result_goes_where_a_thinned_object_goes(versions, tmp_path, name, method, record):
    call, small = CALLS[name], versions[method, record]
    (tmp_path / "thinned").mkdir()
    expected = np.shape(call(versions["thinned"], tmp_path / "thinned"))
    if (record and (name, method) in NEEDS_NO_RECORD) or (name, method) == ("loo", "support"):
        with pytest.raises((ValueError, TypeError, KeyError, AttributeError)):
            call(small, tmp_path)
    else:
        assert np.shape(call(small, tmp_path)) == expected
    plt.close("all")
