"""`predict` beside `pm.sample_posterior_predictive`, whose rules differ between PyMC 5 and 6."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import container, group, groups, points

from sp_thin import SpThinWarning, compact, estimate, predict

pm = pytest.importorskip("pymc")
pt = pytest.importorskip("pytensor.tensor")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("predict"),
    pytest.mark.usefixtures("uncompiled"),
]

N, X, SITE = 200, np.linspace(-1, 1, 9), np.arange(9) % 3


def hierarchical(sites=("north", "east", "south"), y=X):
    days = pd.date_range("2020-01-01", periods=9)
    with pm.Model(coords={"site": list(sites), "day": days}) as model:
        x, site = pm.Data("x", X, dims="day"), pm.Data("which", SITE, dims="day")
        mu, tau = pm.Normal("mu", 0, 50), pm.HalfNormal("tau", 50)
        level = pm.Normal("level", mu, tau, dims="site")
        mean = pm.Deterministic("mean", level[site] + pm.Normal("slope", 0, 50) * x, dims="day")
        y = pm.Normal("y", mean, pm.HalfNormal("sigma", 50), observed=y, dims="day", shape=x.shape)
        pm.Deterministic("total", y.sum())
    return model


def source_of(model, rng):
    """Return draws that are far from the priors, so that a redrawn variable shows."""
    centers = {"mu": 5, "tau": 1, "level": [4, 5, 6], "slope": 2, "sigma": 0.5, "y_unobserved": 40}
    free = {
        rv.name: rng.normal(centers[rv.name], 0.03, (2, 400, *rv.shape.eval()))
        for rv in model.free_RVs
    }
    data = pm.to_inference_data(posterior_predictive=free, model=model)
    posterior = group(data, "posterior_predictive")
    mean = pm.compute_deterministics(posterior, var_names=["mean"], model=model, progressbar=False)
    posterior = posterior.assign(mean=mean["mean"])
    stored = {name: group(data, name) for name in ("observed_data", "constant_data")}
    return container(posterior=posterior, **stored)


def result_of(model, rng, method="draws"):
    return compact(source_of(model, rng), N, method=method, random_seed=rng)


def without(small, name, record=True):
    kept = {k: group(small, k) for k in groups(small) if record or k != "compaction"}
    return container(**kept | {"posterior": kept["posterior"].drop_vars(name)})


def assert_alike(small, model, **options):
    """Compare all labels exactly, and each cell's mean and sd within Monte Carlo error."""
    ours = predict(small, model, random_seed=1, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = pm.sample_posterior_predictive(
            small, model, random_seed=1, progressbar=False, **options
        )
    assert type(ours) is type(theirs)
    assert groups(ours) == groups(theirs)
    for name in groups(ours):
        one, other = group(ours, name), group(theirs, name)
        assert set(one.data_vars) == set(other.data_vars)
        xr.testing.assert_equal(one.coords.to_dataset(), other.coords.to_dataset())
        for key, values in one.items():
            assert (values.dims, values.dtype) == (other[key].dims, other[key].dtype)
            if "draw" not in values.dims:
                xr.testing.assert_equal(values, other[key])
                continue
            allowed = 5 * np.hypot(values.std("draw"), other[key].std("draw")) / N**0.5 + 1e-9
            assert (abs((values - other[key]).mean("draw")) < allowed).all(), key
            assert (abs(values.std("draw") - other[key].std("draw")) < allowed).all(), key
    return group(ours, "predictions" if options.get("predictions") else "posterior_predictive")


def new_days(model, count=4):
    days = pd.date_range("2021-01-01", periods=count)
    with model:
        pm.set_data({"x": np.arange(count) * 3.0, "which": [0] * count}, coords={"day": days})


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize(
    "var_names", [None, ["y"], ["mean", "total"], ["level", "y"], ["x"]], ids=str
)
def test_it_returns_what_pymc_does(rng, method, var_names):
    if pm.__version__.startswith("5") and "level" in str(var_names):
        pytest.skip("PyMC 5 draws whatever it returns, and predict keeps the sampled values")
    model = hierarchical()
    assert_alike(result_of(model, rng, method), model, var_names=var_names)


def test_new_data_reach_a_stored_deterministic(rng):
    small = result_of(model := hierarchical(), rng)
    new_days(model)
    found = assert_alike(small, model, predictions=True)
    np.testing.assert_allclose(found["y"].mean(["chain", "draw"]), 4 + 6 * np.arange(4), atol=0.1)


def test_a_stored_deterministic_is_never_used(rng):
    small = result_of(model := hierarchical(), rng)
    small["posterior"]["mean"] = small["posterior"]["mean"] + 100
    means = predict(small, model).posterior_predictive["y"].values[0].mean(axis=0)
    np.testing.assert_allclose(means, 4 + SITE + 2 * X, atol=0.05)


@pytest.mark.parametrize("shared", [True, False])
def test_an_intervention_reaches_the_outcome(rng, shared):
    small = result_of(model := hierarchical(), rng)
    for slope, right in (0.0, 0), (model["sigma"] + 10, 10.5):
        done = pm.do(model, {"slope": slope}, make_interventions_shared=shared)
        means = predict(small, done).posterior_predictive["y"].values[0].mean(axis=0)
        np.testing.assert_allclose(means, 4 + SITE + right * X, atol=0.05)


def test_an_intervention_on_a_sampled_variables_parent_is_never_ignored(rng):
    small, done = result_of(hierarchical(), rng), pm.do(hierarchical(), {"mu": 50.0})
    with pytest.raises(ValueError, match=r"'level' was sampled with other .*'mu'.*sample_vars"):
        predict(small, done)
    found = predict(small, done, var_names="y", sample_vars="level")
    assert abs(found.posterior_predictive["y"].mean() - 50) < 0.3


def test_a_submodel_takes_its_parents_variables_from_the_result(rng):
    with pm.Model():
        mu = pm.Normal("mu")
        with pm.Model("inner") as inner:
            pm.Normal("y", mu, 0.1, observed=0.0)
    found = predict(result_of(hierarchical(), rng), inner).posterior_predictive["inner::y"]
    assert abs(found.mean() - 5) < 0.05


def test_sample_vars_are_drawn_anew_and_returned(rng):
    small = result_of(model := hierarchical(), rng)
    found = predict(small, model, sample_vars=["level", "y"]).posterior_predictive
    assert set(found.data_vars) == {"level", "y"}
    np.testing.assert_allclose(found["level"].values[0].std(axis=0), 1, atol=0.1)
    residual = found["y"].values[0] - found["level"].values[0][:, SITE] - 2 * X
    assert abs(residual.std() - 0.5) < 0.05
    with pytest.raises(ValueError, match="sample_vars has 'x', 'Level'"):
        predict(small, model, sample_vars=["x", "Level"], var_names="y")


@pytest.mark.parametrize("centered", [True, False])
def test_new_groups_and_forecasts_are_drawn_without_a_warning(rng, centered):
    small = result_of(model := hierarchical(), rng)
    with model:
        model.add_coord("new_site", ["west", "far west"])
        mu, tau = model["mu"], model["tau"]
        if centered:
            level = pm.Normal("new_level", mu, tau, dims="new_site")
        else:
            level = mu + tau * pm.Normal("new_z", dims="new_site")
        pm.Poisson("visits", level**2, dims="new_site")
        pm.Deterministic("path", level[0] + pm.Normal("steps", 0, 2, shape=5).cumsum())
    assert_alike(small, model, var_names=["visits", "path"], predictions=True)


def test_a_model_for_predictions_alone_takes_variables_by_name(rng):
    small = result_of(hierarchical(), rng)
    with pm.Model() as model:
        level = pm.Flat("mu") + pm.Flat("tau") * pm.Normal("new_z", shape=2)
        pm.Normal("y", level, pm.Flat("sigma"))
    assert_alike(small, model, var_names=["y"])


@pytest.mark.filterwarnings("ignore:Data in")
def test_imputed_values_are_the_sampled_ones_and_observed_ones_are_drawn(rng):
    with pm.Model() as model:
        mean = pm.Deterministic("mean", pm.Normal("slope") * pm.Data("x", X))
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=np.where(X > 0.6, np.nan, X))
    small = result_of(model, rng)
    found = assert_alike(small, model)
    assert set(found.data_vars) == {"y_observed", "y"}
    np.testing.assert_array_equal(found["y"].values[0, :, -2:], points(small, "y_unobserved"))


