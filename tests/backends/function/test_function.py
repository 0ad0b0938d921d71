"""`predict` with a simulator that is a plain function."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats
from shared import clearly_above, group, points
from studies.simulators import of_simulator

from sp_thin import compact, estimate, predict

N = 100


@pytest.fixture
def small(rng):
    draws = {"mu": rng.normal(2, 0.05, (4, 500)), "b": rng.normal(size=(4, 500, 3))}
    return compact(draws, N, random_seed=rng)


def counts(draws, noise, treated=(0, 0, 0)):
    rate = np.exp(draws["mu"].values[:, None] + 0.5 * np.array(treated))
    first = stats.poisson.ppf(noise(rate), rate)
    return {"first": first, "second": stats.poisson.ppf(noise(first), first + 1)}


def predicted(*arguments, **options):
    return group(predict(*arguments, **options), "posterior_predictive")


def test_each_row_is_a_draw_and_the_gain_shows_in_the_error_bars(small, rng):
    found = predicted(small, counts, random_seed=rng)
    assert (found["first"].shape, found.attrs) == ((1, N, 3), {})
    table, mean = estimate(small, found["first"]), np.exp(2 + 0.05**2 / 2)
    assert (np.abs(table["mean"] - mean) < 4 * table["mcse_mean"]).all()
    assert table["ess"].min() > 10 * N


def test_the_kth_call_has_the_same_uniforms_in_every_scenario(small, rng):
    scenarios = {"none": None, "one": {"treated": (1, 0, 0)}}
    funcs = {"effect": lambda d: d["second"].diff("scenario").sum(["scenario", "second_dim_0"])}
    found = predicted(small, counts, scenarios=scenarios, funcs=funcs, random_seed=rng)
    change = found["second"].diff("scenario").values[0, :, 0]
    assert (change[:, 0] >= 0).all()
    assert not change[:, 1:].any()
    assert estimate(small, found).loc["effect", "ess"] > 3 * N


def test_it_is_called_as_often_as_the_manual_says(small):
    calls = []
    predict(small, lambda draws, noise: calls.append(1) or counts(draws, noise))
    assert len(calls) == 46


def test_labels_are_kept_and_chains_are_the_points_in_turn(rng):
    def simulate(draws, noise, x):
        mean = (x * draws["mu"]).transpose("site", "draw")
        return {"y": mean + 1e-9 * special.ndtri(noise(mean)), "unwanted": draws["mu"]}

    mu, x = rng.normal(size=(2, 30)), xr.DataArray([1.0, 2.0], {"site": ["a", "b"]})
    found = predict({"mu": mu}, simulate, data={"x": x}, var_names="y", predictions=True)
    found = group(found, "predictions")
    assert (list(found), found["y"].dims) == (["y"], ("chain", "draw", "site"))
    np.testing.assert_allclose(found["y"].sel(site="b"), 2 * mu, atol=1e-7)


def test_what_it_changes_in_place_is_its_own(small):
    def simulate(draws, noise, state):
        draws["mu"] += 1
        state += 1
        return {"y": draws["mu"].values + state[0] + 0 * noise(draws["mu"].values)}

    before = points(small, "mu").copy()
    found = predicted(small, simulate, data={"state": np.zeros(1)})
    np.testing.assert_allclose(found["y"][0], before + 2)
    np.testing.assert_array_equal(points(small, "mu"), before)


def test_whole_numbers_in_one_scenario_do_not_round_another(small):
    scenarios = {"whole": {"x": 1}, "half": {"x": 0.5}}
    found = predicted(small, lambda draws, noise, x: {"y": np.full(N, x)}, scenarios=scenarios)
    assert found["y"].values[0, 0].tolist() == [1, 0.5]


def test_noise_of_its_own_is_named_and_is_refused_in_scenarios(small, rng):
    def simulate(draws, noise, shift=0):
        return {"own": rng.normal(shift, 1, (N, 30)), "spread": noise(draws["mu"])}

    found = predicted(small, simulate)
    assert found.attrs == {"sp_thin_ordinary_noise": '["own"]'}
    # One cell's ESS is uncertain by a third, and so the median of 30 by under a tenth.
    assert 0.6 * N < estimate(small, found["own"])["ess"].median() < 1.4 * N
    scenarios = {"a": None, "b": {"shift": 1}}
    with pytest.raises(ValueError, match="cannot share the noise of 'own'"):
        predict(small, simulate, scenarios=scenarios)
    assert list(predicted(small, simulate, scenarios=scenarios, var_names="spread")) == ["spread"]


def sized(draws, noise, size=2):
    return {"y": noise(np.zeros((N, size))).sum(axis=1)}


@pytest.mark.parametrize(
    ("simulate", "options", "message"),
    [
        (lambda: None, {}, r"simulate\(draws, noise"),
        (counts, {"data": {"treatde": 1}}, "treatde"),
        (counts, {"var_names": "third"}, "returns only 'first', 'second'"),
        (lambda draws, noise: np.zeros(N), {}, "must return a dict"),
        (lambda draws, noise: {"y": np.zeros((5, N))}, {}, "on its first axis"),
        (lambda draws, noise: {"y": draws["mu"][::-1]}, {}, "in their order"),
        (lambda draws, noise: {"y": noise(np.zeros(3))}, {}, "a row for each of the 100"),
        (partial(sized), {"scenarios": {"a": None, "b": {"size": 3}}}, "Make the same calls"),
    ],
)
def test_a_misuse_is_refused_with_its_remedy(small, simulate, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        predict(small, simulate, **options)


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("name", ["regression", "with own noise"])
def test_the_error_bars_are_true_and_not_far_too_large(name, rng):
    found = [[*of_simulator(name, 5, seed)] for seed in rng.integers(2**30, size=4)]
    for kind in "means", "sds", "limits":
        covered, reported = (
            np.array([[row[f"{what} {kind}"] for row in rows] for rows in found]).mean(axis=1)
            for what in ("covered", "reported")
        )
        assert not clearly_above(1 - covered, 0.1)
        assert not clearly_above(reported, 2)
