import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import (
    OLD_ARVIZ,
    az,
    container,
    dataset,
    decided,
    group,
    groups,
    points,
    quiet,
    record,
)

from sp_thin import SpThinWarning, compact, error_ratios, summary, support_points
from sp_thin.methods.reasons import Why

METHODS = ["support", "draws"]


@pytest.fixture
def posterior(rng):
    shape = (2, 600)
    data = xr.Dataset(
        {
            "mu": (("chain", "draw"), rng.normal(size=shape), {"units": "mm"}),
            "theta": (
                ("chain", "draw", "school", "day"),
                rng.normal(size=(*shape, 2, 2)).astype("f4"),
            ),
            "fixed": (("chain", "draw"), np.full(shape, 0.1)),
            "empty": (("chain", "draw", "none"), np.empty((*shape, 0))),
            "design": ("school", [1.5, 2.5]),
        },
        coords={
            "chain": [1, 2],
            "draw": np.arange(100, 700),
            "school": ["Choate", "Mt. Hermon"],
            "day": pd.date_range("2024-01-01", periods=2),
            "state": ("school", ["CT", "MA"]),
        },
    )
    return data.assign_attrs(sampler="nuts")


@pytest.mark.parametrize("method", METHODS)
def test_the_result_is_one_chain_with_everything_else_kept(posterior, method):
    data = container(posterior=posterior)
    data.attrs["study"] = "schools"
    before = copy.deepcopy(posterior)
    small = compact(data, 50, method=method, random_seed=0)
    result = group(small, "posterior")
    assert type(small) is type(data)
    assert small.attrs == {"study": "schools"}
    assert result["chain"].values.tolist() == [0]
    assert result["draw"].values.tolist() == list(range(50))
    assert list(result.data_vars) == list(posterior.data_vars)
    assert result.attrs == posterior.attrs
    for name, variable in posterior.data_vars.items():
        assert (result[name].dims, result[name].dtype) == (variable.dims, variable.dtype)
        assert result[name].attrs == variable.attrs
    xr.testing.assert_identical(
        result.drop_dims(["chain", "draw"]), posterior.drop_dims(["chain", "draw"])
    )
    assert (result["fixed"] == 0.1).all()
    xr.testing.assert_identical(group(data, "posterior"), before)


def test_bare_draws_come_back_in_the_installed_container_and_a_tree_as_a_tree(rng):
    x = rng.normal(size=(2, 300, 2))
    installed = az.InferenceData if OLD_ARVIZ else xr.DataTree
    inputs = {"x": x}, dataset(x=x), xr.DataTree.from_dict({"posterior": dataset(x=x)})
    results = [compact(data, 30, random_seed=np.random.default_rng(5)) for data in inputs]
    assert [type(small) for small in results] == [installed, installed, xr.DataTree]
    for small in results:
        np.testing.assert_array_equal(points(small), points(results[0]))


@pytest.mark.parametrize("method", METHODS)
def test_the_result_saves_and_loads_with_its_diagnostics(posterior, tmp_path, method):
    small = compact(container(posterior=posterior), 50, method=method, random_seed=0)
    small.to_netcdf(tmp_path / "small.nc")
    loaded = az.from_netcdf(tmp_path / "small.nc")
    pd.testing.assert_frame_equal(summary(loaded), summary(small))
    pd.testing.assert_frame_equal(summary(tmp_path / "small.nc"), summary(small))
    assert record(loaded) == record(small)
    xr.testing.assert_equal(group(loaded, "posterior"), group(small, "posterior"))


def test_rows_are_labelled_as_arviz_labels_them(posterior):
    data = container(
        posterior=posterior[["mu", "theta"]].drop_vars("state").assign_coords(day=[3, 7])
    )
    assert (
        summary(compact(data, 50)).index.tolist() == az.summary(data, kind="stats").index.tolist()
    )


@pytest.mark.parametrize(
    ("size", "options", "n"),
    [
        (2000, {}, 400),
        (403, {}, 100),
        (3, {}, 1),
        (403, {"factor": 10}, 40),
        (50, {"n": np.int64(7)}, 7),
    ],
)
def test_the_size_follows_n_or_factor(rng, size, options, n):
    assert points(
        compact({"x": rng.normal(size=(1, size))}, diagnostics=False, **options)
    ).shape == (n,)