def test_more_groups_under_the_old_name_are_refused(rng):
    small = result_of(model := hierarchical(), rng)
    model.set_dim("site", 4, list("abcd"))
    with pytest.raises(ValueError, match=r"'level' has the shape \(4,\).*another name"):
        predict(small, model)


def test_a_sampled_variable_in_var_names_keeps_its_values(rng):
    small = result_of(model := hierarchical(), rng)
    found = predict(small, model, var_names=["slope", "y"]).posterior_predictive
    np.testing.assert_array_equal(found["slope"], small.posterior["slope"])
    np.testing.assert_allclose(found["y"].values[0].mean(axis=0), 4 + SITE + 2 * X, atol=0.05)


def test_stored_values_meet_the_model_by_their_labels(rng):
    small = result_of(hierarchical(), rng)
    found = predict(without(small, "mean"), hierarchical(["south", "north", "east"]))
    means = found.posterior_predictive["y"].values[0].mean(axis=0)
    np.testing.assert_allclose(means, np.array([6, 4, 5])[SITE] + 2 * X, atol=0.05)


def test_other_labels_of_the_same_number_are_refused_and_the_advice_works(rng):
    small, model = result_of(hierarchical(), rng), hierarchical("abc")
    with pytest.raises(ValueError, match=r"'level' was sampled with other .*'site'.*sample_vars"):
        predict(small, model)
    y = predict(small, model, var_names="y", sample_vars="level").posterior_predictive["y"]
    np.testing.assert_allclose(y.values[0].mean(axis=0), 5 + 2 * X, atol=0.1)


