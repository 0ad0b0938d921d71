"""Gradients on a posterior with known answers: correlated logs of gamma variables."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma, polygamma
from scipy.stats import loggamma
from shared import ar1, clearly_above, container, dataset, group, points, quiet, record

from sp_thin import SpThinWarning, compact, describe, error_ratios, estimate, summary
from sp_thin.methods.gradients.reweighting import tilted_weights

SHAPE, D = 12, 4
MIX = np.eye(D) + 0.5 * np.tri(D, k=-1)
MEAN, SD = digamma(SHAPE) * MIX.sum(axis=1), np.sqrt(polygamma(1, SHAPE) * (MIX**2).sum(axis=1))


def slope_at(x, shape=SHAPE):
    return (shape - np.exp(x @ np.linalg.inv(MIX).T)) @ np.linalg.inv(MIX)


def sampled(rng, draws=1000, chains=4):
    x = np.log(rng.gamma(SHAPE, size=(chains, draws, D))) @ MIX.T
    return x, slope_at(x)


def with_density(x):
    """Return the draws with their log density, which vouches for gradients."""
    logs = x @ np.linalg.inv(MIX).T
    lp = (SHAPE * logs - np.exp(logs)).sum(axis=2)
    return container(posterior=dataset(x=x), sample_stats=dataset(lp=lp))


def errors(x):
    x = x.reshape(-1, D)
    return np.square([(x.mean(axis=0) - MEAN) / SD, x.std(axis=0) / SD - 1]).mean(axis=1)


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(("method", "gain"), [("support", 10), ("draws", 2.5)])
def test_the_points_beat_the_whole_chain_and_say_by_how_much(rng, method, gain):
    chain, ours, plain, reported, unproven = [], [], [], [], []
    for _ in range(10):
        x, slope = sampled(rng)
        stats = dataset(unconstrained_draw=x, gradient=slope)  # as nutpie stores its own
        sampled_so = container(posterior=dataset(x=x), sample_stats=stats)
        small = compact(sampled_so, 300, gradients=True, method=method, random_seed=rng)
        ordinary = compact({"x": x}, 300, method=method, diagnostics=False, random_seed=rng)
        chain.append(errors(x))
        ours.append(errors(points(small)))
        plain.append(errors(points(ordinary)))
        reported.append(np.square(estimate(small)[["mcse_mean", "mcse_sd"]].T / SD).mean(axis=1))
        farthest = np.abs((x - MEAN) / SD).max(axis=(0, 1))  # where a mass of 1 / N may lie
        unproven.append(np.square([farthest, farthest**2 / 2]).mean(axis=1) / 4000**2)
    vouched = np.log(np.add(ours, unproven))
    chain, ours, plain, reported = map(np.log, (chain, ours, plain, reported))
    assert not clearly_above(ours - chain, -2 * np.log(gain)).any()
    assert clearly_above(plain - chain, -2 * np.log(gain)).all()  # the control
    assert not clearly_above(ours - reported, -2 * np.log(0.7)).any()
    assert not clearly_above(reported - vouched, 2 * np.log(3)).any()


def test_the_reports_count_the_gain_and_thinning_stays_the_plain_chains(rng, tmp_path):
    x, slope = sampled(rng, 250)
    sharp, plain = (
        compact(with_density(x), gradients=g, method="support") for g in ((x, slope), None)
    )
    sharp.to_netcdf(tmp_path / "small.nc")
    assert "control variates divide the source's error by" in str(describe(tmp_path / "small.nc"))
    worth, usual = (group(one, "compaction")["worth"] for one in (sharp, plain))
    np.testing.assert_allclose(worth.sel(of="thinning"), usual.sel(of="thinning"))
    assert worth.loc["fitted", "result"] > 2 * usual.loc["fitted", "source"]
    assert (summary(sharp)["mean"] > 5 * summary(plain)["mean"]).all()
    with pytest.raises(ValueError, match=r"made with gradients.*reference"):
        error_ratios({"x": x}, sharp)
    assert len(error_ratios({"x": x}, sharp, reference={"x": sampled(rng)[0]})) == D


@pytest.mark.parametrize("is_stored", [False, True], ids=["no log density", "a log density"])
def test_slightly_wrong_gradients_claim_no_gain_and_their_mcses_still_cover(rng, is_stored):
    missed, used = [], 0
    for _ in range(8):
        x, _ = sampled(rng, 500)
        with quiet():  # they shift each mean by 2.5 of the chain's standard errors
            wrong = x, slope_at(x - 2.5 * SD / np.sqrt(2000))
            small = compact(with_density(x) if is_stored else {"x": x}, 100, gradients=wrong)
        if "gradient_gain" in small["compaction"]:
            used += 1
            assert "confirms, are used, but no gain is claimed" in str(describe(small))
        table = estimate(small)
        missed.append(np.mean(np.abs(table["mean"] - MEAN) > 2 * table["mcse_mean"]))
    assert used >= 2
    assert np.mean(missed) < 0.25  # the plain chain's MCSEs would miss 70%


def test_ess_can_pass_the_sources_own(rng):
    x, slope = sampled(rng, 500)
    with pytest.raises(ValueError, match="more than all the draws"):
        compact({"x": x}, ess=3000)
    with quiet():
        small = compact(with_density(x), ess=3000, gradients=(x, slope), random_seed=rng)
    assert small["compaction"]["worth"].loc["unseen", "result"] >= 3000


def mean_field(rng):
    """The best normal approximation without correlations, of a correlated normal."""
    x = rng.normal(size=(4, 1000, 2))
    return x, -x @ np.array([[1, 0.6], [0.6, 1]])


def unmixed(rng):
    x = ar1(rng, 0.999, (4, 1000, D))
    return x, -x


def walled(rng):
    x = np.abs(rng.normal(size=(4, 1000, D)))
    return x, -x


FAULTS = {
    "flipped": (lambda rng: (x := sampled(rng)[0], -slope_at(x)), "sign"),
    "other data": (lambda rng: (x := sampled(rng)[0], slope_at(x, SHAPE + 2)), "other data"),
    "no Jacobian": (lambda rng: (x := sampled(rng)[0], slope_at(x, SHAPE - 1)), "Jacobian"),
    "a wall": (walled, "boundary"),
    "ADVI": (mean_field, "approximation"),
    "unmixed": (unmixed, "not mixed"),
    "a gap": (lambda rng: (x := sampled(rng)[0], np.where(x == x.max(), np.nan, x)), "NaN"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_gradients_that_do_not_belong_give_the_ordinary_result(rng, fault):
    x, slope = FAULTS[fault][0](rng)
    options = {"random_seed": 0, "diagnostics": False}
    with pytest.warns(SpThinWarning, match=f"gradients.*{FAULTS[fault][1]}"):
        small = compact({"x": x}, 100, gradients=(x, slope), **options)
    np.testing.assert_array_equal(points(small), points(compact({"x": x}, 100, **options)))
    assert record(small)["gradients"].startswith("not used")


def test_one_missed_correlation_among_hundreds_of_parameters_is_noticed(rng):
    """So many leave no room for control variates on pairs."""
    x, precision = rng.normal(size=(4, 1000, 250)), np.eye(250)
    precision[7, 99] = precision[99, 7] = 0.6
    with pytest.warns(SpThinWarning, match="gradients.*approximation"):
        compact({"x": x}, 20, method="draws", gradients=(x, -x @ precision), diagnostics=False)


def test_a_jacobian_too_slight_for_the_averages_shows_against_the_stored_density(rng):
    x = np.log(rng.gamma(900, size=(4, 1000, 3)))
    stats = dataset(lp=(900 * x - np.exp(x)).sum(axis=2))
    data = container(posterior=dataset(scale=np.exp(x)), sample_stats=stats)
    assert "control" in record(compact(data, 50, gradients=(x, 900 - np.exp(x))))["gradients"]
    with pytest.warns(SpThinWarning, match="gradients.*lack the Jacobian that"):
        compact(data, 50, gradients=(x, 899 - np.exp(x)))


def test_stans_approximations_are_known_by_their_own_column(rng):
    x = rng.normal(size=(1, 1000, 2))
    frame = pd.DataFrame(
        {"log_g__": -np.square(x[0]).sum(axis=1), "a": x[0, :, 0], "b": x[0, :, 1]}
    )
    with pytest.warns(SpThinWarning, match="gradients.*from an approximation"):
        compact(frame, 50, gradients=(x, -x))


def test_gradients_of_other_draws_are_noticed(rng):
    with pytest.warns(SpThinWarning, match="gradients.*other draws"):
        compact({"x": sampled(rng)[0]}, 100, gradients=sampled(rng))


def test_right_gradients_are_seldom_doubted(rng):
    notes = []
    for _ in range(40):
        x = loggamma.ppf(rng.random((4, 500, 3)), 4)
        with quiet():
            small = compact({"x": x}, 5, gradients=(x, 4 - np.exp(x)), diagnostics=False)
        notes.append(record(small)["gradients"].startswith("not used"))
    assert sum(notes) <= 3  # at a rate of 1 in 50, more would come once in 100 tries


def test_gradients_follow_burn_in_a_tables_rows_and_nutpies_labels(rng):
    x, slope = sampled(rng, 300)
    options = {"random_seed": 0, "diagnostics": False, "method": "support"}
    expected = points(
        compact({"x": x[:, 50:]}, 60, gradients=(x[:, 50:], slope[:, 50:]), **options)
    )
    x[:, :50], slope[:, :50] = 99, np.nan
    stats = dataset(unconstrained_draw=x, gradient=slope).isel(chain=[2, 0, 3, 1])
    order, (chain, draw) = rng.permutation(1200), np.divmod(np.arange(1200), 300)
    flat = [array.reshape(-1, D)[order] for array in (x, slope)]
    frame = pd.DataFrame(flat[0], columns=[f"x[{k}]" for k in range(D)])
    for data, gradients in [
        ({"x": x}, (x, slope)),
        (container(posterior=dataset(x=x), sample_stats=stats), True),
        (frame.assign(chain=chain[order], draw=draw[order]), flat),
    ]:
        small = compact(data, 60, gradients=gradients, burn_in=50, **options)
        np.testing.assert_allclose(points(small), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gradients": True}, "store_gradient=True"),
        ({"gradients": np.ones((4, 50, D))}, r"\(where, slope\)"),
        ({"gradients": (np.ones((4, 50, D)), np.ones((4, 50, 2)))}, "4 coordinates"),
        ({"gradients": (np.ones((4, 49, D)),) * 2}, "'where' must have one value a draw"),
        ({"gradients": True, "weights": np.ones((4, 50))}, "cannot be combined"),
        ({"model": "model.stan"}, "numpyro.MCMC, not str"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(rng, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compact({"x": sampled(rng, 50)[0]}, **options)


def test_the_weights_are_positive_and_balance_heavy_tailed_controls(rng):
    controls = rng.standard_t(3, size=(60, 1000)).astype(np.float32)
    weights = tilted_weights(controls, (controls @ controls.T / 1000).astype(float))
    assert weights.min() > 0
    assert np.abs(controls @ weights).max() < 2e-3 * np.abs(controls.sum(axis=1)).max()
    assert tilted_weights(np.abs(controls), (controls @ controls.T / 1000).astype(float)) is None
