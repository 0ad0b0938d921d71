"""Error bars against a posterior whose answers are known: standard normal, from slow chains."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from shared import ar1, az, clearly_above, container, dataset, group, points, quiet

from sp_thin import SpThinWarning, compact, estimate

FIXTURES = Path(__file__).parents[1] / "fixtures"
P, RUNS = 6, 24


@pytest.fixture(scope="module")
def small():
    x = np.random.default_rng(0).normal(size=(4, 500, 3))
    return compact(dataset(x=x).assign_coords(x_0=list("abc")), 100, random_seed=0)


def outputs_at(x, rng):
    """Return smooth outputs, probabilities and noisy draws, and each one's mean and sd."""
    mixed = x + np.roll(x, 1, axis=1)
    y = np.hstack([np.sin(mixed / 2), mixed > 1, 0.3 * x + rng.normal(size=x.shape)])
    share = norm.sf(0.5**0.5)
    sds = [np.sqrt((1 - np.exp(-1)) / 2), np.sqrt(share * (1 - share)), np.sqrt(1.09)]
    return y, np.repeat([0, share, 0], P), np.repeat(sds, P)


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(
    ("method", "rows"), [("support", slice(None)), ("draws", slice(None)), ("support", slice(60))]
)
def test_the_mcse_is_the_size_of_the_error(rng, method, rows):
    errors, reported, naive = [], [], []
    for _ in range(RUNS):
        small = compact({"x": ar1(rng, 0.3, (4, 1000, P))}, 150, method=method, random_seed=rng)
        y, mean, sd = outputs_at(points(small)[rows], rng)
        table = estimate(small, y)
        errors.append(np.square([table["mean"] - mean, table["sd"] - sd]))
        reported.append(np.square([table["mcse_mean"], table["mcse_sd"]]))
        naive.append([sd**2 / len(y), sd**2 / 2000])
    errors, reported, naive = (
        np.reshape(by_run, (RUNS, 2, 3, P)).mean(axis=3) for by_run in (errors, reported, naive)
    )
    assert not clearly_above(0.85**2 * errors - reported, 0).any()
    assert not clearly_above(reported - 1.6**2 * errors, 0).any()
    # The controls: the points as independent draws, and as worth a fixed number of them.
    assert clearly_above(naive[:, 0, 0] - 1.6**2 * errors[:, 0, 0], 0)
    assert clearly_above(0.85**2 * errors[:, 0, 2] - naive[:, 1, 2], 0)


def test_the_posteriors_own_quantiles_are_covered(rng):
    levels, scores = (0.05, 0.3, 0.5), []
    for _ in range(RUNS):
        small = compact({"x": ar1(rng, 0.5, (4, 1000, P))}, 100, random_seed=rng)
        table = estimate(small, quantiles=levels)
        errors = table[["q5", "q30", "q50"]].values - norm.ppf(levels)
        scores.append(np.square(errors / table[["mcse_q5", "mcse_q30", "mcse_q50"]].values).mean(0))
    assert not clearly_above(scores, 1.2).any()
    assert not clearly_above(-np.array(scores), -0.45).any()


def test_the_sources_error_follows_the_slow_parameter(rng):
    draws = {"slow": ar1(rng, 0.9, (4, 4000)), "fast": rng.normal(size=(4, 4000, 3))}
    small = compact(draws, 200, random_seed=rng)
    y = {"slow": np.tanh(points(small, "slow")), "fast": np.tanh(points(small, "fast")[:, 0])}
    ess = estimate(small, y)["ess"]
    assert 16_000 / 19 / 2.5 < ess["slow"] < 16_000 / 19 * 1.5  # (1 + rho) / (1 - rho) = 19
    assert ess["fast"] > 3 * ess["slow"]


def test_outputs_of_one_or_two_among_more_parameters_than_points_keep_their_gain(rng):
    """The fits on all the columns alone give each an ESS of about 300."""
    small = compact({"x": rng.normal(size=(4, 1000, 200))}, 100, method="support", random_seed=rng)
    x, other = points(small), np.roll(points(small), 1, axis=1)
    outputs = x - other, x > 0, x**2 + other, rng.normal(size=x.shape)
    with quiet():
        *gains, noise = (estimate(small, y)["ess"].median() for y in outputs)
    assert min(gains) > 600
    assert noise < 150


def test_a_rare_event_has_no_tail_beyond_itself(rng):
    """Taken for a tail that goes on, its ESS would be below n."""
    small = compact({"x": rng.normal(size=(4, 1000, 8))}, 200, method="support", random_seed=rng)
    assert estimate(small, points(small) > 2)["ess"].median() > 400


def test_every_form_of_the_same_outputs_gives_the_same_table(small, tmp_path, rng):
    y, order = np.tanh(points(small)), rng.permutation(100)
    labelled = xr.DataArray(y, {"draw": range(100)}, ["draw", "y_dim_0"], "y")
    expected = estimate(small, {"y": y})
    assert expected.index.tolist() == ["y[0]", "y[1]", "y[2]"]
    assert list(expected)[4:] == ["mcse_mean", "mcse_sd", "mcse_q5", "mcse_q95", "ess"]
    np.testing.assert_allclose(expected[["mean", "sd"]].T, [y.mean(axis=0), y.std(axis=0)])
    predictive = labelled.expand_dims(chain=[0]).to_dataset()
    groups = {name: group(small, name) for name in ("posterior", "compaction")}
    container(**groups, predictions=predictive).to_netcdf(tmp_path / "small.nc")
    for result, given in [
        (small, y.tolist()),
        (small, labelled.isel(draw=order).T),
        (small, pd.DataFrame(y).iloc[order]),
        (small, predictive.stack(sample=("chain", "draw"))),
        (small, container(posterior_predictive=predictive)),
        (tmp_path / "small.nc", "predictions"),
    ]:
        np.testing.assert_allclose(estimate(result, given), expected, 1e-4)


