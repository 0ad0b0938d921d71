"""What is known of the source stays true of the result."""

import numpy as np
import pytest
from shared import ar1, container, dataset, points, quiet, record

from sp_thin import SpThinWarning, compact, describe, estimate


@pytest.mark.parametrize("method", ["support", "draws"])
@pytest.mark.parametrize("kept", [slice(None), slice(400)])
def test_compacting_again_keeps_the_first_sources_error_r_hat_and_counts(rng, method, kept):
    x = ar1(rng, 0.95, (4, 4000, 2))
    first = compact({"x": x}, 800, method=method, random_seed=rng)
    second = compact(first.isel(draw=kept), 100, method=method, random_seed=rng)
    np.testing.assert_allclose(estimate(second)["ess"], estimate(first)["ess"], 0.15)
    outputs = (estimate(found, np.tanh(points(found)))["ess"] for found in (second, first))
    np.testing.assert_allclose(*outputs, 0.25)
    for name in ("r_hat", "ess_bulk", "source_draws", "source_chains"):
        np.testing.assert_array_equal(second["compaction"][name], first["compaction"][name])
    worth = [found["compaction"]["worth"].loc["unseen", "result"] for found in (second, first)]
    assert worth[0] < 1.1 * worth[1]
    assert "16,000 draws in 4 chains, by way of an earlier" in str(describe(second))
    if method == "draws":
        at = tuple(second["posterior"][f"source_{dim}"].values for dim in ("chain", "draw"))
        np.testing.assert_array_equal(x[at], points(second))


@pytest.mark.parametrize("kept", [slice(None), slice(100)])
def test_a_replaced_parameter_loses_its_gain_and_the_others_keep_theirs(rng, kept):
    small = compact({k: rng.normal(size=(4, 1000)) for k in "ab"}, 200, random_seed=rng)
    small = small.isel(draw=kept)
    before = estimate(small)
    small["posterior"]["b"] = np.sin(9 * small["posterior"]["b"]) + 2
    with pytest.warns(SpThinWarning, match="values of 'b' are not those that compact returned"):
        after = estimate(small)
    assert after.loc["b", "ess"] < 1.5 * small["posterior"].sizes["draw"]
    assert after.loc["a", "ess"] > 0.4 * before.loc["a", "ess"]


@pytest.mark.parametrize("name", ["diverging", "divergent__", "numerical_error"])
def test_divergences_are_counted_shown_and_warned_of(rng, name):
    x, flags = rng.normal(size=(2, 600, 2)), np.zeros((2, 600), bool)
    flags[0, [3, 200, 300]] = True
    idata = container(posterior=dataset(x=x), sample_stats=dataset(**{name: flags}))
    with pytest.warns(SpThinWarning, match="2 of the draws diverged"):
        small = compact(idata, 100, burn_in=50, gradients=(x, -x), random_seed=0)
    assert "Diverged  2 of the source's draws" in str(describe(small))
    with quiet():
        again = compact(small, 50, random_seed=0)
    assert record(again)["divergences"] == 2
    with pytest.warns(SpThinWarning, match="source has 2 divergences"):
        estimate(small)


def test_after_a_few_divergences_gradients_are_used_and_no_gain_is_claimed(rng):
    x = ar1(rng, 0.5, (4, 1000, 3))

    def compacted(count, **options):
        lp = -np.square(x).sum(axis=2) / 2
        flags = dataset(diverging=(np.arange(4000) < count).reshape(4, 1000), lp=lp)
        return compact(container(posterior=dataset(x=x), sample_stats=flags), 200, **options)

    with pytest.warns(SpThinWarning, match="2 of the draws diverged.*no gain is claimed"):
        small = compacted(2, gradients=(x, -x), random_seed=0)
    plain = compacted(2, random_seed=0)
    assert "no gain is claimed" in str(describe(small))
    assert np.abs(small.posterior["x"].mean("draw")).max() < 1e-3  # the chain's error is 0.03
    ours, theirs = (found["compaction"] for found in (small, plain))
    np.testing.assert_array_equal(ours["mcse_mean"], theirs["mcse_mean"])
    np.testing.assert_array_equal(*(found["worth"].sel(of="source") for found in (ours, theirs)))
    with quiet():
        np.testing.assert_allclose(estimate(small)["mcse_mean"], estimate(plain)["mcse_mean"], 0.05)
    with pytest.warns(SpThinWarning, match="not used, as 100 of the draws diverged"):
        assert "gradient_gain" not in compacted(100, gradients=(x, -x))["compaction"]


def test_points_that_leave_a_slow_chain_on_purpose_are_not_called_worse(rng):
    for _ in range(4):  # any warning is an error here
        x = ar1(rng, 0.8, (4, 1000, 3))
        assert "gradient_gain" in compact({"x": x}, 400, gradients=(x, -x))["compaction"]
