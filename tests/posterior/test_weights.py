import warnings

import numpy as np
import pytest
from shared import ar1, container, dataset, group, groups, points, record

from sp_thin import SpThinWarning, compact, describe, error_ratios, summary


@pytest.fixture
def tilted(rng):
    """Draws of N(0, 4), and the log weights that make them N(1, 1)."""
    x = rng.normal(0, 2, (2, 2000))
    return x, x**2 / 8 - (x - 1) ** 2 / 2 + 5000


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize("where", ["posterior", "sample_stats"])
def test_named_log_weights_are_applied_and_left_out(tilted, method, where):
    x, logs = tilted
    parts = {"posterior": dataset(x=x), "sample_stats": dataset(step=x * 0)}
    parts[where]["lw"] = ("draw", "chain"), logs.T
    data = container(**parts)
    small = compact(data, 100, log_weights="lw", method=method, random_seed=0)
    np.testing.assert_allclose([points(small).mean(), points(small).std()], 1, atol=0.06)
    assert not any("lw" in group(small, name) for name in groups(small))
    assert "the weights lw, which have been applied" in str(describe(small))
    np.testing.assert_allclose(error_ratios(data, small), summary(small))
    same = compact({"x": x}, 100, log_weights=logs, method=method, random_seed=0)
    np.testing.assert_array_equal(points(same), points(small))


@pytest.mark.parametrize("form", [np.exp, np.asarray])
def test_real_draws_that_still_hold_their_weights_are_warned_of(tilted, form):
    x, logs = tilted[0], tilted[1] - 5000
    data = container(posterior=dataset(x=x), sample_stats=dataset(w=form(logs)))
    with pytest.warns(SpThinWarning, match="'w' still holds the weights"):
        compact(data, 100, weights=3 * np.exp(logs), method="draws")


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize("calibrate", [True, False])
def test_nested_samples_are_scored_as_unordered_draws(rng, method, calibrate):
    log_volume = -np.arange(7000) / 350
    radius = 55 * np.exp(log_volume / 3)
    x = rng.normal(size=(7000, 3))
    x *= (radius / np.linalg.norm(x, axis=1))[:, None]
    weights = np.exp(log_volume - radius**2 / 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # no R-hat alarm, and no overflow from the tiny weights
        small = compact(
            {"x": x[None]}, 100, weights=weights, method=method, calibrate=calibrate, random_seed=0
        )
    assert record(small)["rows"] == "unordered"
    assert summary(small)["sd"].min() > 2.5
    assert small["compaction"]["r_hat"].isnull().all()


def test_reweighted_chains_are_still_chains(rng):
    x = ar1(rng, 0.9, (2, 2000)) + np.array([[0], [1.5]])
    with pytest.warns(SpThinWarning, match="R-hat"):
        assert record(compact({"x": x}, 50, log_weights=x))["rows"] == "chains"
