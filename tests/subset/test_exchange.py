import numpy as np
import pytest
from scipy.spatial.distance import cdist
from shared import gains, plain_energy, standardized

from sp_thin import SpThinWarning, energy_distance, select_draws, support_points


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


def test_weights_that_distinct_draws_cannot_carry_are_reported(rng):
    y = rng.normal(size=(100, 2))
    with pytest.raises(ValueError, match="Only 3 draws have positive weights"):
        select_draws(y, 5, weights=np.arange(100) < 3)
    with pytest.warns(SpThinWarning, match="too uneven"):
        select_draws(y, 20, weights=np.r_[100, np.ones(99)])
