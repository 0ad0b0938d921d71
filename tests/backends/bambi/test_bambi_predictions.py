"""`predict` beside Bambi's own `predict`, from draws around one of the prior's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from shared import container, group, groups, rms

from sp_thin import SpThinWarning, compact, estimate, predict

bmb = pytest.importorskip("bambi")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("bambi"),
    pytest.mark.usefixtures("uncompiled"),
]

N = 100


def table(rng, rows=24):
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": list("abcd") * (rows // 4)})
    data["y"], data["trials"] = data["x"] + rng.normal(size=rows), rng.integers(3, 9, rows)
    data["count"], data["kind"] = rng.integers(3, size=rows), list("uvw") * (rows // 3)
    data["grade"] = pd.Categorical(data["kind"], ordered=True)
    return data.assign(other=data["trials"] - data["count"], yes=data["y"] > 0)


def result_of(model, rng):
    model.build()
    prior = group(model.prior_predictive(400, omit_offsets=True, random_seed=1), "prior")
    prior = prior[[name for name in prior if "__obs__" not in prior[name].dims]]
    center = prior.isel(draw=0, drop=True)
    scatter = prior.map(lambda array: array.copy(data=rng.uniform(0.8, 1, array.shape)))
    narrow = scatter * center / abs(center).max().clip(min=1)
    return compact(container(posterior=narrow), N, method="draws", random_seed=rng)


@pytest.mark.parametrize("new_data", [False, True])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ x + (1|g)", "gaussian"),
        (bmb.Formula("y ~ x", "sigma ~ x"), "gaussian"),
        ("y ~ (x|g) + (0 + kind|trials)", "gaussian"),
        ("y ~ (1|g:kind)", "gaussian"),
        ("yes ~ x", "bernoulli"),
        ("p(count, trials) ~ x", "binomial"),
        ("count ~ x", "zero_inflated_poisson"),
        ("kind ~ x", "categorical"),
        ("grade ~ x", "sratio"),
        ("y ~ x", "vonmises"),
        ("constrained(y, -4, 4) ~ x", "gaussian"),
        ("c(count, other) ~ x", "multinomial"),
    ],
    ids=str,
)
def test_it_has_the_labels_and_the_law_of_bambis_own(rng, formula, family, new_data):
    model = bmb.Model(formula, table(rng), family=family)
    small, data = result_of(model, rng), model.data[:12].assign(x=0.5) if new_data else None
    before = set(small.posterior.data_vars)
    found = [predict(small, model, data=data, random_seed=seed) for seed in (1, 2)]
    assert (set(small.posterior.data_vars), groups(small)) == (before, {"posterior", "compaction"})

    twice = group(small, "posterior").isel(chain=[0, 0]).assign_coords(chain=[0, 1])
    found.append(model.predict(container(posterior=twice), "response", data, False).sel(chain=[0]))
    (ours,), (again,), (theirs,) = (
        result.posterior_predictive.data_vars.values() for result in found
    )
    assert (ours.name, ours.dims, ours.dtype) == (theirs.name, theirs.dims, theirs.dtype)
    assert ours.coords.to_dataset().equals(theirs.coords.to_dataset())
    error = rms(theirs.std("draw")) / N**0.5
    assert rms((ours - theirs).mean("draw")) < 2.5 * error
    assert abs(rms(ours.std("draw")) - rms(theirs.std("draw"))) < 2 * error
    if family != "multinomial":
        assert rms((ours - again).mean("draw")) < 0.7 * error


def test_new_groups_parameters_and_error_bars(rng):
    model = bmb.Model("y ~ x + (1|g)", table(rng))
    small, data = result_of(model, rng), pd.DataFrame({"x": [0.0, 0.0], "g": ["a", "new"]})
    with pytest.warns(SpThinWarning, match="has not seen 'g = new'"):
        found = predict(
            small, model, data=data, predictions=True, var_names=["y", "mu"], random_seed=rng
        )
    y, mu = (found.predictions[name].values[0] for name in ("y", "mu"))
    np.testing.assert_allclose(y.mean(axis=0), mu.mean(axis=0), atol=0.5 * (y - mu).std() / N**0.5)
    assert estimate(small, found).loc["y[0]", "ess"] > 3 * N


@pytest.mark.parametrize(
    ("formula", "family", "parameter"),
    [
        ("y ~ x + (x|g)", "gaussian", "mu"),
        ("y ~ (0 + kind|g) + (1|trials)", "gaussian", "mu"),
        ("y ~ (1|g:kind)", "gaussian", "mu"),
        (bmb.Formula("y ~ x", "sigma ~ (1|g)"), "gaussian", "sigma"),
        ("count ~ (1|g)", "poisson", "mu"),
        ("kind ~ (x|g)", "categorical", "p"),
    ],
    ids=str,
)
def test_each_new_label_has_effects_of_its_own(rng, formula, family, parameter):
    model = bmb.Model(formula, fitted := table(rng), family=family)
    draws = group(result_of(model, rng), "posterior").assign_coords(draw=7 * np.arange(N)[::-1])

    def at(data):
        found = predict(draws, model, data=data, var_names=parameter, random_seed=rng)
        return found.posterior_predictive[parameter].values[0].reshape(N, len(data), -1)

    case = fitted.iloc[[0] * 4].reset_index(drop=True)
    known = at(fitted[:12] if ":" in str(formula) else case.assign(g=list("abcd")))
    with pytest.warns(SpThinWarning, match="g.* = e.*g.* = f"):
        new = at(case.assign(g=["e", "f", "e", "a"]))
    np.testing.assert_allclose(new[:, 3], known[:, 0])
    np.testing.assert_allclose(new[:, 0], new[:, 2])
    assert np.abs(new[:, :2, None] - known[:, None]).sum(axis=-1).min() > 0
    assert (new[:, 0] != new[:, 1]).all()


@pytest.mark.parametrize(
    ("law", "scale", "noncentered"),
    [("norm", "sigma", True), ("norm", "sigma", False), ("laplace", "b", False)],
)
def test_a_new_groups_effect_has_the_models_distribution(rng, law, scale, noncentered):
    spread = {scale: bmb.Prior("HalfNormal", sigma=1)}
    prior = bmb.Prior({"norm": "Normal", "laplace": "Laplace"}[law], mu=0, **spread)
    model = bmb.Model("y ~ (1|g)", table(rng), priors={"1|g": prior}, noncentered=noncentered)
    draws = group(result_of(model, rng), "posterior")
    draws[f"1|g_{scale}"][:] = rng.lognormal(size=N)
    with pytest.warns(SpThinWarning, match="has not seen"):
        found = predict(draws, model, data=pd.DataFrame({"g": range(40)}), var_names="mu")
    found = group(found, "posterior_predictive")
    scores = (found["mu"] - draws["Intercept"]) / draws[f"1|g_{scale}"]
    assert stats.kstest(scores.values.ravel(), law).pvalue > 1e-4
    assert rms(scores.mean("draw")) < 0.5 / N**0.5  # fresh noise: 1 or more


def test_two_offsets_before_a_predictor_give_the_fitted_models_mean(rng):
    data = table(rng).assign(a=rng.normal(size=24), b=rng.normal(size=24))
    model = bmb.Model("count ~ offset(a) + offset(b) + x", data, family="poisson")
    draws = {"Intercept": rng.normal(size=(1, N)), "x": rng.normal(size=(1, N))}
    mu = predict(draws, model, var_names="mu").posterior_predictive["mu"].values[0]
    logs = draws["Intercept"].T + draws["x"].T * data["x"].values + (data["a"] + data["b"]).values
    np.testing.assert_allclose(np.log(mu), logs, atol=1e-9)


def test_a_link_that_predicts_otherwise_than_it_was_fitted_is_refused(rng):
    link = bmb.Link("odd", link=np.log, linkinv=np.exp, linkinv_backend=lambda x: x**2)
    family = bmb.Family("odd", bmb.Likelihood("Poisson", ["mu"], "mu"), link)
    draws = {"Intercept": rng.normal(size=(1, N)), "x": rng.normal(size=(1, N))}
    with pytest.raises(ValueError, match="predictions of 'mu' are not those"):
        predict(draws, bmb.Model("count ~ x", table(rng), family=family))


@pytest.mark.parametrize("label", ["A", " a", "a "])
def test_a_label_that_differs_in_case_or_spaces_is_refused(rng, label):
    model = bmb.Model("y ~ (1|g)", table(rng))
    with pytest.raises(ValueError, match=f"'g' has '{label}', and the model knows 'a'"):
        predict(result_of(model, rng), model, data=pd.DataFrame({"g": ["b", label]}))


def test_a_categorical_response_with_groups_has_the_chances_of_the_pymc_model(rng):
    model = bmb.Model("kind ~ (1|g)", table(rng), family="categorical")
    draws = group(result_of(model, rng), "posterior")
    logits = (draws["Intercept"] + draws["1|g"]).transpose(..., "kind_reduced_dim").values
    p = predict(draws, model, var_names="p").posterior_predictive["p"].values[:, :, :4]
    np.testing.assert_allclose(np.log(p[..., 1:] / p[..., :1]), logits, atol=1e-9)


def test_stored_groups_are_matched_by_label(rng):
    model = bmb.Model("y ~ (1|g)", table(rng))
    draws = group(result_of(model, rng), "posterior")
    one, other = (
        predict(ordered, model, random_seed=1).posterior_predictive["y"]
        for ordered in (draws, draws.isel(g__factor_dim=[2, 0, 3, 1]))
    )
    assert one.equals(other)
    with pytest.raises(ValueError, match="labels 'd', 'e' of 'g__factor_dim'"):
        predict(draws.assign_coords(g__factor_dim=list("abce")), model)


def test_scenarios_share_their_noise_and_their_new_groups(rng):
    model = bmb.Model("y ~ x + (1|g)", table(rng))
    small, cases = result_of(model, rng), pd.DataFrame({"g": ["a", "new", "newer"]})
    with pytest.warns(SpThinWarning, match="has not seen"):
        found = predict(
            small,
            model,
            var_names=["y", "mu"],
            scenarios={"low": cases.assign(x=0.0), "high": cases.assign(x=2.0)},
            funcs={"effect": lambda d: (d.y.sel(scenario="high") - d.y[:, :, 0]).sum("__obs__")},
        ).posterior_predictive
    slope = small.posterior["x"].values
    assert found["y"].dims == found["mu"].dims == ("chain", "draw", "scenario", "__obs__")
    np.testing.assert_allclose(found["effect"], 6 * slope, atol=1e-9)
    np.testing.assert_allclose(found["mu"].diff("scenario")[:, :, 0, 1], 2 * slope, atol=1e-9)
    assert estimate(small, found).loc["effect", "ess"] > 2 * N


def test_too_many_cases_are_refused_at_once(rng, monkeypatch):
    small = result_of(model := bmb.Model("y ~ x", table(rng)), rng)
    monkeypatch.setattr("sp_thin.runtime.memory.available_bytes", lambda: 10**8)
    with pytest.raises(MemoryError, match="This needs about"):
        predict(small, model, data=pd.DataFrame({"x": np.zeros(10**5)}))


def test_a_missing_term_is_refused(rng):
    data = table(rng)
    small = result_of(bmb.Model("y ~ x", data), rng)
    with pytest.raises(ValueError, match=r"lacks the model's '1\|g_sigma', '1\|g'"):
        predict(small, bmb.Model("y ~ x + (1|g)", data))