@pytest.mark.parametrize("method", METHODS)
def test_asking_for_every_draw_gives_every_draw_and_a_tie(rng, method):
    x = rng.normal(size=(2, 200, 2))
    small = compact({"x": x}, 400, method=method, random_seed=0)
    np.testing.assert_array_equal(np.sort(points(small), axis=0), np.sort(x.reshape(-1, 2), axis=0))
    np.testing.assert_allclose(summary(small), 1)


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_points_has_no_trend(rng, method):
    small = compact(
        {"x": np.sort(rng.normal(size=(1, 2000)))}, method=method, diagnostics=False, random_seed=0
    )
    assert abs(np.corrcoef(points(small), np.arange(400))[0, 1]) < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_dims_does_not_matter(rng, method):
    data = dataset(x=rng.normal(size=(3, 200, 2)))
    usual, turned = (compact(d, 30, method=method, random_seed=0) for d in (data, data.transpose()))
    assert turned["posterior"]["x"].dims == ("x_0", "draw", "chain")
    np.testing.assert_array_equal(turned["posterior"]["x"].values.T, usual["posterior"]["x"].values)


def test_one_selected_chain_and_stacked_draws_are_taken(rng):
    data = dataset(x=rng.normal(size=(2, 400, 2)))
    stacked = data.stack(sample=("chain", "draw"))
    for given, source in [(data.sel(chain=1), data.sel(chain=[1])), (stacked, data)]:
        np.testing.assert_array_equal(
            *(points(compact(d, 30, random_seed=0)) for d in (given, source))
        )
    assert points(compact(stacked.isel(sample=slice(3, None)), 30)).shape == (30, 2)


@pytest.mark.parametrize("method", ["auto", "draws"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1e-4, 1e6), (1e300, 1e303)])
def test_units_do_not_matter(rng, method, scale, shift):
    z = rng.normal(size=(2, 1000, 2))
    small = compact({"x": z * [scale, 1] + [shift, 0]}, 100, method=method, random_seed=0)
    x = (points(small) - [shift, 0]) / [scale, 1]
    assert record(small)["method"] == method.replace("auto", "support")
    np.testing.assert_allclose(
        x.std(axis=0), z.std(axis=(0, 1)), rtol=1e-4 if method == "auto" else 0.03
    )
    assert ((summary(small) > 1) & (summary(small) < 10)).all(axis=None)


@pytest.mark.parametrize("method", ["auto", "support"])
def test_fewer_distinct_rows_than_points(rng, method):
    x = rng.normal(size=(5, 3))[rng.integers(5, size=(2, 400))]
    with quiet():
        small = compact({"x": x}, 50, method=method, random_seed=0)
    np.testing.assert_allclose(points(small).mean(axis=0), x.mean(axis=(0, 1)), atol=0.05)


def test_complex_values_and_huge_constant_integers_stay_whole(rng):
    z = rng.normal(size=(1, 800)) + 1j * rng.normal(3, size=(1, 800))
    small = compact({"x": z, "id": np.full((1, 800), 2**62 + 1)}, 50, random_seed=0)
    assert points(small).mean() == pytest.approx(z.mean())
    assert (points(small, "id") == 2**62 + 1).all()
    assert summary(small).index.tolist() == ["x[real]", "x[imag]", "id"]


def test_the_papers_settings_give_the_papers_algorithm(rng):
    x = rng.normal(size=(1, 600, 3))
    small = compact({"x": x}, 30, method="support", solver="ccp", calibrate=False, random_seed=0)
    np.testing.assert_array_equal(
        points(small), support_points(x[0], 30, solver="ccp", random_seed=0)
    )


