"""Groups and deterministics that a real PyMC or Bambi model computes anew at support points."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from shared import container, dataset, decided, group, groups, points, quiet, record, rows_of

from sp_thin import SpThinWarning, compact, describe, error_ratios, estimate, predict, summary
from sp_thin.methods.reasons import Why

pm = pytest.importorskip("pymc")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("recomputation")]

CASES = [f"case {k}" for k in range(30)]
X = np.linspace(-2, 2, 30)
Y = 1 + X + np.cos(np.arange(30) ** 2)
TIED = ["log_likelihood", "log_prior", "posterior_predictive"]
QUIETLY = {"progressbar": False}


def regression():
    with pm.Model(coords={"case": CASES}) as model:
        x, a, b = pm.Data("x", X, dims="case"), pm.Normal("a", 0, 3), pm.Normal("b", 0, 3)
        pm.Normal("y", pm.Deterministic("mu", a + b * x, dims="case"), 1, observed=Y, dims="case")
    return model


def exact_draws(rng, size=(2, 1000)):
    """The regression's posterior is normal, with a and b independent."""
    precision = np.array([len(X), X @ X]) + 1 / 9
    a, b = rng.normal([Y.sum(), X @ Y] / precision, precision**-0.5, (*size, 2)).transpose(2, 0, 1)
    return dataset(a=a, b=b)


@pytest.fixture(scope="module")
def fitted():
    """Return the model, and the groups that PyMC itself computes."""
    with regression() as model:
        draws = exact_draws(np.random.default_rng(0))
        posterior = draws.merge(pm.compute_deterministics(draws, **QUIETLY))
        idata = container(posterior=posterior)
        pm.compute_log_likelihood(idata, **QUIETLY)
        pm.stats.compute_log_prior(idata, **QUIETLY)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=0, **QUIETLY)
    return model, {name: group(idata, name) for name in groups(idata)}


@pytest.fixture
def model(fitted):
    return fitted[0]


@pytest.fixture
def parts(fitted):
    return {name: part.copy(deep=True) for name, part in fitted[1].items()}


def compacted(parts, model, n=100, **options):
    return compact(container(**parts), n, model=model, **{"random_seed": 0} | options)


def exactly(parts):
    """Return the groups that have no noise."""
    return {name: part for name, part in parts.items() if name != "posterior_predictive"}


def redrawn(parts, model, **options):
    with pytest.warns(SpThinWarning, match=r"'posterior_predictive'.* are replaced.*method='auto'"):
        return compacted(parts, model, method="support", **options)


def computed(small, kind="groups"):
    return json.loads(record(small).get(f"{kind}_computed_anew", "[]"))


def mean_at(small):
    return points(small, "a")[:, None] + points(small, "b")[:, None] * X


def assert_real_draws(parts, model, kind, names, **options):
    """Return the reason, having checked it and that every group holds its own rows."""
    small, (reason,) = decided(container(**parts), 100, model=model, random_seed=0, **options)
    assert (record(small)["method"], computed(small)) == ("draws", [])
    assert reason.why is kind
    assert names is None or sorted(reason.names) == names
    for name in set(parts) - {"observed_data", "constant_data", "predictions_constant_data"}:
        for key, source in parts[name].items():
            cut = group(small, name)
            np.testing.assert_array_equal(cut[key][0], rows_of(source, cut), strict=True)
    return reason


@pytest.mark.parametrize("options", [{}, {"method": "support"}, {"n": None, "ess": 500}], ids=str)
def test_support_points_come_with_every_log_density(parts, model, options):
    small = compacted(exactly(parts), model, **options)
    assert record(small)["method"] == "support"
    assert (sorted(computed(small)), computed(small, "variables")) == (TIED[:2], ["mu"])
    assert json.loads(record(small)["groups_left_out"]) == []
    assert "anew by the model: " in str(describe(small))
    mu, close = mean_at(small), {"rtol": 1e-12, "atol": 1e-12}
    np.testing.assert_allclose(points(small, "mu"), mu, **close)
    np.testing.assert_allclose(small["log_likelihood"]["y"][0], norm.logpdf(Y, mu), **close)
    np.testing.assert_allclose(small["log_prior"]["b"][0], norm.logpdf(points(small, "b"), 0, 3))


