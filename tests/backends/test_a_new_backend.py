"""A new kind of model is one class and one line of registration."""

import json

import numpy as np
import pytest
from scipy.stats import norm
from shared import container, dataset, decided, points, record

from sp_thin import compact, estimate, predict
from sp_thin.backends import registry
from sp_thin.backends.density import Density, Position, needed
from sp_thin.backends.interface import Backend
from sp_thin.backends.prediction import Scenario
from sp_thin.data.containers.container import Groups
from sp_thin.methods.reasons import Why
from sp_thin.numerics.matrix.variable import Variable


class LogNormals:
    """A user's model: `size` independent standard log-normal rates."""

    def __init__(self, size):
        self.size = size


class Bare(Density):
    """No more than the methods that a density must have."""

    names = ("rate",)

    def __init__(self, size):
        self.size = size

    @property
    def coordinates(self):
        return [Variable("rate", 0, (self.size,))]

    def position(self, values):
        where = np.log(needed(values, "rate").values)
        return Position(where, where[:, :0])

    def parameters_at(self, where, names):
        return {"rate": np.exp(where)}

    def log_density(self, jacobian=True):
        return lambda at: ((norm.logpdf(at.where) - (not jacobian) * at.where).sum(axis=1), None)

    def with_gradient(self):
        return lambda at: (self.log_density()(at)[0], -at.where)


class WithFormulas(Bare):
    def formulas(self, group):
        return [lambda names, draws: {"wait": 1 / draws["rate"].values[0]}] * (group == "waits")


class Toy(Backend):
    kind = Bare

    def density(self):
        return self.kind(self.model.size)

    def scenarios(self, result, asked):
        rate = result.draws("posterior")["rate"].values
        each = (Groups({asked.group: dataset(y=rate * dose)}) for dose in asked.tables())
        return [Scenario.done(groups) for groups in each]


@pytest.fixture
def fit(rng, monkeypatch):
    monkeypatch.setitem(
        registry.BACKENDS, f"{__name__.split('.')[0]}.LogNormals", f"{__name__}:Toy"
    )
    rate = rng.lognormal(size=(4, 500, 3))
    return {"posterior": dataset(rate=rate), "waits": dataset(wait=1 / rate)}


def test_a_bare_density_gives_gradients_and_points_in_its_own_space(fit):
    small, reasons = decided(fit["posterior"], 100, model=LogNormals(3), random_seed=0)
    assert reasons[0].why is Why.THROUGH_MODEL
    assert "control variates" in record(small)["gradients"]
    table = estimate(small)
    assert (np.abs(table["mean"] - np.exp(0.5)) < 4 * table["mcse_mean"]).all()
    assert table["ess"].min() > 300  # thinning: 100


def test_a_stored_group_needs_a_formula(fit, monkeypatch):
    _, reasons = decided(container(**fit), 100, model=LogNormals(3))
    assert (reasons[0].why, reasons[0].names) == (Why.NOT_REPRODUCED, ["waits"])
    monkeypatch.setattr(Toy, "kind", WithFormulas)
    small = compact(container(**fit), 100, model=LogNormals(3))
    assert json.loads(record(small)["groups_computed_anew"]) == ["waits"]
    np.testing.assert_array_equal(small["waits"]["wait"][0], 1 / points(small, "rate"))


def test_its_scenarios_are_predicted(fit):
    small = compact(fit["posterior"], 20)
    found = predict(small, LogNormals(3), scenarios={"one": 1, "two": 2})["posterior_predictive"]
    np.testing.assert_array_equal(found["y"].sel(scenario="two"), 2 * small.posterior["rate"])


def test_ess_holds_when_the_model_fails_only_at_the_new_points(fit, monkeypatch):
    known = fit["posterior"]["rate"].values

    class OnlyAtTheDraws(Bare):
        def formulas(self, group):
            def waits(names, draws):
                rate = draws["rate"].values[0]
                return {"wait": np.where(np.isin(rate, known), 1 / rate, np.nan)}

            return [waits] * (group == "waits")

    monkeypatch.setattr(Toy, "kind", OnlyAtTheDraws)
    for ess in 300, 600, 1200:
        small, reasons = decided(container(**fit), ess=ess, model=LogNormals(3))
        assert (record(small)["method"], reasons[0].why) == ("draws", Why.NOT_REPRODUCED)
        assert small["compaction"]["worth"].loc["unseen", "result"] >= ess


def test_a_release_that_is_too_old_is_refused_in_a_sentence(fit, monkeypatch):
    monkeypatch.setitem(registry.BACKENDS, "numpy.poly1d", f"{__name__}:Toy")
    monkeypatch.setitem(registry.OLDEST, "numpy", (99, 1))
    with pytest.raises(ValueError, match=f"needs numpy 99.1 or later.*this is {np.__version__}"):
        predict(fit["posterior"], np.poly1d([1]))
