"""`drop=` and `--drop`."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import container, dataset, group, groups, points, read, record

from sp_thin import compact, describe, error_ratios, estimate, predict, summary
from sp_thin.cli import main


@pytest.fixture
def parts(rng):
    b = rng.normal(size=(2, 500, 2))
    bulk = rng.poisson(3, (2, 500, 30))
    return {
        "posterior": dataset(b=b, count=bulk).assign_coords(count_0=np.arange(30) * 2),
        "posterior_predictive": dataset(y=rng.normal(size=(2, 500, 9)), w=b),
        "sample_stats": dataset(lp=-np.square(b).sum(axis=2) / 2),
        "observed_data": xr.Dataset({"y": ("case", np.ones(9)), "x": ("case", np.ones(9))}),
    }


def contents(small):
    return {f"{k}/{name}" for k in groups(small) - {"compaction"} for name in group(small, k)}


@pytest.mark.parametrize("method", ["auto", "draws"])
def test_the_result_is_that_of_a_source_which_never_had_them(parts, method):
    drop, options = ["count", "posterior_predictive", "sample_stats"], {"method": method}
    small = compact(container(**parts), 100, drop=drop, random_seed=0, **options)
    lean = container(posterior=dataset(b=parts["posterior"]["b"].values))
    expected = compact(lean, 100, random_seed=0, **options)
    xr.testing.assert_identical(group(small, "posterior"), group(expected, "posterior"))
    assert record(small)["method"] == {"auto": "support"}.get(method, method)
    assert groups(small) == {"posterior", "observed_data", "compaction"}
    assert ("Dropped", "posterior_predictive, sample_stats, the variables count") in describe(
        small
    ).lines
    assert error_ratios(container(**parts), small).index.tolist() == ["b[0]", "b[1]"]


@pytest.mark.parametrize(
    ("drop", "gone"),
    [
        ("y", {"posterior_predictive/y"}),
        ("x", {"observed_data/x"}),
        ("observed_data/y", {"observed_data/y"}),
        (["y", "w"], {"posterior_predictive/y", "posterior_predictive/w"}),
        ("lp", {"sample_stats/lp"}),
        ([], set()),
    ],
)
def test_a_name_takes_what_it_names_and_spares_the_data_of_the_same_name(parts, drop, gone):
    small = compact(source := container(**parts), 100, drop=drop)
    assert contents(source) - contents(small) == gone
    assert groups(small) == {name.partition("/")[0] for name in contents(small)} | {"compaction"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": ["b", "cuont"]}, "nothing is called 'cuont'.*'count'"),
        ({"drop": "posterior"}, "leaves nothing"),
        ({"drop": ["b", "count"]}, "leaves nothing"),
        ({"drop": "count", "var_names": ["b", "count"]}, "in both var_names and drop"),
    ],
)
def test_a_name_that_cannot_be_dropped_is_refused(parts, options, message):
    with pytest.raises(ValueError, match=message):
        compact(container(**parts), 100, **options)


def test_dropped_weights_and_sampler_statistics_still_count(parts, rng):
    weights = np.exp(parts["posterior"]["b"].values[..., 0])
    parts["importance"] = dataset(ratio=weights)
    parts["sample_stats"]["diverging"] = ("chain", "draw"), rng.random((2, 500)) < 0.1
    small = compact(container(**parts), 50, weights="ratio", drop=["importance", "sample_stats"])
    assert points(small, "b")[:, 0].mean() > 0.6
    assert record(small)["divergences"] > 50
    assert not groups(small) & {"importance", "sample_stats"}


def test_compacting_again_remembers_what_was_dropped(parts):
    again = compact(compact(container(**parts), 200, drop="count"), 40, drop="w")
    assert json.loads(record(again)["variables_dropped"]) == ["count", "posterior_predictive/w"]


def test_it_is_not_read_from_a_store(parts, tmp_path):
    pytest.importorskip("zarr")
    xr.DataTree.from_dict(parts).to_zarr(path := tmp_path / "full.zarr", consolidated=False)
    for name in "posterior/count", "posterior_predictive/y":
        for chunk in filter(lambda file: file.is_file(), (path / name / "c").rglob("*")):
            chunk.write_bytes(b"damaged")
    with pytest.raises(ValueError, match="damaged"):
        compact(path, 100)
    assert record(compact(path, 100, drop=["count", "posterior_predictive"]))["method"] == "support"


@pytest.mark.parametrize("method", ["auto", "draws"])
def test_it_is_not_read_from_a_table(rng, tmp_path, capsys, method):
    table = pd.DataFrame(rng.normal(size=(1000, 4)), columns=["a", "b", "y.1", "y.2"]).astype(
        object
    )
    table.loc[500:, "y.2"] = "failed"
    table.to_csv(path := tmp_path / "full.csv", index=False)
    words = [str(path), "-n", "50", "--method", method, "-o", str(tmp_path / "small.csv")]
    assert main(words) == 1
    capsys.readouterr()
    assert main([*words, "--drop", "y"]) == 0
    assert list(read(tmp_path / "small.csv")) == ["a", "b"]
    out, warned = capsys.readouterr()
    assert (out.count(" kB"), warned) == (2, "")
    assert "Dropped   the variables y" in out


@pytest.mark.slow
@pytest.mark.xdist_group("pymc")
def test_a_model_still_makes_support_points_and_predict_misses_a_dropped_parameter(rng):
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        theta = pm.Deterministic("theta", pm.Normal("mu") + pm.Normal("z", shape=5))
        pm.Deterministic("odds", pm.math.exp(theta))
        pm.Normal("next", theta)
    mu, z = rng.normal(size=(4, 500)), rng.normal(size=(4, 500, 5))
    draws = dataset(mu=mu, z=z, theta=mu[..., None] + z, odds=np.exp(mu[..., None] + z))
    small = compact(draws, 100, model=model, drop=["z", "odds"])
    assert (record(small)["method"], list(group(small, "posterior"))) == (
        "support",
        ["mu", "theta"],
    )
    assert summary(small).index.tolist() == estimate(small).index.tolist()
    assert estimate(small)["ess"].min() > 1000
    with pytest.raises(ValueError, match="lacks 'z'"):
        predict(small, model, var_names="next")
