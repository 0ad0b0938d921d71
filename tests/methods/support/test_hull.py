"""The default's support points obey every convex constraint among the first few parameters."""

import numpy as np
import pytest
from scipy.optimize import nnls
from shared import clearly_above, gains, points, record

from sp_thin import compact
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