def test_without_outputs_it_summarizes_the_posterior_with_the_sources_errors(small):
    table = estimate(small)
    assert table.index.tolist() == ["x[a]", "x[b]", "x[c]"]
    for name in ("mcse_mean", "mcse_sd", "mcse_q5"):
        assert (table[name] >= group(small, "compaction")[name].values).all()
        np.testing.assert_allclose(table[name], group(small, "compaction")[name], 0.15)


@pytest.mark.parametrize(
    "chosen",
    [
        {"var_names": "mu"},
        {"var_names": ["tau", "mu"]},
        {"var_names": "~theta"},
        {"var_names": ["t"], "filter_vars": "like"},
        {"var_names": ["~^t"], "filter_vars": "regex"},
    ],
)
def test_it_lists_the_variables_that_az_summary_does(rng, chosen):
    mu, theta, tau = rng.normal(size=(3, 2, 300, 2))
    small = compact({"mu": mu[..., 0], "theta": theta, "tau": tau[..., 0]}, 50, random_seed=rng)
    labels = az.summary(small, kind="stats", **chosen).index.tolist()
    for outputs in None, group(small, "posterior"):
        table = estimate(small, outputs, **chosen)
        pd.testing.assert_frame_equal(table, estimate(small, outputs).loc[labels], rtol=1e-3)


def test_a_variable_that_is_not_chosen_is_not_refused_and_a_wrong_name_is(small):
    outputs = {"fine": points(small)[:, 0], "failed": np.r_[np.nan, np.ones(99)]}
    assert estimate(small, outputs, var_names="~failed").index.tolist() == ["fine"]
    with pytest.raises(ValueError, match=r"no variable matches 'fin'.*'fine', 'failed'"):
        estimate(small, outputs, var_names="fin")


def test_only_the_first_points_keep_their_gain(small):
    y = xr.DataArray(points(small)[:, 0], {"draw": range(100)}, name="y")
    first, others = (estimate(small, y[rows]).iloc[0] for rows in (slice(50), slice(50, None)))
    assert first["ess"] > 200
    assert 40 < others["ess"] <= 50
    assert estimate(small.isel(draw=slice(50)), y.values[:50])["ess"].item() > 200
    assert estimate(small.isel(draw=slice(0, None, 2)))["ess"].max() <= 50


def test_repeated_runs_reduce_the_simulated_noise(small, rng):
    y = 0.3 * points(small)[:, :1] + rng.normal(size=(16, 100, 40))
    one, all_ = (
        estimate(small, xr.DataArray(runs, dims=["chain", "draw", "x"])) for runs in (y[:1], y)
    )
    assert all_["mcse_mean"].mean() == pytest.approx(np.sqrt(1 / 1600 + 0.09 / 2000), 0.2)
    assert one["mcse_mean"].mean() == pytest.approx(0.1, 0.1)
    assert all_["sd"].mean() == pytest.approx(1.09**0.5, 0.02)


def test_a_constant_has_no_error_and_a_missing_cell_stays_missing(small):
    table = estimate(small, np.column_stack([np.full(100, 0.1), np.full(100, np.nan)]))
    assert table.iloc[0, :8].tolist() == [0.1, 0, 0.1, 0.1, 0, 0, 0, 0]
    assert table.iloc[1].isna().all()


def test_the_errors_scale_with_the_units(small):
    y = np.tanh(points(small))
    np.testing.assert_allclose(
        estimate(small, 1e200 * y).iloc[:, :8] / 1e200, estimate(small, y).iloc[:, :8], 1e-3
    )


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (np.ones(101), "101 rows.*only 100 points"),
        (np.ones(5), "too few"),
        (np.ones((1, 100)), "first axis"),
        ({"cost": np.where(np.arange(100) == 7, np.nan, 1)}, "'cost' is NaN or inf at draw '7'"),
        ([1.0] * 99 + [None], "NaN or inf at draw '99'"),
        (["1.5"] * 100, "text"),
        (xr.DataArray(np.ones(100), {"draw": range(1, 101)}), "draw labels"),
        (xr.DataArray(np.ones(100), dims="run"), "needs a dim 'draw'"),
        ("predictions", "no group 'predictions'"),
        ({}, "nothing"),
    ],
)
def test_bad_outputs_are_refused_with_the_cause(small, outputs, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate(small, outputs)


def test_nested_tuples_are_split_into_their_slots(small, rng):
    a, b = rng.normal(size=100), rng.normal(size=(100, 2))
    cells = np.fromiter(((one, (two,)) for one, two in zip(a, b, strict=True)), object)
    expected = estimate(small, {"t:1": a, "t:2:1": b})
    pd.testing.assert_frame_equal(estimate(small, {"t": cells}), expected)


@pytest.mark.parametrize("switch", ["diagnostics", "record"])
def test_it_says_what_it_leaves_out(rng, switch):
    small = compact({"x": rng.normal(size=(4, 500))}, 50, **{switch: False})
    with pytest.warns(SpThinWarning, match="leaves out the source's own error"):
        assert np.isfinite(estimate(small, np.exp(points(small))).values).all()


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("*/*.nc")), ids=lambda p: p.parent.name + p.stem
)
def test_it_works_on_the_files_of_each_release(path):
    table = estimate(path)
    with xr.open_datatree(path) as saved:
        source, n = saved["compaction"]["mcse_mean"].values, saved["posterior"].sizes["draw"]
    assert (source <= table["mcse_mean"]).all()
    assert (table["ess"] > n).all()
