"""Outputs on which an error bar is easily too sure, or far too wide."""

import numpy as np
import pytest
from models.exact import EXACT
from shared import clearly_above, points, quiet
from studies.error_bars import of_exact

from sp_thin import compact, estimate


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("name", EXACT)
def test_two_mcses_cover_the_truth(name, rng):
    with quiet():
        found = [next(of_exact(name, 3, seed)) for seed in rng.integers(2**30, size=4)]
    for statistic in "means", "sds":
        assert not clearly_above([1 - row[statistic] for row in found], 0.12)


def test_an_event_that_no_point_shows_reaches_the_rule_of_three(rng):
    small = compact({"x": rng.normal(size=(2, 500))}, 100, random_seed=rng)
    assert estimate(small, points(small) > 9, quantiles=()).iloc[0]["mcse_mean"] == 1.5 / 100


def test_a_heavy_tail_that_an_output_never_uses_leaves_its_mcse_alone(rng):
    for _ in range(6):
        draws = {"x": rng.normal(size=(1, 1000, 20)), "shape": rng.lognormal(0, 10, (1, 1000))}
        with quiet():
            x = points(small := compact(draws, 100, random_seed=rng))
            table = estimate(small, x[:, :10] * np.tanh(x[:, 10:]))
        assert (table["mcse_mean"] / table["sd"]).max() < 0.2  # 100 random draws give 0.1


def test_a_quantiles_mcse_does_not_depend_on_the_farthest_value(rng):
    small = compact({"x": rng.normal(size=(2, 1000, 2))}, 200, random_seed=rng)
    y = np.exp(points(small).prod(axis=1))
    with quiet():
        table = estimate(small, np.c_[y, np.where(y == y.max(), 1e14, y)])
    np.testing.assert_allclose(*table["mcse_q95"], rtol=0.01)