def test_predictions_are_drawn_anew_only_as_the_description_advises(parts, model):
    reason = assert_real_draws(parts, model, Why.STORED_PREDICTIONS, TIED[2:])
    assert "method='support' draws them anew" in str(reason)
    small = redrawn(parts, model)
    assert sorted(computed(small)) == TIED
    mu = mean_at(small)
    # Spread noise has one value in each of the n strata, which fresh noise would never have.
    strata = norm.cdf(small["posterior_predictive"]["y"][0] - mu) * len(mu) // 1
    assert (np.arange(len(mu)) == np.sort(strata, axis=0).T).all()


def test_the_advice_to_pass_a_model_is_given_only_where_it_can_be_followed(parts):
    assert "model=" in str(assert_real_draws(parts, None, Why.STORED_PREDICTIONS, TIED[2:]))
    assert "model=" in str(assert_real_draws(exactly(parts), None, Why.LOST, TIED[:2]))
    weights = 3 + parts["posterior"]["a"] + parts["posterior"]["b"]
    assert "model=" not in record(compacted(parts, None, weights=weights, loo=False))["reason"]


def test_dims_labels_dtypes_and_attrs_are_the_sources(parts, model, rng):
    order = rng.permutation(30)
    for name in "log_likelihood", "posterior_predictive":
        part = parts[name].isel(case=order).transpose("case", "draw", "chain").astype("f4")
        part = part.assign_coords(site=("case", order % 3)).assign(note=("case", order))
        part["y"].attrs["units"] = "cm"
        parts[name] = part.assign_attrs(source="mine")
    small = redrawn(parts, model)
    for name in TIED:
        first = {"chain": [0], "draw": slice(100)}
        ours, theirs = (
            xr.zeros_like(part) for part in (group(small, name), parts[name].isel(first))
        )
        xr.testing.assert_identical(ours, theirs)
        assert ours.dtypes == theirs.dtypes
    found = small["log_likelihood"]["y"].sel(case=CASES, chain=0).T
    np.testing.assert_allclose(found, norm.logpdf(Y, mean_at(small)), rtol=1e-6)


def test_the_users_model_and_data_are_left_as_they_were(parts, model):
    def state():
        generators = [rv.owner.inputs[0].get_value().bit_generator.state for rv in model.basic_RVs]
        return [*model.named_vars], [*model.basic_RVs], model["x"].get_value().tolist(), generators

    idata, before = container(**{k: part.copy(deep=True) for k, part in parts.items()}), state()
    with quiet():
        compact(idata, 100, model=model, method="support", random_seed=0)
    assert state() == before
    assert groups(idata) == set(parts)
    for name, part in parts.items():
        xr.testing.assert_identical(group(idata, name), part)


def test_a_seed_gives_the_same_groups_for_any_threads(parts, model):
    one, two = (redrawn(parts, model, threads=threads) for threads in (1, 2))
    for name in *TIED, "compaction":
        xr.testing.assert_identical(group(one, name), group(two, name))


def test_estimate_counts_the_gain_of_the_new_predictions_until_they_change(parts, model, tmp_path):
    small = redrawn(parts, model)
    small.to_netcdf(path := tmp_path / "small.nc")
    y = small["posterior_predictive"]["y"]
    ours, theirs = estimate(path, y), estimate(small, predict(small, model, random_seed=1))
    assert ours["ess"].median() == pytest.approx(theirs["ess"].median(), rel=0.5)
    assert ours["ess"].median() > 10 * estimate(small, y[:, ::-1].values[0])["ess"].median()
    truth = parts["posterior"]["mu"].mean(("chain", "draw"))
    assert (np.abs(ours["mean"] - truth) < 5 * np.hypot(ours["mcse_mean"], 0.01)).all()


def test_deterministics_are_exact_and_the_ratios_are_of_those_values(rng):
    with regression() as model:
        pm.Deterministic("odds", pm.math.exp(4 * model["b"]))
    draws = exact_draws(rng)
    draws["odds"] = np.exp(4 * draws["b"])
    with quiet():
        nearly = compact(draws, 100, method="support", random_seed=0)
        small = compact(draws, 100, method="support", model=model, independent=True, random_seed=0)
        # Too few draws for gradients, so that `error_ratios` has the same target.
        few = draws.isel(chain=[0], draw=slice(190))
        plain = compact(few, 40, method="support", model=model, random_seed=0)
    assert not np.allclose(points(nearly, "odds"), np.exp(4 * points(nearly, "b")), rtol=1e-4)
    np.testing.assert_allclose(points(small, "odds"), np.exp(4 * points(small, "b")), rtol=1e-12)
    assert computed(plain, "variables") == ["odds"]
    pd.testing.assert_frame_equal(summary(plain), error_ratios(few, plain), rtol=1e-4)


