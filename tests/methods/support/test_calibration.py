import numpy as np
import pytest
from shared import axis_errors, clearly_above, gains, points, quiet, record, rms, standardized

from sp_thin import compact, energy_distance, support_points
from sp_thin.methods.support import solve
from sp_thin.numerics.matrix import axes


def both(draws, n):
    """Return plain and calibrated points."""
    return [support_points(draws, n, calibrate=flag, random_seed=0) for flag in (False, True)]


def energy_rise(draws, plain, calibrated):
    z = standardized(draws, draws)
    before, after = (energy_distance(standardized(x, draws), z) for x in (plain, calibrated))
    return after / before - 1


def assert_targets(draws, x):
    assert (gains(draws, x) > [20, 10, 5]).all()
    assert axis_errors(draws, x).max() < 0.05
    assert (x >= draws.min(axis=0)).all()
    assert (x <= draws.max(axis=0)).all()


def test_reference_posteriors_meet_the_targets(posteriordb):
    draws = posteriordb.reshape(-1, posteriordb.shape[-1])
    with quiet():
        small = compact({"x": posteriordb}, 200, method="support", random_seed=0)
    assert_targets(draws, points(small))
    # With three columns the outermost points are a large share, and their radius costs more.
    allowed = 0.15 if draws.shape[1] > 4 else 0.35
    assert energy_rise(draws, support_points(draws, 200, random_seed=0), points(small)) < allowed


def test_orange_points_are_as_accurate_as_the_whole_chain(orange):
    sd = np.sqrt(np.diag(orange["ref_cov"]))

    def errors(x):
        x = x.astype(float)
        tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen")
        moments = (x.mean(axis=0) - orange["ref_mean"]) / sd, x.var(axis=0) / sd**2 - 1
        joint = np.corrcoef(x.T) - orange["ref_cov"] / np.outer(sd, sd)
        return np.array([*map(rms, moments), rms((tails - orange["ref_q5_q95"]) / sd), rms(joint)])

    small = compact({"x": orange["draws"][None]}, 375, random_seed=0)
    assert (errors(points(small)) < 1.15 * errors(orange["draws"])).all()


def test_a_tight_direction_gets_the_spread_that_plain_points_lose(rng):
    draws = rng.normal(size=(6000, 5))
    draws[:, 0] = draws[:, 1:].sum(axis=1) + 0.01 * draws[:, 0]
    plain, calibrated = both(draws, 200)
    assert axis_errors(draws, plain).max() > 0.05
    assert_targets(draws, calibrated)
    assert energy_rise(draws, plain, calibrated) < 0.15


HEAVY = {
    "log-normal": lambda rng, z: np.exp(z + z[:, :1] / 2),
    "funnel": lambda rng, z: np.c_[z[:, 0], np.exp(1.5 * z[:, :1]) * z[:, 1:]],
    "horseshoe": lambda rng, z: (
        z * np.abs(rng.standard_t(3, z.shape)) * rng.lognormal(0, 0.5, (len(z), 1))
    ),
    "simplex": lambda rng, z: rng.dirichlet([0.2, 0.5, 1, 5], len(z)),
    "modes": lambda rng, z: z + 12 * (rng.random((len(z), 1)) < 0.31),
}


@pytest.mark.parametrize("kind", HEAVY)
def test_hard_margins_meet_the_targets(rng, kind):
    draws = HEAVY[kind](rng, rng.normal(size=(8000, 6)))
    assert_targets(draws, support_points(draws, 200, calibrate=True, random_seed=0))


