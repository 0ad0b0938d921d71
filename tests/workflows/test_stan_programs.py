"""A CmdStanModel as `model=` and in `predict`, with real CmdStan."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit
from shared import STAN_DATA, az, group, groups, points, record

from sp_thin import SpThinWarning, compact, describe, estimate, predict, summary, to_stan_csv
from sp_thin.data.containers.private_api import diagnostic_files
from sp_thin.data.io.read import opened
from sp_thin.data.io.stan.parameter_count import parameter_count

cmdstanpy = pytest.importorskip("cmdstanpy")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("stan")]

X = np.linspace(-2, 2, 200)
Y = (np.random.default_rng(0).random(200) < expit(X)).astype(int)
DATA = {"N": 200, "empty": 0, "x": X, "y": Y, "price": 1}
CHOSEN = ["share", "effect", "L", "direction", "b", "odds"]
GENERATED = ["y_rep", "log_lik", "root", "demand"]
DIAGNOSTICS = "save_latent_dynamics" if cmdstanpy.__version__ < "2" else "save_diagnostics"


def sample(model, data, **options):
    return model.sample(data, chains=2, iter_warmup=300, seed=1, show_progress=False, **options)


@pytest.fixture(scope="module")
def model(compiled):
    return compiled("constrained.stan")


@pytest.fixture(scope="module")
def fit(model):
    return sample(model, DATA, save_warmup=True, adapt_delta=0.95)


@pytest.fixture(scope="module")
def small(fit, model):
    return compact(fit, 100, model=model, random_seed=0)


def chosen(small):
    return json.loads(record(small)["var_names"])


def test_the_points_are_chosen_for_the_parameters_and_the_rest_comes_along(fit, small):
    assert (chosen(small), record(small)["method"]) == (CHOSEN, "draws")
    cut = group(small, "posterior")
    rows = 1000 * cut["source_chain"] + cut["source_draw"]
    for name in CHOSEN + GENERATED:
        np.testing.assert_array_equal(points(small, name), fit.stan_variable(name)[rows])
    np.testing.assert_array_equal(small["log_likelihood"]["log_lik"][0], points(small, "log_lik"))
    assert np.isnan(fit.stan_variable("root")).any()


def test_without_the_model_the_file_tells_where_the_parameters_end(fit):
    assert chosen(compact(fit, 100)) == [*CHOSEN, "demand"]
    converted = az.from_cmdstanpy(fit)
    assert chosen(compact(converted, 100)) == [*CHOSEN, "demand"]
    with opened(fit, "posterior") as held:
        assert parameter_count(held, "posterior") == 3 + 5 + 3 + 3 + 1


@pytest.mark.parametrize("metric", ["dense_e", "unit_e"])
def test_the_parameters_are_counted_under_any_metric(stan_model, metric):
    with opened(sample(stan_model, STAN_DATA, metric=metric), "posterior") as held:
        assert parameter_count(held, "posterior") == 4


def test_another_programs_model_is_refused(fit, stan_model, compiled):
    scored = compiled("scored.stan")
    with pytest.raises(ValueError, match=r"not the fit's.*lack its parameter 'k'"):
        compact(fit, 100, model=stan_model)
    with pytest.raises(ValueError, match=r"not the fit's.*does not declare 'trend'"):
        compact(sample(stan_model, STAN_DATA), 100, model=scored)
    with pytest.raises(ValueError, match="stan_file="):
        compact(fit, 100, model=cmdstanpy.CmdStanModel(exe_file=scored.exe_file))


@pytest.mark.parametrize("warmup", [False, True])
def test_gradients_are_read_from_the_diagnostic_files(stan_model, warmup):
    fit = sample(stan_model, STAN_DATA, save_warmup=warmup, **{DIAGNOSTICS: True})
    design = np.c_[np.ones(40), STAN_DATA["X"]]
    exact = np.linalg.lstsq(design, STAN_DATA["y"])[0][1:]  # the priors are flat
    sd = fit.stan_variable("beta").std(axis=0)
    for given in None, stan_model:
        small = compact(fit, 200, model=given, gradients=True, random_seed=0)
        assert small["compaction"]["gradient_gain"].sel(statistic="mean") > 3
        assert (np.abs(points(small, "beta").mean(axis=0) - exact) < 0.02 * sd).all()
    first, second = diagnostic_files(fit)
    pd.read_csv(second, comment="#").to_csv(first, index=False)
    with pytest.raises(ValueError, match="not that of these draws"):
        compact(fit, 200, gradients=True)


def test_a_fit_without_diagnostic_files_is_told_how_to_get_them(fit):
    with pytest.raises(ValueError, match=DIAGNOSTICS):
        compact(fit, 100, gradients=True)


def test_predict_runs_the_generated_quantities_at_rounded_constrained_draws(
    small, model, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    caplog.clear()
    predicted = predict(small, model, data=DATA, random_seed=1)
    assert not [*tmp_path.iterdir(), *caplog.records]
    found, signs = group(predicted, "posterior_predictive"), 2 * Y - 1
    assert (list(found), found["y_rep"].dtype) == (GENERATED, np.int64)
    expected = np.log(expit(points(small, "b")[:, None] * X * signs))
    np.testing.assert_allclose(predicted["log_likelihood"]["log_lik"][0], expected, 1e-12)
    assert az.summary(predicted, group="posterior_predictive", var_names="demand").shape[0] == 1
    demand = estimate(small, predicted, var_names="demand").loc["demand"]
    assert abs(demand["mean"] - points(small, "b").mean() + 1) < 4 * 0.1
    assert 0.07 < demand["mcse_mean"] < 0.16
    again, other = (predict(small, model, data=DATA, random_seed=seed) for seed in (1, 2))
    xr.testing.assert_identical(group(again, "posterior_predictive"), found)
    assert (other["posterior_predictive"]["demand"] != found["demand"]).all()


def test_scenarios_share_their_noise_and_funcs_see_them_all(small, model):
    def change(predictions):
        return predictions["demand"].diff("scenario").squeeze("scenario")

    options = {"var_names": "demand", "predictions": True, "funcs": {"change": change}}
    for data, scenarios in [
        (DATA, {"now": None, "dear": {"price": 3}}),
        (None, {"now": DATA, "dear": DATA | {"price": 3}}),
    ]:
        predicted = predict(small, model, data=data, scenarios=scenarios, **options)
        assert groups(predicted) == {"predictions"}
        assert predicted["predictions"]["demand"].dims == ("chain", "draw", "scenario")
        np.testing.assert_allclose(predicted["predictions"]["change"], -2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"Stan stopped: variable does not exist.*name=N.*data="),
        ({"data": DATA | {"N": 7}}, r"Stan stopped: mismatch in dimension.*name=x"),
        ({"data": DATA | {"price": 10}}, r"Stan stopped: normal_rng: Scale parameter is -1.*line"),
        ({"data": DATA | {"empty": 2}}, r"Stan stopped: .*[Mm]ismatch"),
        ({"data": DATA, "var_names": "odds"}, "does not generate 'odds'"),
        ({"data": DATA, "scenarios": {"typo": {"prize": 2}}}, "changes 'prize'"),
    ],
)
def test_stans_errors_come_in_one_line(small, model, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        predict(small, model, **options)
    assert "\n" not in str(caught.value)


def test_predict_takes_another_program_tuples_and_parameters_in_any_order(compiled, stan_model):
    small = compact(sample(compiled("scored.stan"), STAN_DATA), 50, random_seed=0)
    shuffled = group(small, "posterior")[["sigma", "y_rep", "beta", "k"]]
    for result in small, shuffled.drop_attrs():
        found = predict(result, stan_model, data=STAN_DATA, var_names="tp")["posterior_predictive"]
        np.testing.assert_array_equal(found["tp:2"][0, :, :, 0], points(small, "beta"))
    with pytest.raises(ValueError, match="lack its parameter 'beta'"):
        predict(shuffled.drop_vars("beta"), stan_model, data=STAN_DATA)


def test_predict_does_not_import_pymc(model, small, tmp_path):
    small.to_netcdf(tmp_path / "small.nc")
    cmdstanpy.write_stan_json(str(tmp_path / "data.json"), DATA)
    script = """import sys, cmdstanpy, sp_thin