@pytest.mark.parametrize("name", ["sigma", "level"])
@pytest.mark.parametrize("record", [True, False])
def test_a_missing_free_variable_is_refused(rng, name, record):
    small = result_of(model := hierarchical(), rng)
    with pytest.raises(ValueError, match=f"lacks '{name}'"):
        predict(without(small, name, record), model)


def test_a_variable_that_compact_left_out_is_refused_whatever_the_data(rng):
    with pytest.warns(SpThinWarning, match="left out"):
        small = compact(source_of(hierarchical(), rng), N, method="support", var_names=["~sigma"])
    with pytest.raises(ValueError, match="lacks 'sigma'"):
        predict(small, hierarchical(y=X + 1))


def test_with_new_observations_an_offset_that_they_inform_is_refused_and_a_forecast_is_not(rng):
    small, model = result_of(hierarchical(), rng), hierarchical(y=X + 1)
    with model:
        pm.Normal("next", model["slope"] * pm.Normal("next_x", 3, 2))
    predict(small, model, var_names=["next", "y"])
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") + pm.Normal("z", shape=9), observed=X + 1)
    unused = ["tau", "level", "mean", "slope", "sigma"]
    with pytest.raises(ValueError, match="'z' would be drawn from its prior"):
        predict(without(small, unused, record=False), model)


def test_a_missing_variable_is_never_silent_when_the_data_cannot_prove_it(rng):
    small = result_of(hierarchical(), rng)
    for name in "sigma", "level":
        with pytest.raises(ValueError, match=f"'{name}' would be drawn from its prior"):
            predict(without(small, name, record=False), hierarchical(y=X + 1))


