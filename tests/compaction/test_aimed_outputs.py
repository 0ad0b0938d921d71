"""`compact(funcs=)`, and the balance of real draws on small stored predictions."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom
from shared import clearly_above, container, dataset, decided, gains, group, points, record, rms

from sp_thin import compact, describe, error_ratios, estimate, summary
from sp_thin.compaction import aimed_outputs
from sp_thin.data.streaming import subsample
from sp_thin.methods.reasons import Why
from sp_thin.methods.support import solve


def skewed(x):
    return np.exp(x[..., :3].sum(axis=-1) / 4) + x[..., 3] * x[..., 4] / 2


FUNCS = {"y": lambda draws: skewed(draws["x"].values)}


def normals(rng, p=10, draws=1000):
    return {"x": rng.normal(size=(4, draws, p))}


def tail_means(x):
    """Return the parameters' means in the output's lowest and highest tenths."""
    ordered, tenth = x[np.argsort(skewed(x))], len(x) // 10
    return np.r_[ordered[:tenth, :10].mean(axis=0), ordered[-tenth:, :10].mean(axis=0)]


@pytest.mark.parametrize("kind", ["auto", "support", "draws", "wide", "long"])
def test_the_points_have_the_outputs_quantiles_and_the_parameters_of_its_tails(
    rng, kind, monkeypatch
):
    method = {"wide": "support", "long": "draws"}.get(kind, kind)
    if kind == "wide":
        monkeypatch.setattr(solve, "is_large", lambda *_: True)
        monkeypatch.setattr(solve, "few_axes", lambda *_: None)
    elif kind == "long":
        monkeypatch.setattr(subsample, "KEPT_ROWS", 2000)
    ratios, errors = [], []
    for _ in range(3):
        source = normals(rng, 60 if kind == "wide" else 10)
        small = compact(source, 200, method=method, funcs=FUNCS, random_seed=rng)
        ratios.append(summary(small).loc["y", ["mean", "q5", "q95"]].values)
        x = source["x"].reshape(4000, -1)
        errors.append(np.mean(np.square(tail_means(points(small)) - tail_means(x))))
        assert list(group(small, "posterior").data_vars) == ["x"]
    assert not clearly_above(np.mean(np.array(ratios) ** -2.0, axis=1), 2.5**-2)
    assert not clearly_above(errors, 1 / 20 / 2**2)  # half the error of 20 random draws


def test_funcs_are_no_reason_to_take_real_draws_and_keep_linear_relations(rng):
    source = normals(rng, 6)
    source["total"] = source["x"].sum(axis=2)
    small = compact(source, 200, funcs=FUNCS, random_seed=rng)
    assert record(small)["method"] == "support"
    np.testing.assert_allclose(points(small, "total"), points(small).sum(axis=1), atol=1e-9)
    assert summary(small).drop("y").values.mean() > 3


def test_the_outputs_are_scored_as_error_ratios_scores_them(rng, tmp_path):
    source = normals(rng)
    funcs = FUNCS | {
        "pair": lambda d: d["x"][..., :2] ** 2,
        "one": lambda d: 1 + 0 * d["x"][..., 0],
    }
    compact(source, 100, funcs=funcs, random_seed=rng).to_netcdf(path := tmp_path / "small.nc")
    found, again = summary(path), error_ratios(source, path, funcs=funcs)
    assert list(found.index[10:]) == ["y", "pair[0]", "pair[1]", "one"] == list(again.index[10:])
    np.testing.assert_allclose(found, again, 1e-6)
    assert "for tails, of y, pair, one" in str(describe(path))


def test_the_error_bars_are_true_and_show_the_gain(rng):
    y, errors, mcses = skewed(rng.normal(size=(10**6, 5))), [], []
    truth = [y.mean(), y.std(), *np.quantile(y, [0.05, 0.5, 0.95]), np.mean(y > 2)]
    for _ in range(16):
        small = compact(normals(rng), 200, method="draws", funcs=FUNCS, random_seed=rng)
        found = estimate(small, skewed(points(small)), quantiles=(0.05, 0.5, 0.95), above=2).values
        errors.append(found[0, :6] - truth)
        mcses.append(found[0, 6:12])
    assert np.sum(np.abs(errors) > 2 * np.array(mcses)) <= binom.isf(1e-4, np.size(errors), 0.1)
    assert not clearly_above(-np.mean(np.square(np.divide(errors, mcses)), axis=1), -(2.0**-2))


@pytest.mark.parametrize("is_long", [False, True])
def test_each_draw_is_evaluated_once_and_a_long_run_in_blocks(rng, monkeypatch, is_long):
    sizes = []
    monkeypatch.setattr(subsample, "KEPT_ROWS", 1000 if is_long else 4000)
    monkeypatch.setattr(aimed_outputs, "BLOCK_BYTES", 2**16)

    def counted(draws):
        sizes.append(draws["x"][..., 0].size)
        return skewed(draws["x"].values)

    compact(normals(rng), 50, method="draws", funcs={"y": counted}, random_seed=rng)
    assert sum(sizes) == 4000
    assert (max(sizes) < 1000) == is_long


def test_burn_in_and_weights_apply_to_the_outputs(rng):
    source, weights = normals(rng, 5), rng.gamma(4, size=(4, 1000))
    source["x"][:, :100] = 1e3
    with np.errstate(over="ignore"):
        small = compact(source, 200, funcs=FUNCS, burn_in=100, weights=weights, random_seed=rng)
    assert summary(small).loc["y", "mean"] > 2


@pytest.mark.parametrize(
    "function",
    [
        lambda d: d["x"][..., 0] > 1,
        lambda d: d["x"].values.sum(axis=2).clip(0),
        lambda d: d["x"].values @ np.cos(np.arange(3000.0)).reshape(10, 300),
        lambda d: np.exp(4 * d["x"][..., 0] * d["x"][..., 1]),
        lambda d: 1e200 * d["x"][..., 0].T,
    ],
    ids=["event", "point mass", "300 outputs", "heavy tail", "huge"],
)
@pytest.mark.parametrize("method", ["auto", "draws"])
def test_an_awkward_output_costs_the_parameters_little(rng, function, method):
    source = normals(rng)
    small = compact(source, 200, method=method, funcs={"y": function}, random_seed=rng)
    assert record(small)["method"] == ("support" if method == "auto" else "draws")
    assert (gains(source["x"].reshape(-1, 10), points(small)) > [5, 4, 2]).all()


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda d: d["z"], "raised KeyError"),
        (
            lambda d: d["x"].where(d["x"] > -3),
            "gives NaN or inf at .* of the draws, first at chain",
        ),
        (lambda d: d["x"].where(d["x"][d["x"].dims[2]] > 0), "gives NaN or inf at 4,000"),
        (lambda d: d["x"].mean("draw"), "must return a number or an array for each chain and draw"),
        (lambda d: np.ones(7), "must return a number or an array"),
        (lambda d: d["x"].astype(str), "must return a number or an array"),
    ],
)
def test_a_function_that_fails_is_refused_by_name(rng, function, fault):
    with pytest.raises(ValueError, match=f"funcs: 'bad' {fault}"):
        compact(normals(rng), 50, funcs=FUNCS | {"bad": function})


@pytest.mark.parametrize("funcs", [skewed, {"y": 1}, [skewed], {0: skewed}])
def test_funcs_are_a_dict_of_functions(rng, funcs):
    with pytest.raises(TypeError, match="funcs must map names to functions"):
        compact(normals(rng), 50, funcs=funcs)


@pytest.mark.parametrize("kind", ["noise", "stored values"])
def test_a_function_that_holds_only_at_the_draws_brings_real_draws(rng, kind):
    source, stored = normals(rng, 3), rng.normal(size=(4, 1000))
    funcs = {
        "y": lambda d: rng.normal(d["x"][..., 0]) if kind == "noise" else d["x"][..., 0] + stored
    }
    small, reasons = decided(source, 200, funcs=funcs, random_seed=rng)
    assert (reasons[0].why, reasons[0].names) == (Why.FUNC_FAILS, ["y"])
    assert summary(small).loc["y", "mean"] > 2.5
    with pytest.raises(ValueError, match=r"funcs: 'y' .* Use method='draws'"):
        compact(source, 200, funcs=funcs, method="support")


def with_forecast(rng, cells):
    x = rng.normal(size=(4, 1000, 8))
    y = rng.normal(0.6 * x[..., np.arange(cells) % 8], 0.8)
    return container(posterior=dataset(x=x), predictions=dataset(y=y))


def test_a_small_stored_forecast_gains_with_true_error_bars_and_the_parameters_keep_theirs(rng):
    errors, mcses, losses = [], [], []
    for _ in range(6):
        source = with_forecast(rng, 30)
        small = compact(source, 200, random_seed=rng)
        found = estimate(small, "predictions")
        errors.append(found[["mean", "sd"]].values - [0, 1])
        mcses.append(found[["mcse_mean", "mcse_sd"]].values)
        alone = compact(group(source, "posterior"), 200, method="draws", random_seed=rng)
        losses.append(np.log(summary(alone) / summary(small)).values.mean())
    assert rms(np.array(errors)[..., 0]) < 200**-0.5 / 2
    assert np.sum(np.abs(errors) > 2 * np.array(mcses)) <= binom.isf(1e-4, np.size(errors), 0.1)
    assert rms(mcses) < 1.5 * rms(errors)
    assert not clearly_above(losses, 0.05)
    assert "for tails, of predictions/y; sp_thin.predict" in str(describe(small))


def test_describe_says_that_many_stored_predictions_gain_nothing(rng):
    said = str(describe(compact(with_forecast(rng, 500), 50, random_seed=rng)))
    assert "the noise in predictions/y gains nothing on thinning; sp_thin.predict" in said


def test_predictions_are_balanced_by_label_and_not_if_they_are_dropped(rng):
    source = with_forecast(rng, 5)
    turned = group(source, "predictions").isel(draw=slice(None, None, -1))
    turned = container(posterior=group(source, "posterior"), predictions=turned)
    ours, theirs = (compact(x, 50, random_seed=0) for x in (source, turned))
    xr.testing.assert_equal(group(ours, "predictions"), group(theirs, "predictions"))
    dropped = compact(source, 50, drop="predictions", method="draws", random_seed=0)
    alone = compact(group(source, "posterior"), 50, method="draws", random_seed=0)
    np.testing.assert_array_equal(points(dropped), points(alone))
