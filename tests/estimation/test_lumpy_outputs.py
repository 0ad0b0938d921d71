"""Counts, caps and clusters: their quantiles jump, and their tails are light."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from shared import clearly_above, points, quiet

from sp_thin import SpThinWarning, compact, estimate

GRID = ndtri((np.arange(20_000) + 0.5) / 20_000)[:, None]
CELLS, LEVELS = 60, (0.05, 0.5, 0.95)
SHARES = np.linspace(0, 1, CELLS)
# Each gives one output a cell, from standard normals.
LUMPY = {
    "rare count": lambda z: stats.poisson.ppf(ndtr(z), 0.01 + 0.3 * SHARES),
    "count": lambda z: stats.poisson.ppf(ndtr(z), 1 + 30 * SHARES),
    "large count": lambda z: np.round(500 + (5 + 40 * SHARES) * z),
    "skewed count": lambda z: stats.nbinom.ppf(ndtr(z), 1.5, 1 / (1.2 + 8 * SHARES)),
    "price": lambda z: 0.35 * np.round(z * (1 + 2 * SHARES)),
    "indicator": lambda z: 1.0 * (z > 1.3 + 0.7 * SHARES),
    "payoff": lambda z: np.where(z > 0.3 * SHARES, 100.0, -20.0),
    "capped": lambda z: z.clip(-0.4, 0.4 + 1.5 * SHARES),
    "excess": lambda z: np.maximum(z + 1.8 - 2 * SHARES, 0),
    "far cluster": lambda z: z + 30 * (z > 1.4 + 0.3 * SHARES),
    "exponential": lambda z: -np.log(ndtr(-z)) + 0 * SHARES,
}


@pytest.fixture(scope="module")
def small():
    return compact({"x": np.random.default_rng(0).normal(size=(4, 1000, 2))}, 200, random_seed=0)


@pytest.mark.parametrize("name", LUMPY)
def test_quantiles_and_intervals_are_within_their_mcses(small, rng, name):
    ordered, inside = LUMPY[name](GRID), int(0.9 * len(GRID))
    first = (ordered[inside:] - ordered[:-inside]).round(9).argmin(axis=0)
    truth = np.quantile(ordered, LEVELS, axis=0, method="inverted_cdf")
    truth = np.vstack([truth, np.take_along_axis(ordered, np.array([first, first + inside]), 0)])
    columns, beyond = ["q5", "q50", "q95", "hdi_low", "hdi_high"], []
    for _ in range(10):
        with quiet():
            table = estimate(
                small, LUMPY[name](rng.normal(size=(200, CELLS))), quantiles=LEVELS, hdi=0.9
            )
        errors, mcse = (
            np.abs(table[columns].values - truth.T),
            table.filter(like="mcse").values[:, 2:],
        )
        beyond.append([(errors > t * mcse + 1e-3).mean(axis=0) for t in (2, 4)])
    assert not clearly_above(beyond, [[0.08], [0.01]]).any()


@pytest.mark.parametrize("name", ["count", "skewed count"])
def test_the_mcse_of_a_counts_limit_is_not_far_too_large(small, rng, name):
    truth, ratios = np.quantile(LUMPY[name](GRID), 0.95, axis=0, method="inverted_cdf"), []
    for _ in range(10):
        with quiet():
            table = estimate(small, LUMPY[name](rng.normal(size=(200, CELLS))))
        ratios.append(
            np.sqrt((table["mcse_q95"] ** 2).mean() / ((table["q95"] - truth) ** 2).mean())
        )
    assert not clearly_above(ratios, 1.6)


def mixture(weights, centers, sds):
    def values(z):
        which = np.searchsorted(np.cumsum(weights), ndtr(np.roll(z, 1, axis=1)))
        return np.take(centers, which) + np.take(sds, which) * z

    return values


LIGHT = LUMPY | {
    "three normals": mixture([0.09, 0.86, 0.05], [10, 21, 33], [2, 2, 2]),
    "a rare cluster": mixture([0.99, 0.01], [0, 10], [1, 1]),
    "a rare and very far cluster": mixture([0.98, 0.02], [0, 100], [1, 20]),
    "outliers": mixture([0.95, 0.05], [0, 0], [1, 10]),
    "two scales": mixture([0.8, 0.2], [0, 0], [1, 5]),
    "skewed gamma": lambda z: stats.gamma.ppf(ndtr(z), 0.25),
    "a product": lambda z: z * np.roll(z, 1, axis=1),
}


def shares_without_an_mcse(small, rng, shape):
    with quiet():
        tables = [estimate(small, shape(rng.normal(size=(200, CELLS)))) for _ in range(10)]
    return np.array([table["mcse_mean"].isna().mean() for table in tables])


@pytest.mark.parametrize("name", LIGHT)
def test_a_light_tail_is_seldom_warned_of(small, rng, name):
    assert not clearly_above(shares_without_an_mcse(small, rng, LIGHT[name]), 0.02)


@pytest.mark.parametrize("shape", [lambda z: z / np.roll(z, 1, axis=1), lambda z: np.exp(3 * z)])
def test_a_tail_with_no_variance_mostly_is(small, rng, shape):
    assert not clearly_above(-shares_without_an_mcse(small, rng, shape), -0.85)


def test_a_count_that_is_0_at_every_point_has_the_error_of_an_unseen_event(small):
    counts = np.c_[np.zeros(200, int), np.arange(200) % 3]
    assert estimate(small, counts)["mcse_mean"].iloc[0] == pytest.approx(1.5 / 200)
    with pytest.warns(SpThinWarning, match="0 at every point"):
        estimate(small, counts[:, 0])


def test_the_sd_of_a_fair_coin_has_an_error(small):
    assert estimate(small, np.arange(200) % 2)["mcse_sd"].item() > 0.1 / 200


def test_the_advice_for_a_heavy_tail_ends_the_warning(small):
    x = points(small)
    odds, ratio = np.exp(4 * x[:, 0]), 1e-6 * np.tan(np.pi * (ndtr(x[:, 1]) - 0.5))
    with pytest.warns(SpThinWarning, match="'odds', 'ratio': a tail too heavy.*logarithm") as said:
        estimate(small, {"odds": odds, "ratio": ratio})
    assert "points or more" not in str(said[0].message), "no number of points would do"
    estimate(small, {"odds": np.log(odds), "ratio": np.arcsinh(ratio / np.median(abs(ratio)))})
