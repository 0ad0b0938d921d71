import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from shared import (
    ar1,
    az,
    clearly_above,
    container,
    dataset,
    group,
    points,
    quiet,
    record,
    rms,
    standardized,
)

from sp_thin import SpThinWarning, compact, energy_distance, error_ratios, summary

TRUTH = np.array([0, 1, 1, norm.ppf(0.05), norm.ppf(0.95)])[:, None]


def statistics(x):
    tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen")
    return np.array([x.mean(axis=0), x.std(axis=0), x.var(axis=0), *tails])


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("rho", [0, 0.9, 0.995])
@pytest.mark.parametrize("options", [{}, {"calibrate": False}, {"method": "draws"}], ids=str)
def test_the_reported_ratio_is_the_true_one_over_replicates(rng, rho, options):
    ours, thinning, reported = [], [], []
    for _ in range(25):
        x = ar1(rng, rho, (4, 1000, 4))
        with quiet():
            small = compact({"x": x}, 100, random_seed=rng, **options)
        ours.append(statistics(points(small)) - TRUTH)
        thinning += [statistics(x.reshape(-1, 4)[start::40]) - TRUTH for start in range(0, 40, 3)]
        reported.append(summary(small).to_numpy().T)
    for k in range(5):
        true = rms(np.array(thinning)[:, k]) / rms(np.array(ours)[:, k])
        pooled = 1 / rms(1 / np.array(reported)[:, k])  # as the true ratio pools our errors
        assert 1 / 1.35 < pooled / true < 1.35
        if not options:
            assert 1 / 1.35 < np.median(np.array(reported)[:, k]) / true < 1.35


@pytest.mark.parametrize("rho", [0, 0.95])
def test_a_thinned_sample_scores_about_one_and_a_biased_one_less(rng, rho):
    data = dataset(x=ar1(rng, rho, (4, 1000, 200)))
    thinned = data.isel(draw=slice(3, None, 20))
    squares = error_ratios(data, thinned).values ** -2  # each column is a replicate
    assert not clearly_above(squares, 1.05).any()
    assert not clearly_above(-squares, -0.95).any()
    assert error_ratios(data, thinned + 0.5)["mean"].median() < 0.3


def test_exact_agreement_is_no_infinite_gain(rng):
    flags = rng.permutation(np.arange(4000) < 220).reshape(4, 1000)
    table = summary(compact({"x": rng.normal(size=(4, 1000)), "flag": flags}, 100, random_seed=0))
    assert table.max(axis=None) < 1 + np.sqrt(40 * np.log10(4000))
    exact = summary(compact({"x": rng.normal(size=(4, 1000, 8))}, 100, random_seed=0))
    assert exact["mean"].mean() == pytest.approx(np.sqrt(40), rel=0.15)


def test_with_a_reference_both_errors_are_taken_against_it(rng):
    x, longer = rng.normal(5, 3, (2, 500, 2)), rng.normal(5, 3, (1, 9000, 2))
    small = compact({"x": x}, 50, random_seed=0)
    truth = statistics(longer[0])
    thinning = [statistics(x.reshape(-1, 2)[start::20]) - truth for start in range(20)]
    expected = np.sqrt(np.mean(np.square(thinning), axis=0)) / np.abs(
        statistics(points(small)) - truth
    )
    np.testing.assert_allclose(
        error_ratios({"x": x}, small, reference={"x": longer}), expected.T, rtol=1e-6
    )


def test_funcs_add_rows_as_if_they_were_variables(rng):
    data = dataset(x=rng.normal(size=(2, 600, 3))).assign_coords(x_0=["a", "b", "c"])
    small = group(compact(data, 50, random_seed=0), "posterior")
    funcs = {
        "total": lambda d: np.exp(d["x"]).sum("x_0"),
        "part": lambda d: d["x"].sel(x_0=["c", "a"]),
        "plain": lambda d: d["x"].values[..., 1],
    }
    table = error_ratios(data, small.isel(x_0=[2, 0, 1]), funcs={"total": funcs["total"]})
    stored = error_ratios(*(d.assign(total=funcs["total"]) for d in (data, small)))
    pd.testing.assert_frame_equal(table, stored)
    table = error_ratios(data, small, funcs=funcs)
    np.testing.assert_allclose(table.loc[["part[c]", "plain"]], table.loc[["x[c]", "x[b]"]])


def test_comparisons_that_make_no_sense_are_refused(rng):
    data = dataset(x=rng.normal(size=(2, 100, 2)), y=rng.normal(size=(2, 100))).assign_coords(
        x_0=[0, 1]
    )
    small = data.isel(draw=slice(10))
    for arguments, options, message in [
        ((small, data), {}, "swap"),
        ((data, small.assign_coords(x_0=[1, 2])), {}, "differ along 'x_0'"),
        ((data, small), {"reference": data[["y"]]}, "reference lacks 'x'"),
        ((data, small), {"funcs": {"f": lambda d: d["y"].mean()}}, "'f' must return"),
        ((data, small), {"funcs": {"y": lambda d: d["y"]}}, "already a variable"),
    ]:
        with pytest.raises(ValueError, match=message):
            error_ratios(*arguments, **options)


def test_the_sources_r_hat_ess_and_mcse_agree_with_arviz(rng):
    x = ar1(rng, 0.8, (4, 2000, 6))
    x[..., 0], x[..., 1] = np.round(x[..., 0]), np.exp(x[..., 1])
    x[0, :, 2] *= 1.3
    data = container(posterior=dataset(x=x))
    stored = compact(data, 100)["compaction"]
    np.testing.assert_allclose(stored["r_hat"], az.rhat(data)["x"], atol=1e-4)
    np.testing.assert_allclose(stored["ess_bulk"], az.ess(data)["x"], rtol=0.25)
    np.testing.assert_allclose(stored["mcse_mean"], az.mcse(data)["x"], rtol=0.15)


def test_chains_that_have_not_mixed_are_warned_of(rng):
    data = {"fine": rng.normal(size=(2, 500)), "stuck": rng.normal([[0], [2]], size=(2, 500))}
    with pytest.warns(SpThinWarning, match="R-hat is up to 1.* for 'stuck', and"):
        compact(data)


@pytest.mark.parametrize(
    ("size", "p", "tolerance"),
    [(2000, 4, 1e-3), (2000, 300, 0.03), (20_000, 2, 0.1), (20_011, 12, 0.1)],
)
def test_the_recorded_energy_distances_are_the_exact_ones(rng, size, p, tolerance):
    x = rng.gamma(4, size=(size, p))
    small = compact({"x": x[None]}, 200, random_seed=0)
    z = standardized(x, x)
    ours = energy_distance(standardized(points(small), x), z)
    assert record(small)["energy_distance"] == pytest.approx(ours, rel=tolerance)
    # A random sample's, on average.
    expected = np.linalg.norm(z - rng.permutation(z), axis=1).mean() * (1 / 200 - 1 / size)
    assert record(small)["energy_distance_thinning"] == pytest.approx(expected, rel=0.3)


def test_the_tail_ess_of_discrete_variables_agrees_with_arviz(rng):
    z = ar1(rng, 0.5, (4, 4000, 3))
    data = container(
        posterior=dataset(x=np.stack([z[..., 0] > 1, z[..., 1] > 2.3, np.round(z[..., 2])], -1))
    )
    theirs = az.ess(data, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(compact(data, 50)["compaction"]["ess_tail"], theirs, rtol=0.35)
