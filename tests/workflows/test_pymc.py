import numpy as np
import pytest
from scipy.stats import norm
from shared import points, quiet, record

from sp_thin import compact

pm = pytest.importorskip("pymc")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pymc")]  # each model is sampled once

Y = np.array([-2.3, -1.8, -2.6, 0.2, 1.7, 2.4, 2.1, 1.2])
QUIETLY = {"progressbar": False}


def hierarchical():
    with pm.Model(coords={"unit": list("abcdefgh")}) as model:
        mu, tau, raw = pm.Normal("mu"), pm.HalfNormal("tau", 2), pm.Normal("raw", dims="unit")
        pm.Normal("y", pm.Deterministic("loc", mu + tau * raw, dims="unit"), 1, observed=Y)
    return model


def mixture():
    with pm.Model() as model:
        shares = pm.Dirichlet("shares", [2, 2])
        means = pm.Normal("means", 0, 3, shape=2, transform=pm.distributions.transforms.ordered)
        label = pm.Categorical("label", shares, shape=8)
        pm.Normal("y", pm.Deterministic("loc", means[label]), 1, observed=Y)
    return model


def correlated():
    with pm.Model() as model:
        factor, _, _ = pm.LKJCholeskyCov("factor", n=3, eta=2, sd_dist=pm.Gamma.dist(4, 4, shape=3))
        loc = (pm.Normal("raw", shape=(3, 3)) @ factor.T).ravel()[:8]
        pm.Normal("y", pm.Deterministic("loc", loc), 1, observed=Y)
    return model


@pytest.fixture(scope="module", params=[hierarchical, mixture, correlated])
def fitted(request):
    with request.param() as model:
        start = {"means": [-1.0, 1.0]} if request.param is mixture else None
        idata = pm.sample(
            600,
            tune=300,
            chains=2,
            cores=1,
            random_seed=0,
            compute_convergence_checks=False,
            initvals=start,
            **QUIETLY,
        )
    return model, idata


@pytest.mark.parametrize("method", ["auto", "support", "draws"])
def test_pymc_carries_on_from_the_result(fitted, method):
    model, idata = fitted
    with quiet():
        small = compact(idata, 100, method=method, random_seed=0)
    with model:
        predicted = pm.sample_posterior_predictive(
            small, random_seed=0, **QUIETLY
        ).posterior_predictive["y"]
        again = pm.compute_deterministics(small.posterior, var_names=["loc"], **QUIETLY)[
            "loc"
        ].values[0]
        pm.compute_log_likelihood(small, **QUIETLY)
    truth = idata.posterior["loc"].values.mean(axis=(0, 1))
    assert predicted.shape == (1, 100, 8)
    np.testing.assert_allclose(predicted.values[0].mean(axis=0), truth, atol=0.5)
    np.testing.assert_allclose(again.mean(axis=0), truth, atol=0.3)
    np.testing.assert_allclose(small.log_likelihood["y"][0], norm.logpdf(Y, again))
    if record(small)["method"] == "draws":
        np.testing.assert_allclose(again, points(small, "loc"), atol=1e-12)


def test_the_default_holds_only_values_that_the_model_allows(fitted):
    model, idata = fitted
    with quiet():
        small = compact(idata, 100, random_seed=0)
    with model:
        prior = pm.stats.compute_log_prior(small, extend_inferencedata=False, **QUIETLY)
    assert all(np.isfinite(values).all() for values in prior.data_vars.values())
    if "label" in small.posterior:
        assert record(small)["method"] == "draws"
        assert (np.diff(points(small, "means")) > 0).all()
    if "factor" in small.posterior:
        matrices = points(small, "factor_corr")
        assert np.linalg.eigvalsh(matrices).min() > 0
        np.testing.assert_allclose(np.einsum("nii->ni", matrices), 1, atol=1e-12)