def edited(name, change):
    return lambda parts, rng: parts.update({name: change(parts[name])})


def on_other_data(shift):
    def change(parts, rng):
        mu = parts["posterior"]["mu"] + shift * parts["posterior"]["b"]
        parts["predictions"] = mu.copy(data=rng.normal(mu)).to_dataset(name="y")

    return change


def with_their_data(parts, rng):
    on_other_data(1e-3)(parts, rng)
    parts["predictions_constant_data"] = xr.Dataset({"x": ("case", X + 1e-3)}, {"case": CASES})


NOT_THE_MODELS = {
    "a tempered likelihood": (edited("log_likelihood", lambda d: 1.001 * d), TIED[0]),
    "a summed likelihood": (edited("log_likelihood", lambda d: d.sum("case")), TIED[0]),
    "some cases": (edited("log_likelihood", lambda d: d.isel(case=slice(9))), TIED[0]),
    "one more variable": (edited("log_prior", lambda d: d.assign(c=d["a"])), TIED[1]),
    "text": (edited("log_prior", lambda d: d.astype(str)), TIED[1]),
    "an unknown group": (lambda p, _: p.update(costs=p["log_prior"] ** 2), "costs"),
    "an edited deterministic": (edited("posterior", lambda d: d.assign(mu=d["mu"] + 1)), "mu"),
    "an unknown variable": (edited("posterior", lambda d: d.assign(c=2 * d["a"])), "c"),
}


@pytest.mark.parametrize("case", NOT_THE_MODELS)
def test_what_the_model_does_not_reproduce_makes_the_default_take_real_draws(
    parts, model, rng, case
):
    change, name = NOT_THE_MODELS[case]
    change(parts := exactly(parts), rng)
    kind = Why.NOT_REPRODUCED if name in parts else Why.INEXACT
    assert_real_draws(parts, model, kind, [name], diagnostics=False)


OTHER_PREDICTIONS = {
    "other units": edited("posterior_predictive", lambda d: 2 * d),
    "rounded": edited("posterior_predictive", lambda d: d.round(1)),
    "clipped": edited("posterior_predictive", lambda d: d.clip(-3, 5)),
    "other predictors": on_other_data(0.01),
}


@pytest.mark.parametrize("case", OTHER_PREDICTIONS)
def test_the_default_never_replaces_predictions(parts, model, rng, case):
    OTHER_PREDICTIONS[case](parts, rng)
    assert_real_draws(parts, model, Why.STORED_PREDICTIONS, None, diagnostics=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (edited("predictions", lambda d: d.assign_coords(case=X)), "cells of 'y'"),
        (edited("predictions", lambda d: d.rename(y="z")), "has 'z'"),
        (with_their_data, "other values of 'x'"),
    ],
)
def test_support_points_that_are_asked_for_lose_only_that_and_say_why(
    parts, model, rng, change, cause
):
    on_other_data(1)(parts, rng)
    change(parts, rng)
    parts["posterior"]["mu"] += 5
    with pytest.warns(SpThinWarning, match=f"left out: 'predictions' .*{cause}"):
        small = redrawn(parts, model)
    assert (sorted(computed(small)), computed(small, "variables")) == (TIED, [])
    assert abs((small["posterior_predictive"]["y"][0] - mean_at(small)).mean()) < 0.01


def test_a_model_with_other_data_computes_nothing(parts):
    pm.set_data({"x": X + 1}, model=(model := regression()))
    with pytest.warns(SpThinWarning, match="data are other ones"):
        assert_real_draws(exactly(parts), model, Why.LOST, TIED[:2])


def test_burn_in_rounded_draws_and_predictions_of_thinned_draws_are_no_obstacle(parts, model):
    parts["posterior"] = parts["posterior"].astype("f4")
    parts["log_likelihood"]["y"][:, :100] = 0
    parts["posterior_predictive"] = parts["posterior_predictive"].isel(draw=slice(None, None, 5))
    assert sorted(computed(redrawn(parts, model, burn_in=100))) == TIED


