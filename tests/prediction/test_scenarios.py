"""New data, scenarios with shared noise, and the error bars of functions of the predictions."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from shared import clearly_above, group, groups, quiet

from sp_thin import compact, estimate, predict

pm = pytest.importorskip("pymc")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("scenarios"),
    pytest.mark.usefixtures("uncompiled"),
]

UNITS, RUNS = 40, 16
AGE, NAMES = np.linspace(-1, 1, UNITS), [f"u{k}" for k in range(UNITS)]
ARMS = {"control": {"treated": np.zeros(UNITS)}, "treated": {"treated": np.ones(UNITS)}}
# The posterior of the intercept, the slope and the effect is normal.
MEAN, SD = np.array([0.2, 0.3, 0.5]), 0.05
OUTCOMES = {
    "normal": lambda eta, **rest: pm.Normal("y", eta, 1, **rest),
    "Poisson": lambda eta, **rest: pm.Poisson("y", pm.math.exp(eta), **rest),
    "Bernoulli": lambda eta, **rest: pm.Bernoulli("y", pm.math.invprobit(eta), **rest),
    "zero scale": lambda eta, **rest: pm.Laplace("y", eta, np.arange(UNITS), **rest),
}


def trial(outcome="normal"):
    with pm.Model(coords={"unit": NAMES}) as model:
        age, b = pm.Data("age", AGE, dims="unit"), pm.Normal("b", shape=3)
        eta = b[0] + b[1] * age + b[2] * pm.Data("treated", np.arange(UNITS) % 2.0, dims="unit")
        OUTCOMES[outcome](eta, observed=pm.Data("seen", np.zeros(UNITS), dims="unit"), dims="unit")
    return model


def result(rng):
    return compact({"b": rng.normal(MEAN, SD, (4, 1000, 3))}, 200, method="draws", random_seed=rng)


@pytest.fixture(scope="module")
def small():
    return result(np.random.default_rng(0))


def state(model):
    shared = [*model.data_vars, *model.dim_lengths.values()]
    return [shared_data.get_value().tolist() for shared_data in shared], dict(model.coords)


def effect(predicted):
    return (predicted["y"].sel(scenario="treated") - predicted["y"].sel(scenario="control")).sum(
        "unit"
    )


@pytest.mark.parametrize("predictions", [False, True])
@pytest.mark.parametrize("kind", [dict, pd.DataFrame, xr.Dataset])
def test_new_data_give_what_set_data_does_and_leave_the_model_alone(small, kind, predictions):
    model, other, new = trial(), trial(), {"age": [5.0, 6, 7], "treated": [0.0, 1, 0]}
    labels, before = list("xyz") if kind is xr.Dataset else [0, 1, 2], state(model)
    pm.set_data(new | {"seen": np.zeros(3)}, other, coords={"unit": labels})
    labelled = xr.Dataset(
        {name: ("unit", values) for name, values in new.items()}, {"unit": labels}
    )
    options = {"predictions": predictions, "random_seed": 1}
    ours = predict(small, model, data=labelled if kind is xr.Dataset else kind(new), **options)
    name = "predictions" if predictions else "posterior_predictive"
    xr.testing.assert_equal(group(ours, name), group(predict(small, other, **options), name))
    assert groups(ours) == ({name, "predictions_constant_data"} if predictions else {name})
    assert state(model) == before


SORTED = xr.DataArray(AGE, {"unit": NAMES}).sortby("unit")


@pytest.mark.parametrize("age", [SORTED, SORTED.rename(unit="id"), SORTED.to_series()])
def test_known_labels_are_matched_and_other_data_stay(small, age):
    one, other = (
        predict(small, trial(), data=data, random_seed=1).posterior_predictive["y"]
        for data in ({"age": age}, None)
    )
    xr.testing.assert_equal(one, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": {"Age": AGE}}, "have 'Age'.*only 'age'"),
        ({"data": {"age": AGE[:3]}}, "'treated' lies too"),
        ({"data": {"age": SORTED, "treated": AGE}}, "others have none"),
        ({"data": {"age": pd.Series(AGE), "treated": pd.Series(AGE)[::-1]}}, "different orders"),
        ({"data": AGE}, "must be a dict"),
        ({"data": {}, "scenarios": ARMS}, "not both"),
        ({"scenarios": [ARMS]}, "must be a dict"),
        ({"scenarios": {"a": None, "b": {"age": [0.0], "treated": [0.0]}}}, "'a' and 'b' differ"),
        ({"funcs": [effect]}, "must be a dict"),
        ({"funcs": {"y": lambda d: d["y"]}}, "has the name 'y'"),
        ({"funcs": {"total": lambda d: d["y"].sum()}}, "keeps the dims chain and draw"),
        ({"funcs": {"total": lambda d: d["y"].values}}, "must return a DataArray"),
        ({"funcs": {"total": lambda d: d["y"].__imul__(2)}}, "read-only|in place"),
    ],
)
def test_what_cannot_be_meant_is_refused_and_the_model_is_left_alone(small, options, message):
    before = state(model := trial())
    with pytest.raises((TypeError, ValueError), match=message):
        predict(small, model, **options)
    assert state(model) == before


@pytest.mark.parametrize("outcome", ["normal", "zero scale"])
def test_a_units_difference_between_scenarios_is_its_effect(small, outcome):
    y = predict(small, trial(outcome), scenarios=ARMS).posterior_predictive["y"]
    assert y.dims == ("chain", "draw", "scenario", "unit")
    assert y["scenario"].values.tolist() == list(ARMS)
    difference = y.values[0, :, 1] - y.values[0, :, 0]
    np.testing.assert_allclose(difference - small.posterior["b"].values[0, :, 2:], 0, atol=1e-9)


@pytest.mark.parametrize("outcome", ["Poisson", "Bernoulli"])
def test_a_treatment_that_raises_the_mean_lowers_no_count(small, outcome):
    y = predict(small, trial(outcome), scenarios=ARMS).posterior_predictive["y"]
    assert y.diff("scenario").min() == 0 < y.diff("scenario").max()


def test_one_number_stands_for_all_and_whole_floats_fit_integers(small):
    with pm.Model() as model:
        pm.Deterministic("y", pm.Normal("b", shape=3)[2] * pm.Data("treated", [0, 1, 0]))
    y = predict(small, model, var_names="y", data={"treated": 1.0}).posterior_predictive["y"]
    np.testing.assert_array_equal(y.values, small.posterior["b"].values[..., [2, 2, 2]])
    with pytest.raises(ValueError, match=r"'treated' as int.*floats"):
        predict(small, model, var_names="y", data={"treated": 0.5})


def test_a_function_of_some_cells_is_not_padded(small):
    funcs = {"gap": lambda d: d["y"].diff("scenario"), "one": lambda d: d["y"].sel(unit="u3")}
    found = predict(small, trial(), scenarios=ARMS, funcs=funcs).posterior_predictive
    assert found["gap"].shape == (1, 200, 1, UNITS)
    np.testing.assert_array_equal(found["one"], found["y"].values[..., 3])


def control(predicted):
    return predicted["y"].sel(scenario="control")


FUNCS = {
    "total": lambda d: control(d).sum("unit"),
    "effect": effect,
    "share": lambda d: (control(d) > 0.5).mean("unit"),
    "event": lambda d: effect(d) + control(d).sum("unit") > 30,
}


def truth(outcome, rng, size=400_000):
    """Return the functions' means and sds, from independent draws of the paired outcomes."""
    b, u = rng.normal(MEAN, SD, (size, 3)), rng.random((size, 1, UNITS), np.float32)
    eta = (b[:, :1] + b[:, 1:2] * AGE)[:, None] + b[:, 2, None, None] * np.array([[0], [1]])
    noise = stats.norm.ppf(u.clip(1e-9))
    y = eta + noise if outcome == "normal" else 1 * (eta + noise > 0)
    drawn = xr.Dataset({"y": (("draw", "scenario", "unit"), y)}, {"scenario": list(ARMS)})
    return np.array([[f(drawn).mean(), f(drawn).std()] for f in FUNCS.values()])


