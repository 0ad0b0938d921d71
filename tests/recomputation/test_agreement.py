"""The tests by which stored values count as the model's own: their hits and their false alarms."""

import numpy as np
import pytest

from sp_thin.recomputation.agreement import is_equal, is_plausible

pytestmark = pytest.mark.numerical

DRAWS, CELLS = 1000, 50


def normal(rng, mu):
    return rng.normal(mu)


def with_a_shared_effect(rng, mu):
    return mu + rng.normal(size=(len(mu), 1))


LAWS = {
    "normal": normal,
    "Cauchy": lambda rng, mu: mu + rng.standard_cauchy(mu.shape),
    "counts": lambda rng, mu: rng.poisson(np.exp(mu)) * 1.0,
    "rare events": lambda rng, mu: (rng.random(mu.shape) < 1e-3 * np.exp(mu)) * 1.0,
    "one effect for all the cells": with_a_shared_effect,
    "no noise but rounding": lambda rng, mu: mu * (1 + 1e-15 * rng.normal(size=mu.shape)),
    "missing cells": lambda rng, mu: rng.normal(mu) + np.where(np.arange(mu.shape[1]), 0, np.nan),
}


def expected(rng, draws=DRAWS, cells=CELLS):
    """Return a regression's mean at each draw, for new predictors."""
    return rng.normal(0, 0.2, (draws, 1)) + rng.normal(1, 0.2, (draws, 1)) * rng.normal(size=cells)


@pytest.mark.parametrize("cells", [1, 2, 50])
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_models_own_predictions_are_plausible(rng, law, cells):
    """At the stated rate of false alarms, two of these 50 would come once in 80,000 times."""
    mu = expected(rng, 200, cells)
    alarms = [not is_plausible(*(law(rng, mu) for _ in range(3)), 1e-6) for _ in range(50)]
    assert sum(alarms) < 2


OTHERS = {
    "other predictors": lambda rng, mu: rng.normal(expected(rng)),
    "all shifted by 0.1 sds": lambda rng, mu: rng.normal(mu + 0.1),
    "shifted by 0.15 sds either way": lambda rng, mu: rng.normal(mu + [0.15, -0.15] * (CELLS // 2)),
    "one cell shifted by 0.6 sds": lambda rng, mu: rng.normal(mu + 0.6 * (np.arange(CELLS) == 7)),
    "a sixth more spread": lambda rng, mu: rng.normal(mu, 7 / 6),
    "no noise": lambda rng, mu: mu,
    "dependent cells": with_a_shared_effect,
    "a gap": lambda rng, mu: np.where(mu == mu.max(), np.nan, rng.normal(mu)),
}


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
def test_other_predictions_are_not(rng, other):
    mu = expected(rng)
    assert not is_plausible(other(rng, mu), normal(rng, mu), normal(rng, mu), 1e-6)


def test_one_cell_among_many_shows_a_shift_of_a_little_over_an_sd_in_the_fewest_draws(rng):
    mu = expected(rng, 200, 5000)
    shifted = normal(rng, mu + 1.4 * (np.arange(5000) == 7))
    assert not is_plausible(shifted, normal(rng, mu), normal(rng, mu), 1e-6)


def test_predictions_of_other_draws_are_not_plausible_though_their_margins_are_right(rng):
    mu = 10 * expected(rng)
    assert not is_plausible(normal(rng, mu[::-1]), normal(rng, mu), normal(rng, mu), 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_values_are_equal_up_to_their_rounding_and_no_further(rng, unit):
    values = unit * rng.normal(3, 1, (32, 5))
    assert is_equal(values * (1 + 1e-13), values, 1e-6).all()
    assert is_equal(values.astype("f4").astype("f8"), values, 1e-6).all()
    assert not is_equal(values + 1e-4 * unit, values, 1e-6).any()


def test_what_is_not_finite_equals_only_its_like():
    values = np.array([[np.nan], [np.inf], [-np.inf], [0.0]])
    for shift in range(4):
        assert (is_equal(np.roll(values, shift), values, 1e-6) == (shift == 0)).all()
