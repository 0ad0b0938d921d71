"""The default's support points obey every convex constraint among a few parameters."""

import numpy as np
import pytest
from scipy.optimize import nnls
from shared import clearly_above, gains, points, record, why

from sp_thin import compact
from sp_thin.methods.reasons import Why
from sp_thin.methods.support.hull import Hull
from sp_thin.numerics.matrix.sample import Sample


def outside(x, draws):
    """Count the points that no convex combination of the draws gives."""
    corners = np.c_[draws, np.ones(len(draws))].T
    return sum(nnls(corners, np.append(point, 1))[1] > 1e-7 for point in x)


@pytest.mark.parametrize(("small", "large"), [(5, 0), (8, 0), (8, 30)])
def test_no_point_lies_outside_the_hull_and_the_margins_keep_their_gain(rng, small, large):
    x = rng.normal(size=(4000, small + large)) + 0.5 * rng.normal(size=(4000, 1))
    data = {"many": x[None, :, small:]} if large else {}
    data["x"] = x[None, :, :small]
    default, asked = (compact(data, 200, method=m, random_seed=rng) for m in ("auto", "support"))
    assert record(default)["method"] == "support"
    assert outside(points(default), x[:, :small]) == 0
    assert outside(points(asked), x[:, :small]) > 0, "the control must fail"
    assert (gains(x[:, :small], points(default)) > [30, 20, 6]).all()


def test_linear_relations_hold_and_so_does_the_hull_of_a_very_wide_posterior(rng):
    b = rng.normal(size=(1, 2000, 6))
    small = compact({"b": b, "fit": b @ (x := rng.normal(size=(6, 40)))}, 100, random_seed=rng)
    np.testing.assert_allclose(points(small, "fit"), points(small, "b") @ x, atol=1e-9)
    wide = compact({"b": b, "z": rng.normal(size=(1, 2000, 1600))}, 100, random_seed=rng)
    for result in small, wide:
        assert record(result)["method"] == "support"
        assert outside(points(result, "b"), b[0]) == 0
        assert (gains(b[0], points(result, "b"))[:2] > 5).all()


def test_each_small_variable_and_like_named_scalars_keep_to_their_own_hulls(rng):
    x = rng.normal(size=(4000, 23)) + 0.5 * rng.normal(size=(4000, 1))
    names = [*"abcdefghi", "phi1", "phi2", "phi3", "phi4"]
    data = {name: x[None, :, k] for k, name in enumerate(names)}
    data |= {"u": x[None, :, 13:17], "v": x[None, :, 17:]}
    for method in "auto", "support":
        small = compact(data, 200, method=method, random_seed=rng)
        assert record(small)["method"] == "support"
        found = np.column_stack([points(small, name) for name in data])
        sets = slice(8), slice(9, 13), slice(13, 17), slice(17, None)
        strays = sum(outside(found[:, columns], x[:, columns]) for columns in sets)
        assert (strays == 0) == (method == "auto")
        assert (gains(x, found)[:2] > 10).all()


def test_a_larger_variables_total_stays_within_the_draws_range(rng):
    x = rng.normal(size=(4200, 12))
    x = x[x.sum(axis=1) < 8][:4000]
    for _ in range(3):
        assert points(compact({"x": x[None]}, 400, random_seed=rng)).sum(axis=1).max() < 8


def test_calibration_makes_up_for_a_total_that_is_moved_into_its_range(rng):
    x = rng.normal(size=(4200, 12))
    x = x[x.sum(axis=1) < 8][:4000]
    for _ in range(3):
        found = points(compact({"x": x[None]}, 400, random_seed=rng))
        np.testing.assert_allclose(found.std(axis=0), x.std(axis=0), atol=0.001)


def test_too_many_small_variables_get_real_draws(rng):
    data = {name: rng.normal(size=(2, 1000, 3)) for name in "abcdefghijklmnop"}
    assert why(data, 100, random_seed=rng)[0] is Why.MANY_HULLS


def test_a_point_that_turns_into_a_funnels_neck_gets_the_necks_narrow_spread(rng):
    draws = rng.normal(size=(4000, 42))
    draws[:5] = 0.05 * draws[:5] + np.r_[-7, np.zeros(41)]
    sample = Sample.of(draws)
    beyond = sample.standardize(np.r_[0, 6.5, rng.normal(size=40)][None])
    turned = sample.restore(Hull(sample, np.arange(2), 1).entered(beyond))[0]
    assert turned[0] < -5
    assert turned[2:].std() < 0.1


@pytest.mark.slow
@pytest.mark.numerical
def test_a_faint_bound_is_kept_and_so_is_the_gain_on_the_log_densitys_spread(rng):
    ours, thinned = [], []
    for _ in range(10):
        z = rng.normal(size=(4200, 5))
        z = z[z.sum(axis=1) < 2.5 * 5**0.5][:4000]
        x = points(compact({"x": z.reshape(4, 1000, 5)}, 400, random_seed=rng))
        assert x.sum(axis=1).max() < 2.5 * 5**0.5
        spreads = [np.vecdot(rows, rows).std() for rows in (z, x, *(z[k::10] for k in range(10)))]
        errors = np.square(np.subtract(spreads[1:], spreads[0]))
        ours.append(errors[0])
        thinned.append(errors[1:].mean())
    assert not clearly_above(np.array(ours) / np.mean(thinned), 1 / 4**2)