@pytest.mark.parametrize("prior", [pm.HalfNormal, pm.Normal])
def test_a_misspelled_variable_is_refused_and_the_advice_works(rng, prior):
    small = result_of(hierarchical(), rng)
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu") + prior("Slope"))
    with pytest.raises(ValueError, match=r"'Slope' would be drawn from its prior.*sample_vars"):
        predict(small, model, var_names="y")
    for advice in {"var_names": ["y", "Slope"]}, {"var_names": "y", "sample_vars": "Slope"}:
        assert predict(small, model, **advice).posterior_predictive["y"].std() > 0.9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: pm.Normal("y", pm.Normal("level", shape=5).sum()),
            r"'level' has the shape \(5,\)",
        ),
        (lambda: pm.Normal("y", pm.Normal("mu", shape=2).sum()), r"'mu' has the shape \(2,\)"),
        (lambda: pm.Normal("y", pm.Poisson("mu", 3)), "'mu' takes whole numbers"),
        (lambda: pm.Normal("y", 0, -pm.Flat("mu")), "'y' cannot be drawn"),
        (lambda: pm.Bernoulli("y", pm.Flat("mu") * np.nan), "'y' cannot be drawn.*NaN"),
        (lambda: pm.MvNormal("y", 0, -pm.Flat("mu") * np.eye(2)), "'y' cannot be drawn"),
        (lambda: pm.Normal("y", pm.Flat("Mu")), "lacks 'Mu'"),
        (lambda: pm.Poisson("y", -pm.Flat("mu")), "'y' cannot be drawn"),
        (lambda: pm.Normal("z", pm.Flat("mu")), "var_names has 'y'"),
        (
            lambda: pm.Normal(
                "y", pm.Flat("mu") * pm.Data("x", X), shape=pm.Data("k", X[:4]).shape
            ),
            "of 'y'",
        ),
    ],
)
def test_a_model_that_does_not_fit_is_refused_by_name(rng, build, message):
    small = result_of(hierarchical(), rng)
    with pm.Model() as model:
        build()
    with pytest.raises(ValueError, match=message):
        predict(small, model, var_names="y")


def test_wrong_arguments_are_refused(rng):
    small = result_of(model := hierarchical(), rng)
    with pytest.raises(TypeError, match=r"simulate\(draws, noise\)"):
        predict(small, "a model")
    with pytest.raises(TypeError, match="extend_inferencedata"):
        predict(group(small, "posterior"), model, extend_inferencedata=True)


def test_a_missing_predictor_leaves_only_its_own_cell_missing(rng):
    small = result_of(hierarchical(), rng)
    with pm.Model() as model:
        pm.Weibull("y", 2, pm.Flat("mu") * np.array([1, np.nan, 2]))
    table = estimate(small, predict(small, model, var_names="y"))
    assert table["mcse_mean"].isna().tolist() == [False, True, False]


def test_only_a_potential_that_the_draws_ignore_is_refused(rng):
    small = result_of(model := hierarchical(), rng)
    with model:
        pm.Potential("shrinkage", -(model["slope"] ** 2))
        predict(small, model)
        pm.Potential("limit", -(pm.Normal("next", model["mu"]) ** 2))
    with pytest.raises(ValueError, match="potential 'limit'"):
        predict(small, model, sample_vars="next")


@pytest.mark.parametrize("predictions", [False, True])
def test_extending_adds_the_groups_and_keeps_the_sampled_data(rng, predictions):
    small = result_of(model := hierarchical(), rng)
    name = "predictions" if predictions else "posterior_predictive"
    options = {"predictions": predictions, "extend_inferencedata": True}
    assert predict(small, model, **options) is small
    if predictions:
        new_days(model)
    before = group(small, name)["y"].values
    with pytest.warns(SpThinWarning, match=f"'{name}' is replaced"):
        predict(small, model, **options)
    assert not np.array_equal(group(small, name)["y"].values, before)
    np.testing.assert_array_equal(group(small, "constant_data")["x"], X)
    assert ("predictions_constant_data" in groups(small)) == predictions
    assert estimate(small, name)["ess"].min() > 2 * N


def test_a_seed_repeats_it_from_memory_or_a_file_and_the_model_is_left_alone(rng, tmp_path):
    small = result_of(model := hierarchical(), rng)
    small.to_netcdf(tmp_path / "small.nc")
    with model:
        pm.Dirichlet("shares", model["level"])
    state = model["y"].owner.inputs[0].get_value().bit_generator.state
    one, same, other = (
        group(
            predict(given, model, var_names=["y", "shares"], random_seed=seed),
            "posterior_predictive",
        )
        for given, seed in [(small, 3), (tmp_path / "small.nc", 3), (small, 4)]
    )
    xr.testing.assert_equal(one, same)
    assert all((one[name] != other[name]).all() for name in one)
    assert model["y"].owner.inputs[0].get_value().bit_generator.state == state
    assert len(model.observed_RVs) == 1


