"""Support points that are made in the unconstrained space of real models."""

import json

import numpy as np
import pytest
from scipy.stats import gamma, norm, poisson
from shared import clearly_above, container, dataset, decided, gains, points, quiet, record

from sp_thin import compact
from sp_thin.methods.reasons import Why

stanli = pytest.importorskip("stanli")
pytest.importorskip("bridgestan")
pytestmark = pytest.mark.slow

RATES = """
data { int J; array[J] int y; }
parameters { vector<lower=0>[J] rate; }
transformed parameters { vector[J] wait = inv(rate); }
model { rate ~ gamma(4, 1); y ~ poisson(rate); }
generated quantities {
  vector[J] log_lik;
  for (j in 1:J) log_lik[j] = poisson_lpmf(y[j] | rate[j]);
  array[J] int y_rep = poisson_rng(rate);
}
"""


def bridged(code, **data):
    return stanli.bridgestan_model(stan_code=code, data=json.dumps(data))


def skewed_rates(rng, count, draws=500):
    """Return the model, its counts, and exact draws."""
    y = np.arange(count) % 5
    return bridged(RATES, J=count, y=y.tolist()), y, rng.gamma(4 + y, 0.5, (4, draws, count))


def test_hundreds_of_skewed_parameters_gain_on_every_margin_and_lose_on_no_summary(rng):
    model, y, rate = skewed_rates(rng, 400)
    draws, found, gaps = rate.reshape(-1, 400), [], []
    truth = rng.gamma(4 + y, 0.5, (20_000, 400))
    summaries = [
        lambda x: gamma.logpdf(x, 4 + y, scale=0.5).sum(axis=1),
        *(lambda x, f=f: f(x, axis=1) for f in (np.std, np.max, np.sum)),
        lambda x: np.abs((x - draws.mean(axis=0)) / draws.std(axis=0)).max(axis=1),
    ]
    for seed in range(4):
        data = dataset(rate=rate, wait=1 / rate)
        small, reasons = decided(data, 100, model=model, random_seed=seed)
        assert reasons[0].why is Why.THROUGH_MODEL
        np.testing.assert_allclose(points(small, "wait") * (new := points(small, "rate")), 1)
        found.append(gains(truth, new))
        pairs = [(f(new), f(draws)) for f in summaries]
        gaps.append([abs(g(a) - g(b)) / b.std() for a, b in pairs for g in (np.mean, np.std)])
    assert (np.mean(found, axis=0) > [3.5, 2, 2]).all()  # each is an average over 400 rates
    assert not clearly_above(gaps, 0.2).any()
    assert gains(truth, points(compact({"rate": rate}, 100, method="draws"), "rate"))[0] < 3.5


@pytest.mark.parametrize("name", ["log_lik", "y"])
def test_stan_computes_the_log_likelihood_under_whichever_name_it_was_filed(rng, name):
    model, y, rate = skewed_rates(rng, 6)
    pointwise = dataset(**{name: poisson.logpmf(y, rate)})
    small = compact(
        container(posterior=dataset(rate=rate), log_likelihood=pointwise), 100, model=model
    )
    assert record(small)["method"] == "support"
    expected = poisson.logpmf(y, points(small, "rate"))
    np.testing.assert_allclose(small["log_likelihood"][name][0], expected)


@pytest.mark.parametrize("kind", ["noise", "another formula"])
def test_what_stan_does_not_reproduce_brings_real_draws(rng, kind):
    model, _, rate = skewed_rates(rng, 6)
    other = {"y_rep": rng.poisson(rate)} if kind == "noise" else {"wait": 1.01 / rate}
    small, reasons = decided(dataset(rate=rate, **other), 100, model=model)
    assert record(small)["method"] == "draws"
    assert other.keys() <= set(reasons[0].names)
    assert reasons[0].why is (Why.LOST if kind == "noise" else Why.NONLINEAR)


def test_two_modes_bring_real_draws(rng):
    code = """parameters { vector[2] x; }
    model { target += log_mix(0.5, normal_lpdf(x | -6, 1), normal_lpdf(x | 6, 1)); }"""
    x = rng.normal(rng.choice([-6, 6], (4, 500, 1)), 1, (4, 500, 2))
    with quiet():
        small = compact({"x": x}, 100, model=bridged(code))
    assert record(small)["method"] == "draws"
    assert norm.pdf(np.abs(points(small)) - 6).min() > 1e-6


def test_gradients_that_cannot_pay_are_not_evaluated_at_every_draw(rng, monkeypatch):
    calls = {}
    for count in 20, 400:
        model, _, rate = skewed_rates(rng, count, 250)
        calls[count], gradient = 0, model.log_density_gradient

        def counting(*arguments, count=count, gradient=gradient, **options):
            calls[count] += 1
            return gradient(*arguments, **options)

        monkeypatch.setattr(model, "log_density_gradient", counting)
        compact({"rate": rate}, 100, model=model, diagnostics=False)
    assert calls[20] >= 1000
    assert calls[400] == 0


def test_the_gradients_of_a_top_level_parameter_count_among_too_many_others(rng):
    code = (
        """parameters { real mu; vector[400] z; } model { mu ~ normal(3, 2); z ~ std_normal(); }"""
    )
    draws = {"mu": rng.normal(3, 2, (4, 250)), "z": rng.normal(size=(4, 250, 400))}
    draws["mu"] += 3.06 - draws["mu"].mean()  # one standard error off
    small = compact(draws, 100, model=bridged(code), random_seed=0)
    assert "top-level" in record(small)["gradients"]
    assert points(small, "mu").mean() == pytest.approx(3, abs=0.02)


@pytest.mark.xdist_group("pymc")
def test_a_pymc_deterministic_is_exact_and_no_objection_but_a_discrete_parameter_is(rng):
    pm = pytest.importorskip("pymc")
    b = rng.normal(size=(4, 500, 150))
    with pm.Model() as model:
        pm.Deterministic("odds", pm.math.exp(pm.Normal("b", shape=150)))
    draws = dataset(b=b, odds=np.exp(b))
    assert record(compact(draws, 100))["method"] == "draws"
    small = compact(draws, 100, model=model)
    assert record(small)["method"] == "support"
    np.testing.assert_allclose(points(small, "odds"), np.exp(points(small, "b")))
    assert (gains(rng.normal(size=(20_000, 150)), points(small, "b")) > [3, 1.5, 2]).all()

    with model:
        pm.Poisson("count", 3)
    draws["count"] = ("chain", "draw"), rng.poisson(3, (4, 500))
    with quiet():
        assert record(compact(draws, 100, model=model))["method"] == "draws"
