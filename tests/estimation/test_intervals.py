"""The highest density interval, against distributions whose own is known."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from shared import clearly_above, points

from sp_thin import compact, estimate

SHAPES = {
    "normal": lambda z: z,
    "gamma": lambda z: stats.gamma.ppf(ndtr(z), 3),
    "exponential": lambda z: -np.log(ndtr(-z)),
    "two modes": lambda z: z + 1.5 * np.tanh(4 * z - 1),
}
GRID = ndtri((np.arange(100_000) + 0.5) / 100_000)
ENDS = ["hdi_low", "hdi_high"]
MCSES = ["mcse_hdi_low", "mcse_hdi_high"]


def shortest(values, mass=0.94):
    """As `az.hdi` defines it."""
    ordered, inside = np.sort(values), int(mass * len(values))
    first = np.argmin(ordered[inside:] - ordered[:-inside])
    return ordered[[first, first + inside]]


@pytest.fixture(scope="module")
def small():
    return compact({"x": np.random.default_rng(0).normal(size=(4, 1000, 3))}, 200, random_seed=0)


@pytest.mark.parametrize("method", ["support", "draws"])
def test_it_is_twice_as_accurate_as_on_thinned_draws_and_its_mcse_covers(rng, method):
    truth = np.repeat([shortest(shape(GRID)) for shape in SHAPES.values()], 3, axis=0)
    excess, missed = [], []
    for _ in range(12):
        y = np.concatenate([shape(rng.normal(size=(4, 1000, 3))) for shape in SHAPES.values()], 2)
        table = estimate(compact({"y": y}, 200, method=method, random_seed=rng), hdi=0.94)
        thinned = np.apply_along_axis(shortest, 1, y.reshape(20, 200, -1)).transpose(0, 2, 1)
        ours, theirs = (
            np.square(table[ENDS].values - truth),
            np.square(thinned - truth).mean(axis=0),
        )
        excess.append((2**2 * ours - theirs).reshape(len(SHAPES), -1).mean(axis=1))
        missed.append(np.mean(ours > np.square(2 * table[MCSES].values)))
    assert not clearly_above(excess, 0).any()
    assert not clearly_above(missed, 0.08)


def test_the_mcse_includes_the_bias_of_smoothing_beside_a_trough(rng):
    truth, missed = shortest(SHAPES["two modes"](GRID), 0.5), []
    for _ in range(12):
        y = SHAPES["two modes"](rng.normal(size=(4, 1000, 6)))
        table = estimate(compact({"y": y}, 200, method="draws", random_seed=rng), hdi=0.5)
        missed.append(np.mean(np.abs(table[ENDS].values - truth) > 2 * table[MCSES].values))
    assert not clearly_above(missed, 0.08)


def test_it_adds_four_columns_and_changes_no_other(small):
    for outputs in None, np.exp(points(small) / 3):
        plain, table = estimate(small, outputs), estimate(small, outputs, hdi=0.9)
        assert [name for name in table if name not in plain] == ENDS + MCSES
        np.testing.assert_allclose(table[plain.columns], plain, rtol=1e-4)


def test_it_follows_the_outputs_units_and_sign(small):
    y = np.exp(points(small) / 3)
    plain, turned = (estimate(small, output, hdi=0.8) for output in (y, 7 - 1e6 * y))
    np.testing.assert_allclose(turned[ENDS[::-1]], 7 - 1e6 * plain[ENDS])
    np.testing.assert_allclose(turned[MCSES[::-1]], 1e6 * plain[MCSES], rtol=0.02)


def test_its_ends_are_values_that_the_output_can_take(small, rng):
    x = points(small)[:, 0]
    outputs = {
        "count": rng.poisson(2, 200),
        "large count": rng.poisson(900, 200),
        "price": 2.5 * rng.poisson(3, 200),
        "excess": np.maximum(x + 0.5, 0),
        "event": x > 0,
        "constant": np.full(200, 0.3),
    }
    table = estimate(small, outputs, hdi=0.94)
    ends = table[ENDS]
    assert (ends.loc[["count", "large count"]] % 1 == 0).all(axis=None)
    assert (ends.loc["price"] % 2.5 == 0).all()
    assert ends.loc["excess", "hdi_low"] == 0
    assert ends.loc["event"].tolist() == [0, 1]
    assert table.loc["constant", ENDS + MCSES].tolist() == [0.3, 0.3, 0, 0]
    assert np.mean(np.clip(outputs["count"], *ends.loc["count"]) == outputs["count"]) >= 0.94


def test_of_equally_short_intervals_it_is_the_one_that_holds_most(small):
    y = np.repeat([0, 1, 2, 3], [4, 150, 38, 8])
    assert estimate(small, y, hdi=0.95)[ENDS].values.tolist() == [[1, 3]]
    assert estimate(small, -y, hdi=0.95)[ENDS].values.tolist() == [[-3, -1]]


def test_a_flat_density_has_no_best_interval_and_the_mcse_says_so(small):
    table = estimate(small, ndtr(points(small)), hdi=0.5, quantiles=[0.25])
    assert (table["mcse_hdi_low"] > 3 * table["mcse_q25"]).all()


@pytest.mark.parametrize("hdi", [0, 1, 94, True, "0.9", (0.5, 0.9)])
def test_anything_but_a_probability_is_refused(small, hdi):
    with pytest.raises(ValueError, match="hdi must be a probability"):
        estimate(small, hdi=hdi)
