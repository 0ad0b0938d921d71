"""`model=` with real PyMC and Bambi models, and `gradients=True` with real nutpie."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import container, dataset, decided, group, points, quiet, record

from sp_thin import SpThinWarning, compact
from sp_thin.backends.registry import backend_of
from sp_thin.methods.reasons import Why

pm = pytest.importorskip("pymc")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("pymc")]


# 1,000 draws vouch for no gain above sqrt(1,000) over their farthest one, which is within 5 sds.
VOUCHED = 1000**0.5 / 5


def gain(small):
    return small["compaction"]["gradient_gain"].sel(statistic="mean").item()


def test_transforms_of_every_kind_beside_a_discrete_parameter():
    """With no data the prior's own draws are exact, and no sampler need run."""
    counts = np.array([30, 40, 50])
    with pm.Model(coords={"part": list("abc")}) as model:
        pm.Dirichlet("p", counts, dims="part")
        pm.ZeroSumNormal("z", shape=4)
        pm.LKJCholeskyCov("L", n=2, eta=10, sd_dist=pm.Gamma.dist(50, 50), compute_corr=False)
        top = pm.Gamma("top", 40, 4)
        pm.Uniform("u", 0, top)
        pm.Normal("m", pm.Bernoulli("k", 0.4), 1)
        pm.VonMises("angle", 3, 2)
        prior = group(pm.sample_prior_predictive(3000, random_seed=1), "prior")
    draws = container(posterior=prior.isel(part=[2, 0, 1]))
    small = compact(draws, 300, model=model, var_names=["p", "z", "top"], random_seed=0)
    assert gain(small) > 5
    found = small["posterior"]["p"].mean(("chain", "draw")).sel(part=list("abc"))
    np.testing.assert_allclose(
        found, counts / 120, atol=0.012 * 0.043
    )  # in sds; the chain's is 0.018


