"""Each row must be independent uniforms, and each column must be even."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from shared import rms

from sp_thin import noise


@pytest.mark.parametrize("n", [1, 2, 3, 7, 10, 23, 64, 199, 200])
def test_every_stratum_is_taken_once_at_any_n(rng, n):
    u = noise(rng.normal(size=(n, 40)), random_seed=rng)
    assert u.min() > 0
    assert u.max() < 1
    np.testing.assert_array_equal(np.sort(n * u, axis=0).astype(int).T, [np.arange(n)] * 40)


@pytest.mark.parametrize("n", [2, 3, 7, 11, 14, 23, 47])
def test_a_point_is_as_likely_to_take_one_stratum_as_another_whatever_its_rank(rng, n):
    u = noise(np.tile(np.arange(n)[:, None], 20_000), random_seed=rng)
    counts = [np.bincount((2 * n * row).astype(int), minlength=2 * n) for row in u]
    assert stats.chisquare(counts, axis=1).pvalue.min() > 1e-4 / n


def test_the_cells_of_a_row_are_independent_though_they_share_their_order(rng):
    """One row of each call, since the rows of a call are not independent of each other."""
    expected = np.tile(np.arange(11.0)[:, None], 30)
    rows = np.array([noise(expected, random_seed=rng)[k % 11] for k in range(3000)])

    def least_p_value(u):
        z = stats.norm.ppf(u)
        tests = [(z.sum(axis=1) / 30**0.5, stats.norm), (np.square(z).sum(axis=1), stats.chi2(30))]
        tests.append((u.max(axis=1) ** 30, stats.uniform))
        return min(stats.kstest(values, law.cdf).pvalue for values, law in tests)

    assert least_p_value(rows) > 1e-4
    evened_across_cells = (stats.rankdata(rows, axis=1) - rng.random(rows.shape)) / 30
    one_shifted_lattice = (rows[:, :1] + np.arange(30) * 0.618) % 1
    assert least_p_value(evened_across_cells) < 1e-12
    assert least_p_value(one_shifted_lattice) < 1e-12


@pytest.mark.parametrize("n", [199, 200])
def test_it_beats_a_plain_latin_hypercube_on_sds_and_limits(rng, n):
    mu = rng.permuted(np.tile(stats.norm.ppf((np.arange(n) + 0.5) / n)[:, None], 2000), axis=0) / 2

    def errors(u):
        y = (mu + stats.norm.ppf(u)) / 1.25**0.5
        limit = np.quantile(y, 0.95, axis=0, method="hazen")
        return np.array([rms(y.mean(axis=0)), rms(y.std(axis=0) - 1), rms(limit - 1.645)])

    ours = errors(noise(mu, random_seed=rng))
    assert (errors(rng.random(mu.shape)) > [10, 3, 1.9] * ours).all()
    assert (
        errors(noise(0 * mu + rng.random(mu.shape), random_seed=rng)) > [0, 2, 1.3] * ours
    ).all()


def test_a_data_array_keeps_its_labels_and_its_chains_are_points_too(rng):
    expected = xr.DataArray(
        rng.normal(size=(3, 4, 25)),
        {"site": list("abc"), "chain": range(4), "draw": range(5, 30)},
        attrs={"units": "kg"},
    )
    u = noise(expected, random_seed=1)
    assert u.dims == expected.dims
    assert u.coords.identical(expected.coords)
    assert not u.attrs
    plain = noise(expected.values.reshape(3, 100).T, random_seed=1)
    np.testing.assert_array_equal(u.values.reshape(3, 100).T, plain)


@pytest.mark.parametrize("shape", [(9,), (9, 2, 3), (9, 0), (0, 3)])
def test_any_shape_is_kept(shape):
    assert noise(np.zeros(shape, int)).shape == shape


def test_a_missing_expected_value_spoils_nothing():
    assert np.isfinite(noise([[np.nan, 1], [0, np.inf], [2, 0]])).all()


def test_its_memory_is_little_more_than_that_of_its_result():
    expected = np.zeros((200, 20_000))
    tracemalloc.start()
    noise(expected)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert expected.nbytes < peak < 1.3 * expected.nbytes


@pytest.mark.parametrize(
    ("expected", "message"),
    [(3.0, "row for each point"), (["a"], "real numbers"), (xr.DataArray([1.0]), "dim 'draw'")],
)
def test_bad_input_is_refused(expected, message):
    with pytest.raises((TypeError, ValueError), match=message):
        noise(expected)


def test_a_chain_axis_is_refused_and_the_advice_works():
    expected = np.zeros((1, 50, 3))
    with pytest.raises(ValueError, match=r"expected\[0\]"):
        noise(expected)
    np.testing.assert_allclose(noise(expected[0]).mean(axis=0), 0.5, atol=0.01)