@pytest.mark.parametrize("outcome", ["normal", "Bernoulli"])
def test_the_mcses_of_totals_and_contrasts_cover_and_are_not_too_large(rng, outcome):
    model, right, errors, mcses, as_fresh = trial(outcome), truth(outcome, rng), [], [], []
    for _ in range(RUNS):
        small = result(rng)
        found = predict(small, model, scenarios=ARMS, funcs=FUNCS, random_seed=rng)
        found = group(found, "posterior_predictive")[list(FUNCS)]
        with quiet():
            table, plain = (estimate(small, outputs) for outputs in (found, found.drop_attrs()))
        errors.append(table[["mean", "sd"]].values - right)
        mcses.append(table[["mcse_mean", "mcse_sd"]].values)
        as_fresh.append(plain.loc["total", "mcse_mean"])
    errors, mcses = np.abs(errors), np.array(mcses)
    assert not clearly_above((errors > 2 * mcses).mean(axis=1), 0.1).any()
    assert not clearly_above(mcses[..., 0] ** 2 - (2 * errors[..., 0]) ** 2, 0).any()
    assert clearly_above(np.square(as_fresh) - (2 * mcses[:, 0, 0]) ** 2, 0), (
        "the control must fail"
    )


def test_the_peak_memory_grows_by_at_most_three_times_the_result(small):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", shape=3)[0] * pm.Data("x", AGE), 1)
    peaks = []
    for cells in UNITS, 10_000, 30_000:
        tracemalloc.start()
        predict(small, model, data={"x": np.linspace(0, 1, cells)}, var_names="y")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * 8 * 200 * 20_000