def test_weights_are_read_flat_by_chain_or_by_label(rng):
    data = dataset(x=rng.normal(size=(2, 1500, 2)))
    weights = np.exp(data["x"][..., 0] / 2).drop_vars("x_0", errors="ignore")
    forms = weights.values, weights.values.ravel(), weights.T.isel(draw=slice(None, None, -1))
    results = [compact(data, 60, weights=form, random_seed=0) for form in forms]
    for small in results:
        np.testing.assert_allclose(
            points(small).mean(axis=0), data["x"].weighted(weights).mean(["chain", "draw"])
        )
    pd.testing.assert_frame_equal(error_ratios(data, small, weights=weights), summary(small))
    with pytest.raises(ValueError, match=r"made with weights.*weights=False"):
        error_ratios(data, small)
    assert error_ratios(data, small, weights=False)["mean"].min() < 0.5


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"var_names": "mu"}, ["mu"]),
        ({"var_names": ["~mu", "~tau"]}, ["mu_raw"]),
        ({"var_names": "mu", "filter_vars": "like"}, ["mu", "mu_raw"]),
        ({"var_names": ["u$", "~^t"], "filter_vars": "regex"}, ["mu"]),
    ],
)
def test_var_names_choose_and_the_rest_is_kept_unless_support_points_are_asked_for(
    rng, options, kept
):
    data = {name: rng.normal(size=(2, 400)) for name in ("mu", "mu_raw", "tau")}
    small, reasons = decided(data, 20, **options)
    assert list(small["posterior"].data_vars) == list(data)
    assert list(summary(small).index) == kept
    assert (reasons[0].why, reasons[0].names) == (Why.LOST, [k for k in data if k not in kept])
    with pytest.warns(SpThinWarning, match="Variables left out: .*'tau'"):
        assert list(compact(data, 20, method="support", **options)["posterior"].data_vars) == kept


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"group": "prior"}, ValueError, "no group 'prior'.*'posterior'"),
        ({"var_names": ["sigma"]}, ValueError, "'sigma'.*'mu'"),
        ({"var_names": ["~sigma"]}, ValueError, "'~sigma'"),
        ({"var_names": "(", "filter_vars": "regex"}, ValueError, "no regular expression"),
        ({"var_names": "fixed"}, ValueError, "Nothing varies"),
        ({"var_names": "empty"}, ValueError, "Nothing varies"),
        ({"n": 0}, ValueError, "at least 1"),
        ({"n": 2.5}, TypeError, "integer"),
        ({"n": True}, TypeError, "integer"),
        ({"n": 1201}, ValueError, "1200 draws"),
        ({"n": 5, "factor": 2}, ValueError, "not both"),
        ({"n": 5, "ess": 20}, ValueError, "not both"),
        ({"ess": 0}, ValueError, "at least 1"),
        ({"ess": "100"}, TypeError, "a number"),
        ({"weights": "mu", "log_weights": "mu"}, ValueError, "not both"),
        ({"weights": "theta"}, ValueError, "one number a draw.*'mu'"),
        ({"weights": "mu"}, ValueError, "'mu'.*negative.*log_weights"),
        ({"log_weights": np.full(1200, np.inf)}, ValueError, "inf"),
        ({"factor": 1201}, ValueError, "factor"),
        ({"method": "thin"}, ValueError, "'support'"),
        ({"weights": np.ones(7)}, ValueError, "one value a draw"),
        ({"weights": np.ones((600, 2))}, ValueError, "one value a draw"),
        ({"weights": -np.ones(1200)}, ValueError, "negative"),
        ({"weights": np.zeros(1200)}, ValueError, "all zero"),
        ({"weights": np.full(1200, np.nan)}, ValueError, "NaN"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(posterior, options, error, message):
    with pytest.raises(error, match=message):
        compact(container(posterior=posterior), **options)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_missing_value_is_named_with_the_way_to_exclude_it(posterior, value):
    posterior["theta"][1, 5, 0, 1] = value
    with pytest.raises(ValueError, match=r"'theta'.*var_names=\['~theta'\]"):
        compact(posterior)


def test_other_inputs_are_refused_with_the_remedy(rng):
    with pytest.raises(TypeError, match="use support_points"):
        compact(rng.normal(size=(100, 2)))
    with pytest.raises(ValueError, match="'b' has shape"):
        compact({"a": np.ones((2, 5)), "b": np.ones((2, 6))})
    with pytest.raises(MemoryError, match="fewer variables in var_names"):
        compact({"x": np.broadcast_to(np.arange(1e6), (4, 10**6, 10**6))})


def test_summary_says_why_it_has_no_ratios(posterior):
    small = compact(posterior, 20, diagnostics=False)
    assert groups(small) == {"posterior", "compaction"}
    with pytest.raises(ValueError, match="diagnostics=False"):
        summary(small)
    with pytest.raises(ValueError, match="not a result of compact"):
        summary(posterior)
    record(small)["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade"):
        summary(small)


def test_format_version_1_is_read_as_it_is_written(posterior):
    ratios = np.arange(1.0, 6.0)[None]
    stored = xr.Dataset(
        {"ratio": (("scalar", "statistic"), ratios)},
        {"scalar": ["mu"], "statistic": ["mean", "sd", "var", "q5", "q95"]},
        {"format_version": 1},
    )
    assert summary(container(compaction=stored)).loc["mu", "q5"] == 4
    written = group(compact(posterior, 20), "compaction")
    assert (written.attrs["format_version"], written["ratio"].dims) == (1, stored["ratio"].dims)


@pytest.mark.parametrize("method", METHODS)
def test_without_a_record_the_result_is_shaped_like_a_thinned_one(posterior, method):
    data = container(posterior=posterior.sel(chain=[1]), observed_data=posterior[["design"]])
    small = compact(data, 50, method=method, record=False)
    assert groups(small) == groups(data)
    assert set(group(small, "posterior").variables) == set(posterior.variables)
    with pytest.raises(ValueError, match="record=False"):
        summary(small)
