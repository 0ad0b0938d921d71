"""The kept LOO is ArviZ's own of the source."""

import tracemalloc
from contextlib import nullcontext
from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from shared import OLD_ARVIZ, ar1, az, container, dataset, group, groups, quiet

from sp_thin import SpThinWarning, compact, describe, loo
from sp_thin.cli import main
from sp_thin.compaction import kept_loo
from sp_thin.diagnostics.loo import pointwise

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")

Y = np.r_[np.linspace(-2, 2, 11), 14]  # the last has a bad Pareto k
FIELDS = ["se", "n_samples", "n_data_points", "warning", "good_k", "scale"]
FIELDS += ["elpd_loo", "p_loo"] if OLD_ARVIZ else ["elpd", "p", "kind"]
ARRAYS = ["loo_i" if OLD_ARVIZ else "elpd_i", "pareto_k"]


@pytest.fixture
def parts(rng):
    """The chains are slow, so that their relative efficiency matters."""
    mu = 0.4 * ar1(rng, 0.6, (4, 400))
    pointwise = xr.Dataset(
        {"y": (("chain", "draw", "kind"), norm.logpdf(Y, mu[..., None]))},
        {"kind": [*"abcdefghijkl"], "size": ("kind", Y)},  # `kind` is a dim of the record too
    )
    posterior = dataset(mu=mu, other=rng.normal(size=(4, 400, 2)))
    return {
        "posterior": posterior,
        "log_likelihood": pointwise.assign_coords(posterior[["mu"]].coords),
    }


def assert_as_arviz(found, source, **options):
    expected = az.loo(source, pointwise=True, **options)
    assert type(found) is type(expected)
    for name in FIELDS:
        is_float = isinstance(expected[name], float)
        assert found[name] == (pytest.approx(expected[name], 1e-9) if is_float else expected[name])
    for name in ARRAYS:
        xr.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
        assert found[name].name == expected[name].name


@pytest.mark.parametrize(
    "options", [{}, {"drop": "log_likelihood"}, {"diagnostics": False}, {"drop": "other"}], ids=str
)
def test_it_is_that_of_the_source_whatever_the_points(parts, options):
    source = container(**parts)
    assert_as_arviz(found := loo(compact(source, 50, **options)), source)
    assert str(found) == str(az.loo(source, pointwise=True))
    assert found["warning"]


def test_arviz_compares_and_plots_it_and_describe_sums_it_up(parts):
    worse = parts | {"log_likelihood": 1.3 * parts["log_likelihood"]}
    sources = {"one": container(**parts), "other": container(**worse)}
    results = {name: compact(source, 50) for name, source in sources.items()}
    table = az.compare({name: loo(small) for name, small in results.items()})
    pd.testing.assert_frame_equal(table, az.compare(sources))
    az.plot_khat(found := loo(results["one"]))
    plt.close("all")
    elpd = found[ARRAYS[0]].values.sum()
    assert f"y: elpd {elpd:.1f} " in (text := str(describe(results["one"])))
    assert "from 1,600 draws; Pareto k is bad for 1 of 12 observations" in text


@pytest.mark.skipif(not OLD_ARVIZ, reason="ArviZ 1.x has only the log scale")
def test_it_follows_arvizs_scale(parts):
    with az.rc_context({"stats.ic_scale": "deviance"}):
        assert_as_arviz(loo(compact(source := container(**parts), 50)), source)


def test_it_follows_burn_in_and_the_labels_of_the_draws(parts):
    later = container(**{name: part.isel(draw=slice(100, None)) for name, part in parts.items()})
    parts["log_likelihood"] = parts["log_likelihood"].isel(draw=slice(None, None, -1))
    assert_as_arviz(loo(compact(container(**parts), 50, burn_in=100)), later)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_it_survives_saving_slicing_and_compacting_again(parts, tmp_path, suffix):
    (source := container(**parts)).to_netcdf(tmp_path / "full.nc")
    pytest.importorskip("zarr")
    path = tmp_path / f"small{suffix}"
    assert main([str(tmp_path / "full.nc"), "-n", "100", "-o", str(path)]) == 0
    small = compact(source, 100)
    small.to_netcdf(tmp_path / "saved.nc")
    for result in path, tmp_path / "saved.nc", small.isel(draw=slice(20)), compact(path, 30):
        assert_as_arviz(loo(result), source)


