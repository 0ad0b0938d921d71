"""A NumPyro run, as the draws and as the model."""

import json

import numpy as np
import pytest
from scipy.stats import norm
from shared import az, decided, group, points, record

from sp_thin import SpThinWarning, compact, error_ratios, predict
from sp_thin.methods.reasons import Why

numpyro, jax = pytest.importorskip("numpyro"), pytest.importorskip("jax")
dist, infer = numpyro.distributions, numpyro.infer
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("numpyro")]

X = np.linspace(-1, 1, 30)
Y = np.random.default_rng(0).normal(1 + 2 * X, 0.5)


def line(x, y=None, width=3.0):
    a, b = (numpyro.sample(name, dist.Normal(0, width)) for name in "ab")
    with numpyro.plate("case", len(x)):
        numpyro.sample("y", dist.Normal(numpyro.deterministic("mu", a + b * x), 0.5), obs=y)
    numpyro.sample("scale", dist.LogNormal(0, 0.3))


def run(kernel, *args, draws=1000, **kwargs):
    options = {"num_chains": 2, "chain_method": "sequential", "progress_bar": False}
    mcmc = infer.MCMC(kernel, num_warmup=300, num_samples=draws, **options)
    mcmc.run(jax.random.key(0), *args, **kwargs)
    return mcmc


@pytest.fixture(scope="module")
def mcmc():
    return run(infer.NUTS(line), X, y=Y)


def assert_the_exact_means(small):
    """The chain's own error is about 0.02 sds."""
    precision = 4 * np.array([len(X), X @ X]) + 1 / 9
    found = np.array([points(small, name).mean(dtype="f8") for name in "ab"])
    assert (
        np.abs((found - 4 * np.array([Y.sum(), X @ Y]) / precision) * precision**0.5).max() < 2e-3
    )


def test_a_run_is_its_draws_with_their_plates_statistics_and_data(mcmc):
    small = compact(mcmc, 50, method="draws")
    at = small.posterior["source_chain"].values, small.posterior["source_draw"].values
    np.testing.assert_array_equal(points(small, "mu"), np.asarray(mcmc.get_samples(True)["mu"])[at])
    assert small.posterior["mu"].dims == ("chain", "draw", "case")
    np.testing.assert_allclose(small["observed_data"]["y"], Y, rtol=1e-6)
    a, b, mu, scale = (points(small, name) for name in ("a", "b", "mu", "scale"))
    density = norm.logpdf(Y, mu, 0.5).sum(axis=1) + norm.logpdf([a, b], 0, 3).sum(axis=0)
    density += norm.logpdf(np.log(scale), 0, 0.3)
    np.testing.assert_allclose(small["sample_stats"]["lp"][0], density, rtol=1e-5)
    assert record(small)["divergences"] == 0
    assert error_ratios(mcmc, small)["mean"].median() > 2


def test_as_a_model_it_gives_gradients_exact_deterministics_and_the_log_likelihood(mcmc):
    for data in mcmc, az.from_numpyro(mcmc, log_likelihood=True):
        small, reasons = decided(data, 100, model=mcmc)
        assert [reason.why for reason in reasons] == [Why.THROUGH_MODEL]
        assert_the_exact_means(small)
        mu = points(small, "a")[:, None] + points(small, "b")[:, None] * X
        np.testing.assert_allclose(points(small, "mu"), mu, atol=1e-6)
        assert points(small, "mu").dtype == np.float32
    assert json.loads(record(small)["groups_computed_anew"]) == ["log_likelihood"]
    np.testing.assert_allclose(small["log_likelihood"]["y"][0], norm.logpdf(Y, mu, 0.5), atol=1e-4)
    assert not jax.config.jax_enable_x64


def test_it_is_evaluated_in_the_precision_that_it_was_sampled_in(mcmc):
    with jax.enable_x64(True):
        # JAX keeps an array's first conversion, whatever the precision, so these are copies.
        double = run(infer.NUTS(line), X.copy(), y=Y.copy(), extra_fields=["potential_energy"])
        assert points(compact(mcmc, 50, model=mcmc), "a").dtype == np.float32
        assert jax.config.jax_enable_x64
    small = compact(double, 100, model=double)
    assert_the_exact_means(small)
    mu = points(small, "a")[:, None] + points(small, "b")[:, None] * X
    np.testing.assert_allclose(points(small, "mu"), mu, atol=1e-13)


