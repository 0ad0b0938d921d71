import warnings

import numpy as np
import pytest
import xarray as xr
from shared import ar1, clearly_above, container, dataset, group, groups, points, quiet, record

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
    weights, logs = np.exp(log_volume - radius**2 / 2), []
    for _ in range(4):
        x = rng.normal(size=(7000, 3))
        x *= (radius / np.linalg.norm(x, axis=1))[:, None]
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # no R-hat alarm, and no overflow from the tiny weights
            options = {"method": method, "calibrate": calibrate, "random_seed": rng}
            small = compact({"x": x[None]}, 100, weights=weights, **options)
        assert record(small)["rows"] == "unordered"
        assert small["compaction"]["r_hat"].isnull().all()
        logs += list(np.log(summary(small)["sd"]))
    assert not clearly_above(-np.array(logs), -np.log(2.5))
    assert clearly_above(logs, 0)  # the control: thinning's own ratio is 1


def test_reweighted_chains_are_still_chains(rng):
    x = ar1(rng, 0.9, (2, 2000)) + np.array([[0], [1.5]])
    with pytest.warns(SpThinWarning, match="R-hat"):
        assert record(compact({"x": x}, 50, log_weights=x))["rows"] == "chains"


def stacked_forms(rng, grid):
    stacked = grid.stack(sample=("chain", "draw"))
    shuffled = stacked.isel(sample=rng.permutation(stacked.sizes["sample"]))
    return {
        "draw first": grid.stack(sample=("draw", "chain")),
        "shuffled": shuffled,
        "some draws": shuffled.isel(sample=slice(1500)),
        "as saved": shuffled.reset_index("sample"),
    }


@pytest.mark.parametrize("given", ["flat", "labelled", "reordered", "grid", "series", "named"])
@pytest.mark.parametrize("form", ["draw first", "shuffled", "some draws", "as saved"])
def test_weights_stay_with_their_rows_along_a_stacked_dim(rng, form, given):
    grid = dataset(x=rng.normal(size=(4, 500)))
    data = stacked_forms(rng, grid)[form]
    by_draw = np.exp(data["x"])
    weights = {
        "flat": by_draw.values,
        "labelled": by_draw,
        "reordered": by_draw.isel(sample=slice(None, None, -1)),
        "grid": np.exp(grid["x"]),
        "series": np.exp(grid["x"]).to_series().iloc[::-1],
        "named": "w",
    }[given]
    stats = by_draw.isel(sample=slice(None, None, -1)).to_dataset(name="w")
    tree = xr.DataTree.from_dict({"posterior": data, "sample_stats": stats})
    small = compact(tree, 40, weights=weights, method="support", diagnostics=False)
    assert points(small).mean() == pytest.approx(np.average(data["x"], weights=by_draw))


@pytest.mark.parametrize("order", ["interleaved", "shuffled", "unequal"])
@pytest.mark.parametrize("burn_in", [None, 100])
def test_flat_weights_follow_a_tables_own_rows(rng, tmp_path, order, burn_in):
    table = dataset(x=rng.normal(size=(4, 500))).to_dataframe().reset_index()
    table = table.sort_values("draw") if order == "interleaved" else table.sample(frac=1)
    table = table[50 * (order == "unequal") :]
    table.to_csv(path := tmp_path / "flat.csv", index=False)
    with quiet():
        small = compact(
            path, 40, weights=np.exp(table["x"].values), burn_in=burn_in, method="support"
        )
    x = table["x"][table.groupby("chain")["draw"].rank() > (burn_in or 0)]
    assert points(small).mean() == pytest.approx(np.average(x, weights=np.exp(x)))


def test_flat_weights_for_transposed_draws_are_refused(rng):
    data = dataset(x=rng.normal(size=(2, 200))).transpose()
    weights = 1.0 * (data["x"] > 0)
    with pytest.raises(ValueError, match=r"either order.*DataArray"):
        compact(data, 20, weights=weights.values.ravel())
    assert (compact(data, 20, weights=weights, random_seed=rng).posterior["x"] > 0).all()


TIME = np.linspace(0, 1, 1000)
TRENDS = {
    "zero on burn-in": lambda x: (TIME > 0.3) + 0 * x,
    "by value": lambda x: np.exp(0.6 * x),
    "ramp": lambda x: np.exp(8 * TIME) + 0 * x,
    "bump": lambda x: np.exp(-25 * (TIME - 0.6) ** 2) + 0 * x,
}


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize("rho", [0, 0.95])
@pytest.mark.parametrize("trend", TRENDS)
def test_no_trend_in_the_weights_turns_r_hat_off(rng, trend, rho, chains):
    x = ar1(rng, rho, (chains, 1000)) + 12 * TIME
    options = {"weights": TRENDS[trend](x), "method": "support"}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        small = compact({"x": x}, 40, **options)
    assert record(small)["rows"] == "chains"
    assert any("R-hat" in str(warning.message) for warning in caught)
    with quiet(), pytest.raises(ValueError, match="more than all the draws are worth"):
        compact({"x": x}, ess=500, **options)


def test_far_draws_of_no_weight_raise_no_alarm(rng):
    x = rng.normal(size=(4, 1000)) + 50 * (TIME < 0.3)
    small = compact({"x": x}, 40, weights=TRENDS["zero on burn-in"](x))
    assert small["compaction"]["r_hat"] < 1.02


def test_nested_samples_of_a_ring_whose_spread_hardly_shrinks_are_unordered(rng):
    widths = 1.9 * np.exp(-np.cumsum(rng.exponential(size=3000)) / 400)
    radius, angle = 2 + widths * rng.choice([-1, 1], 3000), rng.uniform(0, 2 * np.pi, 3000)
    x = radius[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    logs = -np.square(widths / 0.1) / 2 - np.arange(3000) / 400
    assert record(compact({"x": x[None]}, 50, log_weights=logs))["rows"] == "unordered"
