"""The MCSEs of predictions, against a posterior whose predictive distribution is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from shared import ar1, clearly_above, group, quiet

from sp_thin import compact, estimate, predict

pm = pytest.importorskip("pymc")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("predict"),
    pytest.mark.usefixtures("uncompiled"),
]

RUNS, P = 10, 8
# How far each cell's linear predictor follows its parameter, whose posterior is standard normal.
SLOPES = np.geomspace(0.03, 2, 3 * P)
RATE = np.exp(1 + np.square(SLOPES / 4) / 2)
CHANCE = stats.norm.cdf(-0.7 / np.hypot(1, SLOPES))
LAWS = {  # the outcome, and its mean and sd
    "normal": (lambda eta: pm.Normal("y", eta), 0, np.hypot(1, SLOPES)),
    "Poisson": (
        lambda eta: pm.Poisson("y", pm.math.exp(1 + eta / 4)),
        RATE,
        np.sqrt(RATE + RATE**2 * np.expm1(np.square(SLOPES / 4))),
    ),
    "Bernoulli": (
        lambda eta: pm.Bernoulli("y", pm.math.invprobit(eta - 0.7)),
        CHANCE,
        np.sqrt(CHANCE * (1 - CHANCE)),
    ),
    "new groups": (
        lambda eta: pm.Deterministic("y", 2 * pm.Normal("noisy", pm.Normal("level", eta))),
        0,
        2 * np.hypot(2**0.5, SLOPES),
    ),
}


def model_of(name):
    with pm.Model() as model:
        LAWS[name][0](SLOPES * pm.Normal("x", shape=P)[np.arange(3 * P) % P])
    return model


def result(rng):
    """Half of the parameters mix slowly."""
    x = np.concatenate([ar1(rng, rho, (4, 1000, P // 2)) for rho in (0, 0.8)], axis=2)
    return compact({"x": x}, 200, random_seed=rng)


@pytest.mark.parametrize("wide", [False, True], ids=["many replicates", "few"])
@pytest.mark.parametrize("name", LAWS)
def test_two_mcses_cover_and_that_of_a_mean_is_not_too_large(rng, monkeypatch, name, wide):
    if wide:
        monkeypatch.setattr("sp_thin.prediction.replicates.VALUES", 1)
    model, (_, mean, sd), missed, squares = model_of(name), LAWS[name], [], []
    for _ in range(RUNS):
        small = result(rng)
        predicted = group(
            predict(small, model, var_names="y", random_seed=rng), "posterior_predictive"
        )
        with quiet():
            table, as_fresh = (
                estimate(small, outputs) for outputs in (predicted, predicted["y"].values[0])
            )
        errors = np.abs(table[["mean", "sd"]].values - np.c_[mean + 0 * sd, sd])
        missed.append((errors > 2 * table[["mcse_mean", "mcse_sd"]].values).mean(axis=0))
        found = np.square([errors[:, 0], table["mcse_mean"], as_fresh["mcse_mean"]] / sd)
        squares.append(found.reshape(3, 3, P).mean(axis=2))  # by the share that is noise
    error, reported, as_fresh = np.moveaxis(squares, 1, 0)
    assert not clearly_above(missed, 0.08).any()
    assert not clearly_above(reported - 2**2 * error, 0).any()
    assert not clearly_above(error - as_fresh, 0).any()
    assert clearly_above(as_fresh[:, 0] - 2**2 * error[:, 0], 0), "the control must fail"


@pytest.mark.parametrize("noise", [0.05, 0.7])
def test_sds_and_limits_are_covered_where_the_parameters_outweigh_the_noise(rng, noise):
    x, missed = rng.normal(size=(30, 40)), []
    with pm.Model() as model:
        pm.Normal("y", x / np.linalg.norm(x, axis=1)[:, None] @ pm.Normal("b", shape=40), noise)
    truth = np.hypot(1, noise) * np.r_[1, stats.norm.ppf([0.05, 0.95])]
    for _ in range(RUNS):
        small = compact({"b": rng.normal(size=(4, 1000, 40))}, 200, method="draws", random_seed=rng)
        table = estimate(small, predict(small, model, var_names="y", random_seed=rng)).values
        missed.append((np.abs(table[:, 1:4] - truth) > 2 * table[:, 5:8]).mean(axis=0))
    assert not clearly_above(missed, 0.06).any()


@pytest.fixture(scope="module")
def predicted():
    small = result(np.random.default_rng(0))
    return small, predict(small, model_of("normal"), var_names="y", random_seed=0)


EDITS = {
    "squared": lambda y: y**2,
    "with more noise": lambda y: y + np.random.default_rng(0).normal(size=y.shape),
    "an event": lambda y: y > 1,
    "summed": lambda y: y.sum("y_dim_0"),
    "the first points": lambda y: y.isel(draw=slice(100)),
    "two chains": lambda y: xr.concat([y, y + 1], "chain").assign_coords(chain=[0, 1]),
    "one value of each cell": lambda y: y.where(y < y.max("draw"), 0),
}


@pytest.mark.parametrize("edit", EDITS)
def test_anything_derived_counts_as_fresh_noise_though_it_keeps_the_attributes(predicted, edit):
    small, y = predicted[0], predicted[1].posterior_predictive["y"]
    derived = EDITS[edit](y)
    with_attrs, without = (
        estimate(small, outputs)
        for outputs in (derived.assign_attrs(y.attrs), derived.drop_attrs())
    )
    assert y.attrs
    assert with_attrs.equals(without)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (100, 0), (-1.8, 32), (1e-9, 1e-3)])
def test_a_selection_of_cells_in_any_units_keeps_its_errors(predicted, scale, shift):
    small, y = predicted[0], predicted[1].posterior_predictive["y"]
    some = (scale * y.isel(y_dim_0=[7, 0, 3]) + shift).assign_attrs(y.attrs)
    columns = ["mcse_mean", "mcse_sd"]
    whole, part = (estimate(small, outputs)[columns].values for outputs in (y, some))
    np.testing.assert_allclose(part, abs(scale) * whole[[7, 0, 3]], rtol=1e-4)


def test_the_errors_survive_a_file_and_a_reordering_but_not_an_edit(predicted, tmp_path):
    small, found = predicted
    table, y = estimate(small, found), found.posterior_predictive["y"]
    assert table["ess"].iloc[0] > 10 * estimate(small, y.drop_attrs())["ess"].iloc[0]
    found.to_netcdf(tmp_path / "predicted.nc")
    with xr.open_dataset(tmp_path / "predicted.nc", group="posterior_predictive") as saved:
        assert estimate(small, saved).equals(table)
    assert estimate(small, y.isel(draw=slice(None, None, -1))).equals(table)
    ((name, text),) = y.attrs.items()
    for edited in text[:-4] + "AAAA", "no digest", 3:
        assert estimate(small, y.assign_attrs({name: edited})).equals(
            estimate(small, y.drop_attrs())
        )