def test_a_result_that_cannot_fit_is_refused_at_once(small, monkeypatch):
    monkeypatch.setattr("sp_thin.runtime.memory.available_bytes", lambda: 10**9)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", shape=3)[0], 1, shape=10**6)
    with pytest.raises(MemoryError, match=r"This needs about 2\.8 GB.*fewer cases"):
        predict(small, model, var_names="y")


@pytest.mark.parametrize("labels", [[*NAMES[1:], "other"], [k.upper() for k in NAMES[::-1]]])
def test_labels_that_match_only_in_part_never_go_by_position(rng, labels):
    small, age = result(rng), pd.Series(AGE, labels)
    with pytest.raises(ValueError, match=r"labels of 'age' match only some.*plain array"):
        predict(small, trial(), data={"age": age})
    for plain in age.values, age.reset_index(drop=True):
        assert predict(small, trial(), data={"age": plain}).posterior_predictive["y"].size


def test_streams_that_part_and_meet_again_are_refused(small):
    """Some of these calls end with both scenarios' generators in the same state."""
    with trial() as model:
        pm.Multinomial("votes", 500, pm.math.softmax(model["b"] * (1 + model["treated"][0])))
    for seed in range(40):
        with pytest.raises(ValueError, match="cannot share the noise of 'votes'"):
            predict(small, model, var_names="votes", scenarios=ARMS, random_seed=seed)


def test_ordinary_noise_is_named_and_is_shared_or_refused(rng):
    with trial() as model:
        chances = pm.math.softmax(model["b"] * (1 + model["treated"][0]))
        pm.Multinomial("votes", 500, chances)
        pm.Multinomial("untouched", 500, pm.math.softmax(model["b"]))
        pm.AR("path", [model["treated"][0], 0], constant=True, init_dist=pm.Normal.dist(), shape=4)
    small, names = result(rng), ["y", "untouched", "path"]
    found = predict(small, model, var_names=names, scenarios=ARMS).posterior_predictive
    assert found.attrs["sp_thin_ordinary_noise"] == '["path", "untouched"]'
    assert not found["untouched"].diff("scenario").any()
    np.testing.assert_allclose(found["path"].diff("scenario")[..., 1:], 1)
    with pytest.raises(ValueError, match=r"cannot share the noise of 'votes'.*a function"):
        predict(small, model, var_names=["y", "votes"], scenarios=ARMS)
    assert "sp_thin_ordinary_noise" not in predict(small, model).posterior_predictive.attrs