model = cmdstanpy.CmdStanModel(stan_file=sys.argv[1], exe_file=sys.argv[2])
assert "y_rep" in sp_thin.predict("small.nc", model, data="data.json")["posterior_predictive"]
assert "pytensor" not in sys.modules"""
    command = [sys.executable, "-c", script, model.stan_file, model.exe_file]
    subprocess.run(command, cwd=tmp_path, check=True)


@pytest.mark.parametrize("with_model", [False, True])
def test_arvizs_conversion_keeps_its_labels_and_groups_through_predict(fit, model, with_model):
    cases = [f"case {k}" for k in range(200)]
    idata = az.from_cmdstanpy(
        fit,
        posterior_predictive="y_rep",
        log_likelihood="log_lik",
        observed_data={"y": Y},
        coords={"case": cases, "kind": [*"abcd"]},
        dims={"y_rep": ["case"], "log_lik": ["case"], "y": ["case"], "share": ["kind"]},
    )
    small = compact(idata, 100, model=model if with_model else None, random_seed=0)
    assert groups(small) == groups(idata) | {"compaction"}
    assert "share[a]" in summary(small).index
    cut = group(small, "sample_stats")
    rows = fit.draws()[cut["source_draw"], cut["source_chain"]]
    np.testing.assert_array_equal(cut["lp"][0], rows[:, 0])

    stored = small["log_likelihood"]["log_lik"].copy()
    with pytest.warns(SpThinWarning, match="'posterior_predictive' is replaced"):
        predict(small, model, data=DATA | {"y": 1 - Y}, extend_inferencedata=True)
    assert small["posterior_predictive"]["y_rep"]["case"].values.tolist() == cases
    np.testing.assert_array_equal(small["log_likelihood"]["log_lik"], stored)


def test_estimate_refuses_generated_quantities_of_other_points(fit, model, small, tmp_path):
    def generated(result):
        to_stan_csv(result, tmp_path / "small.csv")
        return model.generate_quantities(DATA, [str(tmp_path / "small.csv")])

    other, only = compact(fit, 100, model=model, random_seed=1), {"var_names": "demand"}
    ours, _ = generated(small), generated(small)
    assert len(estimate(small, ours, **only)) == 1
    with pytest.raises(ValueError, match="run on other points"):
        estimate(other, ours, **only)
    theirs = generated(other)  # which replaces the file
    with pytest.raises(ValueError, match="run on other points"):
        estimate(other, ours, **only)
    assert len(estimate(small, ours, **only)) == len(estimate(other, theirs, **only)) == 1
    assert len(estimate(small, generated(small.isel(draw=slice(50))), **only)) == 1


@pytest.mark.parametrize("origin", [0, 1])
def test_an_element_has_one_label_which_follows_arviz(stan_model, origin):
    fit = sample(stan_model, STAN_DATA)
    with az.rc_context({"data.index_origin": origin}):
        small = compact(fit, 100, model=stan_model, var_names="beta", random_seed=0)
        predicted = predict(small, stan_model, data=STAN_DATA, var_names="expected")
        plain = estimate(
            small, {"expected": predicted["posterior_predictive"]["expected"].values[0]}
        )
    labels = [f"beta[{origin}]", f"beta[{origin + 1}]"]
    assert summary(small).index.tolist() == labels
    assert estimate(small, var_names="beta").index.tolist() == labels
    assert az.summary(small, var_names="beta").index.tolist() == labels
    assert any(f"({label})" in str(describe(small)) for label in labels)
    assert estimate(small, predicted).index[0] == plain.index[0] == f"expected[{origin}]"


@pytest.fixture(scope="module")
def split(compiled):
    model, data = compiled("split.stan"), {"J": 3, "dose": [0, 0, 0]}
    return compact(sample(model, data), 50, model=model, random_seed=0), model, data


def test_transformed_data_keep_the_fits_seed_and_the_noise_still_varies(split, tmp_path):
    small, model, data = split
    to_stan_csv(small, tmp_path / "small.csv")
    one, other = (
        group(predict(result, model, data=data, random_seed=seed), "posterior_predictive")
        for seed, result in enumerate([small, tmp_path / "small.csv"])
    )
    for found in one, other:
        np.testing.assert_allclose(found["score"][0], points(small, "score"), rtol=1e-4)
        assert found.attrs["sp_thin_ordinary_noise"] == '["count"]'
    assert (one["count"].values != other["count"].values).mean() > 0.5
    with pytest.raises(ValueError, match=r"attrs\['stan_seed'\]"):
        predict(group(small, "posterior").drop_attrs(), model, data=data)


@pytest.mark.parametrize("size", [2, 4])
def test_data_under_which_a_parameter_has_another_size_are_refused(split, size):
    with pytest.raises(ValueError, match="Each parameter must keep its size"):
        predict(*split[:2], data={"J": size, "dose": [0] * size})


def test_scenarios_whose_counts_fall_out_of_step_are_refused(split):
    small, model, data = split
    options = {"data": data, "scenarios": {"none": None, "one": {"dose": [1, 0, 0]}}}
    with pytest.raises(ValueError, match=r"cannot share the noise of 'count'.*a function"):
        predict(small, model, **options, random_seed=0)
    assert "score" in predict(small, model, var_names="score", **options)["posterior_predictive"]


def test_a_total_is_paired_where_its_units_are_and_refused_where_they_are_not(compiled):
    """Nothing but a probe shows that. The program ends in an included file and a comment."""
    model = compiled("totals.stan", "totals_block.stan")
    small = compact({"a": np.random.default_rng(0).normal(0, 0.1, (2, 500))}, 50, random_seed=0)
    x = np.full(100, -2.0)
    options = {"data": {"J": 100, "x": x, "are_counts": 0}, "random_seed": 0}
    scenarios = {"none": None, "one": {"x": np.r_[2, x[1:]]}, "all": {"x": x + 4}}
    found = group(predict(small, model, scenarios=scenarios, **options), "posterior_predictive")
    assert [*found] == ["total"]
    effect = found["total"].sel(scenario="one") - found["total"].sel(scenario="none")
    assert set(effect.values.ravel()) == {0, 1}
    options["data"]["are_counts"] = 1
    with pytest.raises(ValueError, match="cannot share the noise of 'total'"):
        predict(small, model, scenarios={"none": None, "one": scenarios["one"]}, **options)