def test_predictions_of_thinned_draws_are_kept_whole_beside_support_points(parts, model):
    parts["posterior_predictive"] = parts["posterior_predictive"].isel(draw=slice(None, None, 50))
    with pytest.warns(SpThinWarning, match="kept whole: 'posterior_predictive'"):
        small = compacted(parts, model)
    assert sorted(computed(small)) == TIED[:2]
    xr.testing.assert_identical(group(small, "posterior_predictive"), parts["posterior_predictive"])


def test_compacting_again_keeps_the_groups_and_their_origin(parts, model):
    again = compact(redrawn(parts, model, n=300), 50, random_seed=0)
    assert sorted(computed(again)) == TIED
    np.testing.assert_allclose(again["log_likelihood"]["y"][0], norm.logpdf(Y, mean_at(again)))


def test_a_failure_at_the_points_themselves_brings_real_draws_after_all(rng):
    """The stored quantity is defined at the draws alone, which lie on a grid."""
    draws = exact_draws(rng).round(6)
    with regression() as model:
        off_grid = abs(model["a"] * 1e6 - pm.math.round(model["a"] * 1e6)) > 1e-3
        pm.Deterministic("cost", pm.math.switch(off_grid, np.nan, model["a"]))
    parts = {"posterior": draws, "costs": dataset(cost=draws["a"].values)}
    assert_real_draws(parts, model, Why.NOT_REPRODUCED, ["costs"])


@pytest.mark.filterwarnings("ignore:Data in y contains missing")
def test_transformed_multivariate_and_imputed_variables(rng):
    y = np.where(np.arange(300) == 3, np.nan, rng.normal(size=300))
    with pm.Model(coords={"part": [*"uvw"]}) as model:
        shares = pm.Dirichlet("p", [9, 9, 9], dims="part")
        pm.Multinomial("n", 900, shares, observed=[[300] * 3] * 2)
        pm.Normal("y", 0, pm.HalfNormal("sigma"), observed=y)
        pm.Normal("cuts", [-3, 3], transform=pm.distributions.transforms.ordered)
    stored = {"include_transformed": True}
    with model:
        idata = pm.sample(1000, chains=2, cores=1, random_seed=1, idata_kwargs=stored, **QUIETLY)
        pm.compute_log_likelihood(idata, **QUIETLY)
        pm.stats.compute_log_prior(idata, **QUIETLY)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=1, **QUIETLY)
    with quiet():
        small = compact(idata, 100, model=model, method="support", random_seed=0)
    spared = {"sample_stats", "warmup_unconstrained_posterior"}
    assert groups(small) - {"compaction"} == groups(idata) - spared
    assert "y" in computed(small, "variables")
    for name in TIED[:2]:
        compute = getattr(pm.stats, f"compute_{name}")
        theirs = compute(small, model=model, extend_inferencedata=False, **QUIETLY)
        xr.testing.assert_allclose(group(small, name), theirs, rtol=1e-10)


@pytest.mark.parametrize(
    ("formula", "family", "omit_offsets"),
    [
        ("y ~ x + c + (1|g)", "gaussian", True),
        ("y ~ x + (x|g)", "gaussian", False),
        ("c ~ 0 + x", "cumulative", True),
    ],
)
def test_bambi_gets_what_it_would_compute_itself(rng, formula, family, omit_offsets):
    bmb = pytest.importorskip("bambi")
    table = pd.DataFrame({"x": rng.normal(5, 1, 60), "g": [*"abcdef"] * 10, "c": [*"uvwvu"] * 12})
    table["y"] = table["x"] + rng.normal(size=60) + np.tile(rng.normal(0, 2, 6), 10)
    table["c"] = pd.Categorical(table["c"], ordered=True)
    model, unbuilt = (bmb.Model(formula, table, family=family) for _ in range(2))
    options = {"chains": 2, "cores": 1, "random_seed": 1, "omit_offsets": omit_offsets}
    idata = model.fit(300, tune=300, **options, **QUIETLY)

    def complete(data):
        model.predict(data, kind="response", random_seed=1)
        for name in TIED[:2]:
            getattr(model, f"compute_{name}", lambda _: None)(data)
        return data

    with quiet():
        small = compact(complete(idata), 60, model=unbuilt, method="support", random_seed=0)
    assert not unbuilt.built
    assert set(computed(small)) == set(TIED) & groups(idata)
    assert ("1|g" in computed(small, "variables")) != omit_offsets
    theirs = complete(container(posterior=group(small, "posterior").copy()))
    for name in groups(theirs) - {"posterior_predictive"}:
        xr.testing.assert_allclose(group(small, name), group(theirs, name), rtol=1e-9)