def counting(calls):
    class Counting(pt.Op):
        itypes = otypes = (pt.dscalar,)

        def perform(self, node, inputs, outputs):
            calls.append(1)
            outputs[0][0] = inputs[0].copy()

    return Counting()


def test_the_costly_part_runs_once_a_point_before_or_after_any_noise(rng):
    small, before, after = result_of(hierarchical(), rng), [], []
    with pm.Model() as model:
        costly = counting(before)(pm.Flat("mu"))
        level = pm.Normal("new", costly)
        pm.Poisson("y", (costly + level) ** 2, shape=3)
        pm.Normal("z", costly + counting(after)(level), shape=3)
    assert "sp_thin_errors" in predict(small, model, var_names="y").posterior_predictive["y"].attrs
    assert len(before) == N
    predict(small, model, var_names=["y", "z"])
    assert (len(before), len(after)) == (2 * N, N)


def test_bulky_work_after_a_noise_is_not_repeated_to_measure_errors(rng):
    small, grid = result_of(hierarchical(), rng), np.linspace(0, 1, 20_000)
    with pm.Model() as model:
        level = pm.Normal("new", pm.Flat("mu"))
        pm.Normal("bulky", pt.cos(level * grid).mean())
        pm.Normal("light", pt.cos(level * grid[:50]).mean())
    for name in "bulky", "light":
        attrs = predict(small, model, var_names=name).posterior_predictive[name].attrs
        assert bool(attrs) == (name == "light")


@pytest.mark.parametrize("held", [2**29, 0], ids=["early", "late"])
def test_every_stage_sees_the_same_draw_of_a_variable(rng, monkeypatch, held):
    monkeypatch.setattr("sp_thin.backends.pymc.simulation.HELD_BYTES", held)
    small = result_of(hierarchical(), rng)
    with pm.Model() as model:
        shares = pm.Dirichlet("shares", pm.Flat("level", shape=3))  # with ordinary noise
        first = pm.MvNormal("first", shares, 1e-12 * np.eye(3))
        pm.Deterministic("y", pm.Normal("second", first + shares, 1e-6) - 2 * shares)
    found = predict(small, model, var_names=["y", "first", "shares"]).posterior_predictive
    assert abs(found["y"]).max() < 1e-4
    np.testing.assert_allclose(found["first"].values, found["shares"].values, atol=1e-4)


def test_a_large_covariance_is_not_held_at_every_point(rng, monkeypatch):
    small, size = result_of(hierarchical(), rng), 150
    monkeypatch.setattr("sp_thin.backends.pymc.simulation.HELD_BYTES", held := N * 8 * size**2 // 2)
    with pm.Model() as model:
        pm.MvNormal("y", pm.Flat("mu"), pm.Flat("tau") * np.eye(size), shape=size)
    predict(small, model, var_names="y")  # which loads what it needs
    tracemalloc.start()
    y = predict(small, model, var_names="y").posterior_predictive["y"]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < held
    assert abs(y.mean("draw") - 5).max() < 0.03


@pytest.mark.filterwarnings("ignore:The `pymc.dims`")
def test_a_model_with_named_dims_is_spread_too(rng):
    dims = pytest.importorskip("pymc.dims")
    small = result_of(hierarchical(), rng)
    with pm.Model(coords={"site": ["north", "east", "south"], "k": range(2)}) as model:
        dims.Normal("y", dims.Normal("level", dims="site"), 1, dims=("k", "site"))
    found = assert_alike(small, model, var_names=["y"])
    assert abs(found["y"].mean("draw") - [4, 5, 6]).max() < 0.03


def test_progress_is_shown_when_asked_for(rng, capsys):
    small = result_of(model := hierarchical(), rng)
    capsys.readouterr()
    predict(small, model)
    assert not capsys.readouterr().err
    predict(small, model, progressbar=True)
    assert "running the model" in capsys.readouterr().err