def test_each_observed_variable_has_its_own_in_its_own_shape(parts):
    y = parts["log_likelihood"]["y"].values
    cells = ("draw", "row", "chain", "column"), 0.5 * y.reshape(4, 400, 3, 4).transpose(1, 2, 0, 3)
    days = pd.date_range("2020-01-01", periods=3)
    parts["log_likelihood"] = parts["log_likelihood"].assign(grid=cells).assign_coords(row=days)
    small = compact(source := container(**parts), 50)
    for name in "y", "grid":
        assert_as_arviz(loo(small, var_name=name), source, var_name=name)
    for name in None, "z":
        with pytest.raises(ValueError, match="one of 'y', 'grid'"):
            loo(small, var_name=name)


@pytest.mark.parametrize("held", ["memory", "file", "dask", "csv"])
def test_a_large_one_is_read_in_blocks(parts, tmp_path, monkeypatch, held):
    monkeypatch.setattr(kept_loo, "READ_BYTES", 50_000)
    monkeypatch.setattr(pointwise, "READ_VALUES", 5 * 1600)
    monkeypatch.setattr(pointwise, "BLOCK_VALUES", 2 * 1600)
    monkeypatch.setattr("sp_thin.data.io.stores.store_reader.EAGER_BYTES", 0)
    monkeypatch.setattr("sp_thin.data.io.tables.schema.LOG_LIKELIHOOD_CELLS", 0)
    parts["log_likelihood"] = dataset(log_lik=parts["log_likelihood"]["y"].values)
    parts["log_likelihood"] = parts["log_likelihood"].rename(log_lik_0="log_lik_dim_0")
    parts["log_likelihood"].coords["log_lik_dim_0"] = range(12)
    data = source = container(**parts)
    if held == "file":
        source.to_netcdf(data := tmp_path / "full.nc")
    elif held == "dask":
        pytest.importorskip("dask")
        data = container(**{name: part.chunk(draw=100) for name, part in parts.items()})
    elif held == "csv":
        arrays = [*parts["posterior"].values(), parts["log_likelihood"]["log_lik"]]
        names = ["mu", "other.1", "other.2", *(f"log_lik.{k + 1}" for k in range(12))]
        table = pd.DataFrame(np.hstack([x.values.reshape(1600, -1) for x in arrays]), columns=names)
        table.assign(chain=np.arange(1600) // 400).to_csv(data := tmp_path / "a.csv", index=False)
    options = {"var_names": ["mu", "other"]}
    assert_as_arviz(loo(compact(data, 50, **options)), source)
    small = compact(data, 50, drop="log_lik")
    assert_as_arviz(loo(small), source)
    assert groups(small) == {"posterior", "compaction"}


@pytest.mark.slow
def test_the_memory_does_not_grow_with_the_observations(rng, monkeypatch):
    monkeypatch.setattr(pointwise, "BLOCK_VALUES", 2**16)
    mu, peaks = rng.normal(0, 0.1, (2, 1000)), []
    for count in 10, 200, 1200:  # the first call also imports
        pointwise_values = dataset(y=norm.logpdf(rng.normal(size=count), mu[..., None]))
        source = container(posterior=dataset(mu=mu), log_likelihood=pointwise_values)
        tracemalloc.start()
        compact(source, 20, drop="log_likelihood", diagnostics=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < pointwise_values.nbytes / 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": np.linspace(1, 2, 1600)}, "no importance weights"),
        ({"loo": False}, "not wanted"),
    ],
)
def test_where_it_is_not_kept_the_cause_is_told(parts, options, cause):
    with pytest.warns(SpThinWarning, match=cause) if "weights" in options else nullcontext():
        small = compact(container(**parts), 100, **options)
    assert any("not kept" in line and cause in line for _, line in describe(small).lines)
    with pytest.raises(ValueError, match=f"{cause}.*loo=True"):
        loo(small)
    assert "log_likelihood" in groups(small)
    with pytest.raises(ValueError, match="compacted again had none"):  # and not that of 100 points
        loo(compact(small, 30))