def test_constraints_that_depend_on_other_sites_and_loops_hold():
    def model():
        top = numpyro.sample("top", dist.Gamma(20, 4))
        numpyro.sample("below", dist.Uniform(0, top))
        numpyro.sample("p", dist.Dirichlet(np.full(3, 3.0)))
        numpyro.sample("root", dist.LKJCholesky(3, 4.0))
        numpyro.factor("pull", -(top**2) / 50)

        def step(level, _):
            return (level := numpyro.sample("walk", dist.Normal(level / 2))), level

        scan(step, 0.0, None, length=4)

    from numpyro.contrib.control_flow import scan

    mcmc = run(infer.NUTS(model, target_accept_prob=0.95))
    small, reasons = decided(mcmc, 100, model=mcmc)
    assert reasons[0].why is Why.THROUGH_MODEL
    assert "control variates" in record(small)["gradients"]
    assert (points(small, "below") < points(small, "top")).all()
    np.testing.assert_allclose(np.linalg.norm(points(small, "root"), axis=2), 1, atol=1e-6)
    np.testing.assert_allclose(points(small, "p").sum(axis=1), 1, atol=1e-6)


def mixture():
    k = numpyro.sample("k", dist.Bernoulli(0.3))
    numpyro.sample("x", dist.Normal(0.5 * k))


def test_discrete_sites_that_were_sampled_are_conditioned_on():
    mcmc = run(infer.DiscreteHMCGibbs(infer.NUTS(mixture)))
    small, reasons = decided(mcmc, 100, model=mcmc)
    assert (reasons[0].why, reasons[0].names) == (Why.RIGID_RULE, ["k"])
    assert "control variates" in record(small)["gradients"]


def subsampled():
    mu = numpyro.sample("mu", dist.Normal())
    with numpyro.plate("case", len(Y), subsample_size=20):
        numpyro.sample("y", dist.Normal(mu, 4), obs=numpyro.subsample(jax.numpy.asarray(Y), 0))


def enumerated():
    pytest.importorskip("funsor")
    with pytest.warns(FutureWarning, match="enumerat"):
        return run(infer.NUTS(mixture))


def changed_since():
    data = {"x": X}
    mcmc = run(infer.NUTS(lambda: line(data["x"], Y)))
    data["x"] = 1.5 * X
    return mcmc


UNUSABLE = {
    "subsamples its plate 'case'": lambda: run(infer.HMCECS(infer.NUTS(subsampled), num_blocks=2)),
    "enumerated the discrete 'k'": enumerated,
    "changed since the run": changed_since,
    "no model": lambda: run(infer.NUTS(potential_fn=lambda x: x @ x), init_params=np.ones((2, 3))),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_a_model_that_cannot_be_used_gives_the_ordinary_result_and_the_cause(cause):
    mcmc = UNUSABLE[cause]()
    with pytest.warns(SpThinWarning, match=f"{cause}.*the ordinary one"):
        small = compact(mcmc, 50, model=mcmc, random_seed=0)
    assert group(small, "posterior").equals(group(compact(mcmc, 50, random_seed=0), "posterior"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"y": Y + 0.01}, "data are other ones"), ({"y": Y, "width": 2.0}, "not the stored one")],
)
def test_the_model_of_another_run_is_not_used(mcmc, change, cause):
    with pytest.warns(SpThinWarning, match=cause):
        compact(mcmc, 50, model=run(infer.NUTS(line), X, draws=10, **change))


def test_predict_names_its_remedy_and_a_run_without_draws_is_refused(mcmc):
    with pytest.raises(TypeError, match=r"simulate\(draws, noise\)"):
        predict(compact(mcmc, 20), mcmc)
    with pytest.raises(ValueError, match="Call its run method"):
        compact(infer.MCMC(infer.NUTS(line), num_warmup=1, num_samples=1))
