"""`estimate(source=)` and `estimate(above=)`, on posteriors whose answers are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, norm
from shared import clearly_above, container, dataset, points, quiet, rms

from sp_thin import compact, estimate
from sp_thin.data.streaming import subsample

LEVELS = np.array([0.05, 0.95])
# The error of these quantiles among n standard normal draws is this over sqrt(n).
UNIT = np.sqrt(LEVELS.prod()) / norm.pdf(norm.ppf(0.05))
QUANTILES, MCSES = ["q5", "q95"], ["mcse_q5", "mcse_q95"]


def directions(rng, p, count):
    """Return (p, count) unit vectors, along each of which a standard normal is one too."""
    mixes = rng.normal(size=(p, count))
    return mixes / np.linalg.norm(mixes, axis=0)


def compacted(rng, p=12, draws=1000, n=200, **options):
    source = {"x": rng.normal(size=(4, draws, p))}
    return source, compact(source, n, random_seed=rng, **options)


def gain(errors, n):
    return UNIT / np.sqrt(n) / rms(errors)


@pytest.mark.parametrize(("n", "least"), [(200, 3.3), (50, 6)])
def test_a_smooth_outputs_quantiles_are_about_as_good_as_the_whole_chains(rng, n, least):
    errors, mcses = [], []
    for _ in range(6):
        source, small = compacted(rng)
        outputs = np.exp(points(small)[:n] @ directions(rng, 12, 20) / 2)
        found = estimate(small, outputs, source=source)
        errors.append(2 * np.log(found[QUANTILES].values) - norm.ppf(LEVELS))
        mcses.append(2 * found[MCSES].values / found[QUANTILES].values)
    assert not clearly_above([rms(error) ** 2 for error in errors], (UNIT / least) ** 2 / n)
    assert np.sum(np.abs(errors) > 2 * np.array(mcses)) <= binom.isf(1e-4, np.size(errors), 0.1)
    assert rms(mcses) < 2 * rms(errors)


def test_the_hdi_and_the_chances_gain_too_and_the_moments_stay(rng):
    source, small = compacted(rng)
    outputs = points(small) @ directions(rng, 12, 60)
    plain, found = (estimate(small, outputs, hdi=0.9, above=1, source=s) for s in (None, source))
    truths = {"hdi_low": norm.ppf(0.05), "hdi_high": norm.ppf(0.95), "p_above_1": norm.sf(1)}
    for name, truth in truths.items():
        assert rms(found[name] - truth) < min(
            rms(plain[name] - truth), 1.5 * rms(found[f"mcse_{name}"])
        )
    kept = ["mean", "sd", "mcse_mean", "mcse_sd", "ess"]
    pd.testing.assert_frame_equal(found[kept], plain[kept])


@pytest.mark.parametrize("kind", ["noise", "noisy", "count", "event", "repeated", "constant"])
def test_an_output_that_cannot_be_learnt_loses_nothing(rng, kind):
    source, small = compacted(rng)
    signal, noise = points(small) @ directions(rng, 12, 150), rng.normal(size=(200, 150))
    outputs = {
        "noise": noise,
        "noisy": (signal + noise) / np.sqrt(2),
        "count": np.round(signal),
        "event": signal > 0,
        "repeated": dataset(y=np.stack([signal, signal + noise])).assign_coords(chain=[0, 1]),
        "constant": 1 + 0 * signal,
    }[kind]
    plain, found = (estimate(small, outputs, source=given) for given in (None, source))
    if kind in ("noise", "noisy"):
        ours, theirs = (np.square(x[QUANTILES].values - norm.ppf(LEVELS)) for x in (found, plain))
        assert not clearly_above((ours - theirs).ravel(), 0)
    else:
        pd.testing.assert_frame_equal(found, plain)


def test_estimates_keep_to_the_values_that_were_computed(rng):
    source, small = compacted(rng, 3)
    outputs = np.c_[np.square(points(small)[:, 0]), points(small).sum(axis=1).clip(0, 2)]
    found = estimate(small, outputs, hdi=0.94, above=(-1e-9, 2), source=source)
    ends = found[[*QUANTILES, "hdi_low", "hdi_high"]].values
    assert (outputs.min(axis=0) <= ends.T).all()
    assert (outputs.max(axis=0) >= ends.T).all()
    assert (found["p_above_-1e-09"] == 1).all()
    assert found["p_above_2"].iloc[1] == 0


@pytest.mark.parametrize("kind", ["burn_in", "weights", "long", "file", "units", "real draws"])
def test_the_source_is_read_as_compact_read_it(rng, kind, tmp_path, monkeypatch):
    x, more, options = rng.normal(size=(4, 2500, 6)), {}, {}
    if kind == "burn_in":
        x[:, :500] += 3
        options = {"burn_in": 500}
    elif kind == "weights":
        x *= 1.2
        more, options = {"lw": np.square(x).sum(axis=2) * (1.2**-2 - 1) / 2}, {"log_weights": "lw"}
    elif kind == "long":
        monkeypatch.setattr(subsample, "KEPT_ROWS", 5000)
    elif kind == "real draws":
        options = {"method": "draws"}
    source = container(posterior=dataset(x=x, **more))
    small = compact(source, 100, random_seed=rng, **options)
    outputs = points(small) @ directions(rng, 6, 40)
    if kind == "file":
        source.to_netcdf(tmp_path / "all.nc")
        small.to_netcdf(tmp_path / "small.nc")
        source, small = tmp_path / "all.nc", tmp_path / "small.nc"
    elif kind == "units":
        small["posterior"]["x"] = 5 - 3 * small["posterior"]["x"]
    found = estimate(small, outputs, source=source)
    errors = found[QUANTILES].values - norm.ppf(LEVELS)
    assert gain(errors, 100) > 4  # 5,000 draws give 7, and the points alone under 2.5
    assert rms(errors) < 1.7 * rms(found[MCSES].values)


def test_the_gain_of_gradients_is_kept(rng):
    plain, tilted, mcses = [], [], []
    for _ in range(4):
        source, small = compacted(rng, 6)
        x, mixes = source["x"], directions(rng, 6, 30)
        with_lp = container(posterior=dataset(x=x), sample_stats=dataset(lp=-np.vecdot(x, x) / 2))
        better = compact(with_lp, 200, gradients=(x, -x), random_seed=rng)
        for result, errors in (small, plain), (better, tilted):
            found = estimate(result, points(result) @ mixes, source=source)
            errors.append(found[QUANTILES].values - norm.ppf(LEVELS))
        mcses.append(found[MCSES].values)
        with pytest.raises(ValueError, match="is not what this result was made from"):
            estimate(better, source={"x": rng.normal(size=x.shape)})
    assert rms(tilted) < min(0.9 * rms(plain), 1.2 * rms(mcses))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("another run", "its draws of .* have another mean"),
        ("thinned", "source has 2,000 draws, and the result was made from 4,000"),
        ("the result", "source has 200 draws"),
        ("no record", "needs the result's record"),
        ("unnamed weights", "give compact its name"),
        ("compacted again", "Compact the first source itself"),
        ("unmeasured", "have another mean"),
    ],
)
def test_a_source_that_is_not_the_results_is_refused(rng, kind, message):
    options = {
        "no record": {"record": False},
        "unnamed weights": {"weights": rng.uniform(1, 2, 4000)},
        "unmeasured": {"diagnostics": False},
    }
    source, small = compacted(rng, 3, **options.get(kind, {}))
    small = compact(small, 50) if kind == "compacted again" else small
    others = {
        "another run": {"x": rng.normal(size=(4, 1000, 3))},
        "thinned": {"x": source["x"][:, ::2]},
        "the result": small,
        "unmeasured": {"x": source["x"] + 1},
    }
    with quiet(), pytest.raises(ValueError, match=message):
        estimate(small, source=others.get(kind, source))


def test_a_source_that_was_saved_with_six_digits_is_still_the_results(rng, tmp_path):
    source = dataset(a=rng.normal(1000, 1, (4, 1000)), b=rng.normal(size=(4, 1000)))
    source.to_dataframe().to_csv(tmp_path / "draws.csv", float_format="%.6g")
    small = compact(source, 100, random_seed=rng)
    outputs = points(small, "a") + points(small, "b")
    exact, rounded = (estimate(small, outputs, source=s) for s in (source, tmp_path / "draws.csv"))
    assert (
        np.abs(rounded[QUANTILES].values - exact[QUANTILES].values) < exact[MCSES].values / 2
    ).all()


def test_a_chance_is_the_share_of_points_strictly_above(rng):
    source = {
        "k": rng.poisson(2, (4, 1000)),
        "x": rng.normal(size=(4, 1000)),
        "c": np.ones((4, 1000)),
    }
    small = compact(source, 200, random_seed=rng)
    found = estimate(small, above=(0, 2.5), hdi=0.9, quantiles=[0.5])
    names = ["mean", "sd", "q50", "hdi_low", "hdi_high", "p_above_0", "p_above_2.5"]
    assert list(found) == [*names, *(f"mcse_{name}" for name in names), "ess"]
    for name in source:
        assert found.loc[name, "p_above_0"] == np.mean(points(small, name) > 0)
    assert found.loc["c", "mcse_p_above_0"] == 0


@pytest.mark.parametrize("chance", [0.002, 0.011, 0.03, 0.3])
@pytest.mark.parametrize("has_source", [False, True])
def test_a_chance_has_a_true_error_bar_even_if_no_point_shows_it(rng, chance, has_source):
    source, small = compacted(rng, 25)
    outputs = points(small) @ directions(rng, 25, 150)
    found = estimate(
        small, outputs, above=norm.isf(chance), quantiles=(), source=source if has_source else None
    )
    _, _, estimates, _, _, mcses, _ = found.values.T
    assert np.sum(np.abs(estimates - chance) > 2 * mcses) <= binom.isf(1e-4, 150, 0.1)


@pytest.mark.parametrize("above", [np.nan, "high", (1, 1), (1.0000001, 1.0000002), np.inf])
def test_thresholds_that_name_no_column_of_their_own_are_refused(rng, above):
    with pytest.raises(ValueError, match="above must be finite thresholds"):
        estimate(compacted(rng, 1, 100, 20)[1], above=above)


@pytest.mark.parametrize("used", [3, 200])
def test_a_fit_that_chose_among_many_parameters_is_not_overrated(rng, used):
    source, small = compacted(rng, 600, 500, 100)
    signal = np.array(
        [points(small)[:, rng.choice(600, used, replace=False)].sum(1) for _ in range(60)]
    )
    outputs = (signal.T / used**0.5 + 0.6 * rng.normal(size=(100, 60))) / np.hypot(1, 0.6)
    plain, found = (estimate(small, outputs, source=given) for given in (None, source))
    ours, theirs = (np.square(x[QUANTILES].values - norm.ppf(LEVELS)) for x in (found, plain))
    assert not clearly_above((ours - theirs).ravel(), 0)


def test_a_cell_without_numbers_has_no_chance(rng):
    small = compacted(rng, 2, 200, 50)[1]
    found = estimate(small, points(small) * [1, np.nan], above=0)
    assert found["p_above_0"].isna().tolist() == [False, True]
