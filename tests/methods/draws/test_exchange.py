import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shared import container, dataset, gains, plain_energy, points, standardized

from sp_thin import compact, energy_distance, select_draws, support_points


@pytest.mark.parametrize("p", [2, 100])
def test_no_single_exchange_lowers_the_energy(rng, p):
    z = standardized(*[rng.normal(size=(90, p))] * 2)
    rows = select_draws(z, 6, random_seed=0)
    reached = plain_energy(z[rows], z)
    swaps = [np.where(rows == old, new, rows) for old in rows for new in set(range(90)) - set(rows)]
    assert reached <= min(plain_energy(z[swap], z) for swap in swaps) + 1e-5


def test_exchange_beats_the_nearest_draw_to_each_support_point(rng):
    z = standardized(*[rng.normal(size=(3000, 12))] * 2)
    nearest = cdist(support_points(z, 100, random_seed=0), z).argmin(axis=1)
    assert plain_energy(z[select_draws(z, 100, random_seed=0)], z) < 0.85 * plain_energy(
        z[nearest], z
    )


def test_real_draws_of_the_orange_chain_reach_the_target(orange):
    z = standardized(*[orange["draws"].astype(float)] * 2)
    assert energy_distance(z[select_draws(z, 375, random_seed=0)], z) < 0.0038


@pytest.mark.parametrize("n", [1, 50, 299, 300])
def test_rows_are_distinct_even_where_values_repeat(rng, n):
    assert len(set(select_draws(rng.integers(3, size=(300, 2)), n, random_seed=0))) == n


def test_repeated_values_are_chosen_in_their_proportions():
    y = np.repeat([0.0, 1.0, 5.0], [500, 300, 200])
    assert np.unique(y[select_draws(y, 20, random_seed=0)], return_counts=True)[1].tolist() == [
        10,
        6,
        4,
    ]


def test_on_a_wide_posterior_it_is_no_worse_than_thinning(rng):
    y = rng.normal(size=(2000, 600))
    assert (gains(y, y[select_draws(y, 100, random_seed=0)]) > [1.5, 0.93, 0.93]).all()


def test_weights_shift_the_choice_and_zero_weights_are_never_chosen(rng):
    y = rng.normal(size=(4000, 2))
    weights = np.exp(y[:, 0]) * (y[:, 1] > 0)
    rows = select_draws(y, 50, weights=weights, random_seed=0)
    assert weights[rows].min() > 0
    np.testing.assert_allclose(y[rows].mean(axis=0), weights @ y / weights.sum(), atol=0.05)


@pytest.mark.parametrize("calibrate", [False, True])
def test_a_heavy_draw_is_taken_as_often_as_its_share_calls_for(rng, calibrate):
    y = rng.normal(size=(100, 2))
    for weights in 1.0 * (np.arange(100) < 3), np.r_[100, np.ones(99)], np.exp(3 * y[:, 0]):
        for n in 5, 6, 20, 100:
            rows = select_draws(y, n, weights=weights, calibrate=calibrate, random_seed=rng)
            assert len(rows) == n
            assert (
                np.abs(np.bincount(rows, minlength=100) - n * weights / weights.sum()) <= 1
            ).all()


def test_very_uneven_weights_give_the_weighted_mean_and_keep_the_tied_rows(rng):
    x, k = rng.normal(size=(4, 500)), rng.poisson(3, (4, 500))
    data = container(posterior=dataset(x=x, k=k), log_likelihood=dataset(y=-x))
    small = compact(data, 400, log_weights=2.5 * x, loo=False, random_seed=rng)
    # Systematic resampling errs by about a point's share of the range.
    assert points(small).mean() == pytest.approx(np.average(x, weights=np.exp(2.5 * x)), abs=0.01)
    np.testing.assert_array_equal(small["log_likelihood"]["y"].values[0], -points(small))
