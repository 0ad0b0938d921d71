import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from shared import plain_energy, standardized

from sp_thin import SpThinWarning, energy_distance, sample_support_points, support_points
from sp_thin.methods.support.ccp import ccp_step
from sp_thin.methods.support.fast import schedule


def test_a_ccp_step_is_the_closed_form_map(rng):
    x, y = rng.normal(size=(12, 3)), rng.normal(size=(200, 3))
    expected = []
    for i, point in enumerate(x):
        others = np.delete(x, i, axis=0)
        push = ((point - others) / cdist([point], others).T).sum(axis=0)
        inverse = 1 / cdist([point], y)[0]
        expected.append((200 / 12 * push + inverse @ y) / inverse.sum())
    np.testing.assert_allclose(ccp_step(x, y.astype(np.float32))[0], expected, atol=1e-5)


def test_ccp_never_raises_the_objective(rng):
    x, y = rng.normal(size=(20, 3)), rng.exponential(size=(400, 3)).astype(np.float32)
    energies = []
    for _ in range(60):
        energies.append(plain_energy(x, y))
        x, _ = ccp_step(x, y)
    assert np.diff(energies).max() < 1e-7
    assert energies[-1] < energies[0] / 10


@pytest.mark.parametrize("solver", ["ccp", "fast"])
def test_in_one_dimension_the_points_are_the_midpoint_quantiles(rng, solver):
    y = rng.gamma(2, size=(5000, 1))
    x = np.sort(support_points(y, 10, solver=solver, random_seed=0)[:, 0])
    np.testing.assert_allclose((y <= x).mean(axis=0), (2 * np.arange(1, 11) - 1) / 20, atol=0.004)


@pytest.mark.parametrize(
    ("size", "n", "p"), [(3000, 100, 2), (500, 100, 8), (2000, 30, 40), (1500, 60, 120)]
)
def test_the_fast_solver_comes_as_low_as_ccp(rng, size, n, p):
    y = standardized(*[rng.gamma(3, size=(size, p)) @ rng.normal(size=(p, p))] * 2)
    fast, ccp = (
        plain_energy(support_points(y, n, solver=s, random_seed=0), y) for s in ("fast", "ccp")
    )
    assert fast < 1.08 * ccp
    assert ccp < 0.6 * cdist(y, y).mean() / n  # what a random sample has


def test_the_fast_solver_beats_r_on_the_orange_chain(orange):
    draws = orange["draws"].astype(float)
    x = support_points(draws, 375, random_seed=0)
    assert energy_distance(standardized(x, draws), standardized(draws, draws)) < 0.95 * 0.00332


@pytest.mark.parametrize("size", [7, 4001, 75_000, 1_000_003])
def test_every_draw_counts_equally_in_the_batches(size):
    visits = np.zeros(size)
    for first, last in schedule(size, 5, 10):
        visits[first:last] += 1
    assert visits.min() == visits.max() >= 1


@pytest.mark.parametrize("solver", ["ccp", "fast"])
def test_weights_act_like_repeated_rows(rng, solver):
    y = rng.normal(size=(1500, 2))
    times = np.where(y[:, 0] > 0, 3, y[:, 1] > 0)
    target = np.repeat(y, times, axis=0)
    weighted, plain = (
        support_points(y, 40, weights=w, solver=solver, random_seed=0) for w in (times, None)
    )
    best = plain_energy(support_points(target, 40, random_seed=0), target)
    assert plain_energy(weighted, target) < 1.2 * best < plain_energy(plain, target) / 10


def test_without_standardizing_distances_are_in_the_draws_own_units(rng):
    y = rng.normal(size=(2000, 2)) * [100, 1]
    raw, unit = (support_points(y, 30, standardize=flag, random_seed=0) for flag in (False, True))
    assert plain_energy(raw, y) < 0.8 * plain_energy(unit, y)


def test_points_leave_the_repeated_rows_they_start_on(rng):
    y = np.repeat(rng.normal(size=(400, 3)), 10, axis=0)
    assert plain_energy(support_points(y, 40, random_seed=0), y) < 0.3 * cdist(y, y).mean() / 40


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (np.ones((5, 2)), {}, "Nothing varies"),
        ([[0, 1], [1, np.inf]], {}, "NaN or inf in column '1'"),
        (np.zeros((2, 3, 4)), {}, r"\(N, p\)"),
        (np.eye(3), {"solver": "bfgs"}, "solver must be one of"),
        (np.eye(3), {"random_seed": -1}, "random_seed"),
        (np.eye(3), {"threads": 0}, "threads"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(draws, options, message):
    with pytest.raises(ValueError, match=message):
        support_points(draws, 1, **options)


def test_a_request_beyond_memory_or_the_limits_is_refused_at_once():
    huge = np.broadcast_to(np.arange(10.0**6), (10**7, 10**6))
    with pytest.raises(MemoryError, match="fewer columns or points"):
        support_points(huge, 400)
    with pytest.raises(ValueError, match="limit of 100000"):
        support_points(huge, 200_000)


@pytest.mark.parametrize(
    "sampler",
    [
        stats.expon(scale=1e4),
        [stats.expon(scale=1e4)],
        lambda rng, size: rng.exponential(1e4, (size, 1)),
    ],
)
def test_sccp_finds_a_distributions_quantiles(sampler):
    x = np.sort(sample_support_points(sampler, 8, random_seed=0)[:, 0])
    np.testing.assert_allclose(stats.expon(scale=1e4).cdf(x), (np.arange(8) + 0.5) / 8, atol=0.015)


@pytest.mark.parametrize(
    "sampler",
    [
        [stats.norm(0, 1), stats.norm(5, 100)],
        stats.norm([0, 5], [1, 100]),
        stats.multivariate_normal([0, 5], [1, 1e4]),
    ],
)
def test_sccp_beats_monte_carlo_whatever_the_scales(rng, sampler):
    z = (sample_support_points(sampler, 50, random_seed=0) - [0, 5]) / [1, 100]
    assert plain_energy(z, rng.normal(size=(4000, 2))) < np.sqrt(np.pi) / 50 / 5


def test_sccp_keeps_to_its_bounds_and_its_seed():
    runs = [
        sample_support_points([stats.norm()] * 2, 20, bounds=[(-1, 1), (0, None)], random_seed=1)
        for _ in range(2)
    ]
    np.testing.assert_array_equal(*runs)
    assert np.abs(runs[0][:, 0]).max() <= 1 < runs[0][:, 1].max()
    assert runs[0][:, 1].min() >= 0


def test_sccp_names_what_is_wrong_with_a_sampler():
    with pytest.raises(ValueError, match="must return shape"):
        sample_support_points(lambda rng, size: rng.normal(size=(3, size)), 5)
    with pytest.raises(TypeError, match="use support_points"):
        sample_support_points(np.eye(3), 2)
    with pytest.warns(SpThinWarning, match="whole numbers"):
        sample_support_points(stats.poisson(3), 2)
