"""The points fill the posterior: on a normal one, the squared distance d^2 is the deviance."""

import numpy as np
import pytest
from scipy import stats
from shared import clearly_above, container, dataset, decided, points, quiet, record

from sp_thin import SpThinWarning, compact, sample_support_points, support_points
from sp_thin.methods.reasons import Why
from sp_thin.methods.support.joint import JointShape
from sp_thin.numerics.matrix import axes


@pytest.fixture
def thin_shell(monkeypatch):
    """Switch the calibration of the radius off."""
    monkeypatch.setattr(JointShape, "with_radii", lambda self, white, *_: white)


def spread_error(white, draws):
    """Return the error in the sd of d^2, in standard errors of as many independent draws."""
    ours, theirs = (np.square(x).sum(axis=1) for x in (white, draws))
    unit = np.sqrt((stats.kurtosis(theirs) + 2) / (4 * len(white)))
    return abs(ours.std() / theirs.std() - 1) / unit


@pytest.mark.parametrize(
    ("rank", "p", "n"), [(5, 5, 100), (30, 30, 100), (90, 90, 100), (150, 150, 60), (8, 900, 60)]
)
def test_the_deviance_has_its_spread_at_any_rank(rng, rank, p, n):
    white = rng.normal(size=(3000, rank))
    mixing = rng.normal(size=(rank, p)) * 0.1 + np.eye(rank, p)
    x = support_points(white @ mixing, n, calibrate=True, random_seed=rng)
    assert spread_error(x @ np.linalg.pinv(mixing), white) < 1


@pytest.mark.parametrize("degree", [2, 4])
def test_the_deviance_of_a_polynomial_regression_has_its_spread(rng, degree):
    """Its coefficients are so correlated that meeting a quantile can throw a point far off."""
    root = np.linalg.qr(np.vander(np.linspace(1, 3, 50), degree + 1)).R
    white = rng.normal(size=(4000, degree + 1))
    x = support_points(np.linalg.solve(root, white.T).T, 200, calibrate=True, random_seed=rng)
    assert spread_error(x @ root.T, white) < 1


def test_rounded_relations_stay_within_their_rounding_and_out_of_the_radius(rng):
    white, loadings = rng.normal(size=(4000, 5)), rng.normal(size=(5, 10))
    draws = np.c_[white, white @ loadings].round(5)
    x = support_points(draws, 200, calibrate=True, random_seed=rng)
    ours, theirs = (np.abs(y[:, 5:] - y[:, :5] @ loadings).max() for y in (x, draws))
    assert ours < 2 * theirs
    assert spread_error(x[:, :5], white) < 0.5


def test_without_the_step_it_is_far_too_narrow_and_the_report_says_so(rng, thin_shell):
    draws = rng.normal(size=(4, 1000, 40))
    with pytest.warns(SpThinWarning, match="worse than thinning on held-out joint functions"):
        small = compact({"x": draws}, 200, method="support", random_seed=rng)
    assert record(compact({"x": draws}, 200, random_seed=rng))["method"] == "draws"
    assert spread_error(points(small), draws.reshape(-1, 40)) > 3
    ratios = small["compaction"]["unseen_ratio"].to_series()
    assert ratios["joint"] < 0.8
    assert ratios.drop("joint").min() > 1


def test_with_the_step_the_joint_kind_beats_thinning(rng):
    small = compact({"x": rng.normal(size=(4, 1000, 40))}, 200, random_seed=rng)
    assert small["compaction"]["unseen_ratio"].loc["joint"] > 1


def test_a_stored_log_density_sends_a_thin_shell_to_real_draws(rng, thin_shell):
    x = rng.normal(size=(4, 1000, 40))
    stats = dataset(lp=-np.square(x).sum(axis=2) / 2)
    data = container(posterior=dataset(x=x), sample_stats=stats)
    small, reasons = decided(data, 200, random_seed=rng)
    assert (record(small)["method"], reasons[0].why) == ("draws", Why.DENSITY_SD)


def test_thousands_of_columns_keep_their_radius_and_their_largest_values(rng, monkeypatch):
    monkeypatch.setattr(axes, "PROBE_ROWS", 120)
    draws = rng.normal(size=(1500, 600))
    x = support_points(draws, 100, calibrate=True, random_seed=rng)
    assert spread_error(x, draws) < 1
    ours, theirs = (np.abs(y).reshape(len(y), -1, 60).max(axis=2).std(axis=0) for y in (x, draws))
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.1)  # four standard errors


def test_weights_and_the_first_points_keep_the_radius(rng):
    whole, first = [], []
    for _ in range(6):
        x = rng.normal(size=(4000, 15))
        weights = np.exp(-np.square(x).sum(axis=1) / 20)
        with quiet():
            small = compact({"x": x[None]}, 200, weights=weights, method="support", random_seed=rng)
        target = x[rng.choice(4000, 200_000, p=weights / weights.sum())]
        whole.append(spread_error(points(small), target) ** 2)
        first.append(spread_error(points(small)[:50], target) ** 2)
    assert max(whole) < 1
    assert not clearly_above(first, 1)


@pytest.mark.slow
@pytest.mark.numerical
def test_calibrated_points_of_a_distribution_integrate_the_papers_oscillation(rng):
    def draw(rng, size):
        return rng.normal(size=(size, 30))

    truth = ((1 + 1 / 3) ** -0.5 * np.exp(-((1 / 6) ** 2) / (2 * (1 + 1 / 3)))) ** 30

    def values(x):
        return np.exp((1j * x - x**2).sum(axis=1) / 6).real / truth

    points = sample_support_points(draw, 128, calibrate=True, random_seed=rng)
    assert abs(values(points).mean() - 1) < values(draw(rng, 50_000)).std() / np.sqrt(128)


@pytest.mark.slow
@pytest.mark.numerical
def test_the_largest_of_more_parameters_than_points_is_not_spread_too_widely(rng):
    errors = []
    for _ in range(16):
        draws = rng.normal(size=(4000, 300))
        small = support_points(draws, 100, calibrate=True, random_seed=rng)
        ours, theirs = (np.abs(x).reshape(len(x), 2, -1).max(axis=2) for x in (small, draws))
        errors.append(np.mean(ours.std(axis=0) / theirs.std(axis=0) - 1))
    # The bias stays within a fifth of the standard error of 100 random draws, which is about 0.1.
    assert not clearly_above(errors, 0.02)