def test_asking_for_what_cannot_be_had_is_refused(parts):
    source, bare = container(**parts), container(posterior=parts["posterior"])
    with pytest.raises(ValueError, match="no importance weights"):
        compact(source, 50, loo=True, weights=np.linspace(1, 2, 1600))
    with pytest.raises(ValueError, match="no log-likelihood"):
        compact(bare, 50, loo=True)
    with pytest.raises(ValueError, match="record=False"):
        compact(source, 50, loo=True, record=False)
    small = compact(bare, 50)
    assert "LOO" not in str(describe(small))
    with pytest.raises(ValueError, match="no log-likelihood"):
        loo(small)


@pytest.mark.parametrize("value", [np.nan, -np.inf, -1.0])
def test_an_odd_observation_never_stops_the_default(parts, value):
    parts["log_likelihood"]["y"][..., 3] = value
    with quiet():
        small = compact(source := container(**parts), 50)
    warned = "LOO" in small["compaction"].attrs.get("warnings", "")
    assert group(small, "log_likelihood")["y"].shape == (1, 50, 12)
    assert "LOO" in str(describe(small))
    try:
        with quiet(), np.errstate(all="ignore"):
            expected = az.loo(source, pointwise=True)[ARRAYS[0]]
    except ValueError:
        assert "ArviZ cannot compute it" in str(describe(small))
        assert warned
    else:
        assert warned != np.isfinite(expected).all()
        xr.testing.assert_allclose(loo(small)[ARRAYS[0]], expected)


def test_a_variable_that_arviz_refuses_does_not_cost_the_others_theirs(parts):
    package = pointwise.arviz_part("arviz_stats")

    def picky(data, loo=package.loo, **options):
        if data["log_likelihood"]["y"].shape[2] == 1:
            raise ZeroDivisionError("any error at all")
        return loo(data, **options)

    parts["log_likelihood"]["total"] = parts["log_likelihood"]["y"].sum("kind")
    with patch.object(package, "loo", picky), pytest.warns(SpThinWarning, match="loo=False"):
        small = compact(source := container(**parts), 50)
    assert_as_arviz(loo(small, var_name="y"), source, var_name="y")
    with pytest.raises(ValueError, match="cannot compute it for 'total'"):
        loo(small)


@pytest.mark.skipif(OLD_ARVIZ, reason="ArviZ 0.23 has no such setting")
def test_it_does_not_depend_on_arvizs_sample_dims(parts):
    with az.rc_context({"data.sample_dims": ["sample"]}):
        small = compact(source := container(**parts), 50)
    assert_as_arviz(loo(small), source)


def test_whole_numbers_give_the_loo_of_the_same_floats(parts):
    whole = (5 * parts["log_likelihood"]).astype(int)
    with quiet():
        results = [
            compact(container(**parts | {"log_likelihood": k * whole}), 50) for k in (1, 1.0)
        ]
    of_whole, of_floats = (
        [line for line in describe(x).lines if line[0] == "LOO"] for x in results
    )
    assert of_whole == of_floats != []


@pytest.mark.parametrize("drop", ["observed_data", "observed_data/y"])
def test_dropped_data_stay_in_the_loo_only_if_it_is_asked_for(parts, drop):
    observed = xr.Dataset({"y": ("kind", Y)}, {"kind": [*"abcdefghijkl"]})
    parts["posterior"].coords["kind"] = observed["kind"]  # labels that it does not use
    source, dropped = container(**parts, observed_data=observed), [drop, "log_likelihood"]
    for data in source, compact(source, 200):
        small = compact(data, 50, drop=dropped)
        with pytest.raises(ValueError, match=r"give away.*loo=True"):
            loo(small)
        for name in groups(small):
            held = group(small, name).variables.values()
            assert not any("a" in variable.values.ravel().tolist() for variable in held)
        assert_as_arviz(loo(compact(data, 50, drop=dropped, loo=True)), source)