def test_a_sampled_model_checks_its_points_and_notices_other_data(rng):
    y = rng.normal(1, 2, 60)
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu"), pm.HalfFlat("sigma"), observed=pm.Data("data", y))
        idata = pm.sample(500, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    small, reasons = decided(idata, 200, model=model, random_seed=0)
    assert (record(small)["method"], reasons[0].why) == ("support", Why.THROUGH_MODEL)
    assert abs(points(small, "mu").mean() - y.mean()) < 0.003 * y.std() / np.sqrt(60)
    pm.set_data({"data": y + 0.02}, model=model)
    with pytest.warns(SpThinWarning, match="gradients.*data are other ones"):
        compact(idata, 50, model=model)


def normal_mean(rng, **stats):
    """Return a model, and its exact draws with their log density and the data."""
    y = rng.normal(size=30)
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mu") + pm.Data("x", np.zeros(30)), 1, observed=y)
    mu = rng.normal(y.mean(), 30**-0.5, (2, 500))
    return model, {
        "posterior": dataset(mu=mu),
        "sample_stats": dataset(lp=-15 * np.square(mu - y.mean()), **stats),
        "constant_data": xr.Dataset({"x": ("case", np.zeros(30))}),
    }


def test_a_log_density_that_agrees_outranks_overwritten_data(rng):
    model, parts = normal_mean(rng)
    parts["constant_data"] += 1
    assert gain(compact(container(**parts), 50, model=model)) > 5
    with pytest.warns(SpThinWarning, match="values of 'x' are not those stored"):
        compact(
            container(**parts | {"sample_stats": dataset(step=np.ones((2, 500)))}), 50, model=model
        )
    pm.set_data({"x": np.ones(30)}, model=model)  # as stored, but not as sampled
    with pytest.warns(SpThinWarning, match="log density is not the stored one"):
        compact(container(**parts), 50, model=model)


def test_gradients_that_cannot_be_used_are_not_compiled(rng, monkeypatch):
    model, parts = normal_mean(rng, diverging=rng.random((2, 500)) < 0.2)
    monkeypatch.setattr(
        "sp_thin.backends.pymc.pymc_density.gradient", lambda *_: pytest.fail("it is compiled")
    )
    with pytest.warns(SpThinWarning, match="not used, as .* diverged"):
        small, reasons = decided(container(**parts), 50, model=model, drop="sample_stats")
    assert (record(small)["method"], reasons[0].why) == ("support", Why.THROUGH_MODEL)


def test_bambis_intercept_and_group_effects_are_turned_back(rng):
    bmb = pytest.importorskip("bambi")
    data = pd.DataFrame({"x": rng.normal(5, 1, 120), "g": list("abcdefghijkl") * 10})
    data = data.assign(c=rng.choice(list("uvw"), 120))
    data["y"] = data["x"] + rng.normal(size=120) + np.tile(rng.normal(0, 0.5, 12), 10)
    model = bmb.Model("y ~ x + c + (1|g)", data)
    idata = model.fit(800, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
    idata.sample_stats["diverging"].values[:] = False  # by chance there is sometimes one
    with quiet():
        small = compact(idata, 200, model=model, random_seed=0)
    assert "control variates" in record(small)["gradients"]
    assert gain(small) > 1.5


def test_nutpies_stored_gradients_are_used():
    nutpie = pytest.importorskip("nutpie")
    with pm.Model() as model:
        pm.Gamma("x", 30, 1, shape=2)
    stored = {"store_gradient": True, "store_unconstrained": True, "progress_bar": False}
    idata = nutpie.sample(nutpie.compile_pymc_model(model), draws=500, chains=2, seed=1, **stored)
    small = compact(idata, 200, gradients=True, random_seed=0)
    np.testing.assert_allclose(points(small).mean(axis=0), 30, atol=0.003 * np.sqrt(30))


def exact_draws(rng, **groups):
    """Return draws of a standard normal `level`, with no stored density."""
    return container(posterior=dataset(level=rng.normal(size=(2, 1000))), **groups)


@pytest.mark.parametrize("changed", ["dose", "y"])
def test_data_changed_by_however_little_are_noticed_without_a_stored_density(rng, changed):
    with pm.Model() as model:
        dose, _ = pm.Data("dose", np.zeros(3)), pm.Data("only for plots", np.ones(2))
        pm.Normal("y", pm.Normal("level") * dose, 1, observed=pm.Data("seen", np.ones(3)))
    constant = xr.Dataset({"dose": ("i", np.zeros(3)), "only for plots": ("j", np.zeros(2))})
    idata = exact_draws(
        rng, constant_data=constant, observed_data=xr.Dataset({"y": ("i", [1.0] * 3)})
    )
    assert gain(compact(idata, 50, model=model, random_seed=0)) > VOUCHED
    name = {"dose": "dose", "y": "seen"}[changed]
    before = model[name].get_value()
    pm.set_data({name: before + 1e-9}, model=model)
    with pytest.warns(SpThinWarning, match=f"not used.*values of '{changed}'.*Set them back"):
        compact(idata, 50, model=model, random_seed=0)
    pm.set_data({name: before}, model=model)
    assert gain(compact(idata, 50, model=model, random_seed=0)) > VOUCHED


def test_a_forecast_added_after_sampling_keeps_the_gain_and_a_new_term_is_seen(rng):
    with pm.Model() as model:
        level = pm.Normal("level")
        pm.Normal("later", pm.Normal("next_year", level), 1)
    idata = exact_draws(rng)
    assert gain(compact(idata, 50, model=model, random_seed=0)) > VOUCHED
    with model:
        pm.Potential("step", pm.math.switch(level > 2.2, 0.02, 0))
    with pytest.warns(SpThinWarning, match="has a jump, of 0.02"):
        compact(idata, 50, model=model, random_seed=0)


@pytest.mark.parametrize(
    ("is_faulty", "cause"),
    [(False, "has none for one of its operations"), (True, "raised AttributeError.*'slpoe'")],
)
def test_a_black_box_gives_the_ordinary_result_and_still_checks_it(rng, is_faulty, cause):
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op

    class Simulator(Op):
        def make_node(self, x):
            return Apply(self, [x], [pt.dscalar()])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.asarray(-(inputs[0] ** 2) / 2)

    class Faulty(Simulator):
        def L_op(self, inputs, outputs, seeds):
            return [self.slpoe]

    with pm.Model() as model:
        pm.Potential("fit", (Faulty if is_faulty else Simulator)()(pm.Flat("level")))
    with pytest.warns(SpThinWarning, match=cause):
        small, reasons = decided(exact_draws(rng), 50, model=model, random_seed=0)
    assert (record(small)["method"], reasons[0].why) == ("support", Why.THROUGH_MODEL)


def test_a_model_is_compiled_once_and_freed_when_the_user_drops_it(rng, monkeypatch):
    model, parts = normal_mean(rng)
    with model:
        pm.Deterministic("twice", 2 * model["mu"])
    parts["posterior"]["twice"] = 2 * parts["posterior"]["mu"]
    first = compact(container(**parts), 50, model=model, random_seed=0)
    assert "twice" in record(first)["variables_computed_anew"]
    with monkeypatch.context() as patch:
        patch.setattr(type(model), "compile_fn", lambda *_, **__: pytest.fail("it compiles again"))
        again = compact(container(**parts), 50, model=model, random_seed=0)
    np.testing.assert_array_equal(points(first, "mu"), points(again, "mu"))

    held = [weakref.ref(part) for part in (model, model["mu"], model["twice"], model["x"])]
    del model
    for _ in range(2):  # the first frees the model, and the second what was compiled from it
        gc.collect()
    assert [reference() for reference in held] == [None] * 4


@pytest.mark.filterwarnings("ignore:The `pymc.dims`")
def test_the_transforms_of_named_dims_and_of_a_bound_that_varies_go_both_ways(rng):
    dims = pytest.importorskip("pymc.dims")
    with pm.Model(coords={"part": range(3)}) as model:
        scale = dims.HalfNormal("scale")
        dims.HalfNormal("size", scale, dims="part")
        pm.Uniform("u", 0, scale.values)
    density, where = backend_of(model, "").density(), rng.normal(size=(250, 5))
    found = density.parameters_at(where, density.names)
    np.testing.assert_allclose(found["size"], np.exp(where[:, 1:4]))
    np.testing.assert_allclose(found["u"], np.exp(where[:, 0]) / (1 + np.exp(-where[:, 4])))
    values = {k: xr.DataArray(x, dims=["row", "part"][: x.ndim]) for k, x in found.items()}
    np.testing.assert_allclose(density.position(values).where, where, atol=1e-9)