def test_a_variance_that_points_cannot_carry_is_given_up_and_recorded(rng):
    draws = np.c_[rng.normal(size=(8000, 2)), rng.exponential(size=8000)]
    draws[77, 2] = 1e5  # sd / mean is now above sqrt(n), which no n positive numbers have
    with quiet():
        small = compact({"x": draws[None]}, 100, method="support", burn_in=0, random_seed=0)
    assert "1 of 3 columns are too heavy-tailed" in record(small)["calibration"]
    assert (gains(draws, points(small))[[0, 2]] > 5).all()
    np.testing.assert_allclose(points(small).std(axis=0)[:2], draws.std(axis=0)[:2])


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(
    ("size", "p", "rank", "noise"), [(1500, 300, 4, 0.3), (400, 900, 0, 1), (2000, 1600, 25, 0)]
)
def test_wide_posteriors_beat_thinning_and_keep_every_direction(rng, size, p, rank, noise):
    draws = rng.normal(size=(size, rank)) @ rng.normal(size=(rank, p)) + noise * rng.normal(
        size=(size, p)
    )
    x = support_points(draws, 100, calibrate=True, random_seed=0)
    assert (gains(draws, x) > 5).all()
    assert axis_errors(draws, x).max() < axis_errors(draws, draws[:: size // 100]).max()


@pytest.mark.parametrize("gap", [0, 10])
def test_unseen_functions_are_no_worse_than_at_plain_points(rng, gap):
    def unseen(x, draws, mixes):
        z = standardized(x, draws)
        kinds = np.exp(z @ mixes), z[:, :3] ** 2 * z[:, 1:], z @ mixes > 0.8, z > 1, np.log1p(z**2)
        return [kind.mean(axis=0) for kind in kinds]

    logs = []
    for _ in range(6):
        draws = rng.gamma(6, size=(8000, 4)) @ rng.normal(size=(4, 4))
        draws += gap * 3 * (rng.random((8000, 1)) < 0.4)
        mixes = rng.normal(size=(4, 40)) / 3
        truth = unseen(draws, draws, mixes)
        errors = [
            [rms(a - b) for a, b in zip(unseen(x, draws, mixes), truth, strict=True)]
            for x in (*both(draws, 200), draws[:200])
        ]
        logs.append(np.log(np.divide(errors[1:], errors[0])).mean(axis=1))
    assert clearly_above(logs, 0).tolist() == [False, True]  # the control is thinning


def test_weights_set_the_moments_and_quantiles(rng):
    y, times = rng.normal(size=(4000, 3)), rng.integers(0, 3, 4000)
    times *= 1 + 2 * (y[:, 0] > 0)
    x, target = (
        support_points(y, 100, weights=times, calibrate=True, random_seed=0),
        np.repeat(y, times, axis=0),
    )
    np.testing.assert_allclose(np.cov(x.T, ddof=0), np.cov(target.T, ddof=0), atol=1e-8)
    assert (gains(rng.permutation(target), x) > 20).all()


def test_too_few_points_stay_plain_and_say_so(rng):
    data = {"x": rng.normal(size=(2, 500, 3))}
    small, plain = (compact(data, 8, calibrate=flag, random_seed=0) for flag in (True, False))
    np.testing.assert_array_equal(points(small), points(plain))
    assert record(small)["calibration"] == "none: it needs 20 points"


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(("size", "p"), [(500, 700), (900, 500)])
def test_without_an_eigendecomposition_relations_margins_and_spreads_hold(
    rng, monkeypatch, size, p
):
    monkeypatch.setattr(axes, "PROBE_ROWS", 120)
    monkeypatch.setattr(solve, "all_axes", None)
    draws = rng.dirichlet(np.full(p, 4), size) + 1e-3 * np.outer(
        rng.normal(size=size), np.arange(p) < 9
    )
    draws[:, -1] = 3 * draws[:, 0] - draws[:, 1]
    x = support_points(draws, 100, calibrate=True, random_seed=0)
    np.testing.assert_allclose(x[:, -1], 3 * x[:, 0] - x[:, 1], atol=1e-13)
    assert (gains(draws, x) > 5).all()
    assert ((x >= draws.min(axis=0)) & (x <= draws.max(axis=0))).all()
    ours = np.square(axis_errors(draws, x))  # each axis is a replicate
    subsets = [np.square(axis_errors(draws, rng.permutation(draws)[:100])) for _ in range(5)]
    assert not clearly_above(ours - 1.15**2 * np.mean(subsets, axis=0), 0)
    assert clearly_above(np.square(axis_errors(draws, draws[:50])) - 1.15**2 * subsets[0], 0)


def test_without_an_eigendecomposition_the_leading_axes_get_support_points(rng, monkeypatch):
    monkeypatch.setattr(axes, "PROBE_ROWS", 120)
    draws = rng.normal(size=(1500, 400)).cumsum(axis=1)
    plain, calibrated = both(draws, 100)
    assert energy_rise(draws, plain, calibrated) < 0.4  # 0.22 on average, with an sd of 0.04


def test_values_in_a_close_order_keep_their_sds_and_tails(rng):
    """Pulled to the mean until they are in order, such points are worse than thinning."""
    draws = rng.normal(size=(4000, 1)) + rng.exponential(0.05, (4000, 8)).cumsum(axis=1)
    with quiet():
        x = points(compact({"x": draws[None]}, 200, method="support", random_seed=rng))
    assert (np.diff(x) > 0).all()
    assert (gains(draws, x) > [20, 10, 5]).all()


def test_no_point_strays_along_a_narrow_axis(rng):
    draws = rng.normal(size=(4000, 3))
    draws[:, 1] = draws[:, 0] + 0.004 * draws[:, 1]
    small = compact({"x": draws[None]}, 1000, random_seed=0)
    assert record(small)["method"] == "support"
    across, ours = draws @ [1, -1, 0], points(small) @ [1, -1, 0]
    assert np.abs(ours).max() < 1.05 * np.abs(across).max()
    assert ours.std() == pytest.approx(across.std(), rel=0.02)
