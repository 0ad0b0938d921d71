"""What must hold of an MCSE for any output, and its coverage in the tails."""

import numpy as np
import pytest
from scipy.stats import genpareto, norm
from shared import ar1, clearly_above, points, quiet

from sp_thin import SpThinWarning, compact, estimate
from sp_thin.estimation.tail_error import upper_tail

LEVELS = (0.01, 0.05, 0.3, 0.7, 0.95, 0.99)


@pytest.fixture(scope="module", params=["support", "draws"])
def small(request):
    x = np.random.default_rng(1).normal(size=(4, 1000, 4))
    return compact({"x": x}, 100, method=request.param, random_seed=0)


def random_outputs(x, rng):
    u = x @ rng.normal(size=(x.shape[1], 5)) / 2
    kinds = [u, np.exp(u), np.tanh(u), np.maximum(u - 1, 0), u > 1.2, np.round(u), 1 / (4.5 + u)]
    y = np.hstack([*kinds, u + rng.normal(size=u.shape), rng.standard_cauchy(u.shape)])
    return y[:, y.std(axis=0) > 0]


def errors(small, y):
    with quiet():
        return estimate(small, y, quantiles=LEVELS).filter(like="mcse").values


def test_it_follows_the_outputs_units_and_sign(small, rng):
    y = random_outputs(points(small), rng)
    plain = errors(small, y)
    # In other units a rare count cannot be told from a tail of two points, which has no MCSE.
    scaled = errors(small, 1e3 * y - 40) / 1e3
    assert np.isnan(scaled).mean() < np.isnan(plain).mean() + 0.05
    np.testing.assert_allclose(np.where(np.isnan(scaled), plain, scaled), plain, 0.02)
    np.testing.assert_allclose(errors(small, -y), np.c_[plain[:, :2], plain[:, :1:-1]], 0.02)


def test_it_follows_a_parameters_units(small, rng):
    y, other, units = random_outputs(points(small), rng), small.copy(), np.array([1, -50, 1e-3, 2])
    other["posterior"]["x"] = other["posterior"]["x"] * units + 3
    np.testing.assert_allclose(errors(other, y), errors(small, y), 0.02)
    before, after = errors(small, None).copy(), errors(other, None) / np.abs(units)[:, None]
    before[1, 2:] = before[1, :1:-1].copy()
    np.testing.assert_allclose(after, before, 0.02)


def test_it_is_never_zero_and_never_far_above_that_of_random_draws(small, rng):
    y = random_outputs(points(small), rng)
    found = errors(small, y)
    assert np.isfinite(found[:15]).mean() > 0.95  # of the linear, log-normal and bounded outputs
    assert not (found <= 0).any()
    assert not (found[:, 0] > 2.1 * y.std(axis=0) * np.sqrt(1 / 100 + 1 / 4000)).any()


UNUSED = {
    "heavy-tailed": (lambda rng, shape: rng.lognormal(0, 8, shape), 1.25),
    "autocorrelated": (lambda rng, shape: ar1(rng, 0.9, shape), 1.25),
    "unmixed": (lambda rng, shape: rng.normal(size=shape).cumsum(axis=1), 1.75),
}


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("kind", UNUSED)
def test_a_column_that_the_output_does_not_use_raises_it_no_more_than_the_manual_says(rng, kind):
    (make, limit), logs = UNUSED[kind], []
    for _ in range(12):
        x, shape = rng.normal(size=(4, 500, 12)), (4, 500)
        with quiet():
            both = [
                compact({"x": x, "odd": shaped}, 100, method="draws", random_seed=rng)
                for shaped in (make(rng, shape), rng.normal(size=shape))
            ]
        one, other = (errors(drawn, np.tanh(points(drawn)))[:, 0] for drawn in both)
        logs.append(np.log(one / other).mean())
    logs = np.array(logs)
    assert not clearly_above(logs, np.log(limit))
    assert not clearly_above(-logs, 0), "it must never lower the MCSE"
    assert clearly_above(logs + np.log(1.5), np.log(limit)), "half as much again must show"


@pytest.mark.parametrize("method", ["support", "draws"])
def test_two_mcses_cover_skewed_outputs_and_rare_events(rng, method):
    chance, sigma, missed = norm.sf(2.4), 0.8, []
    mean = np.repeat([np.exp(sigma**2 / 2), chance], 6)
    sd = np.repeat([mean[0] * np.sqrt(np.expm1(sigma**2)), np.sqrt(chance * (1 - chance))], 6)
    for _ in range(12):
        small = compact({"x": rng.normal(size=(4, 1000, 6))}, 200, method=method, random_seed=rng)
        with quiet():
            found = estimate(small, {"y": np.exp(sigma * points(small)), "e": points(small) > 2.4})
        off = np.abs(found[["mean", "sd"]].values - np.c_[mean, sd])
        assert found["mcse_mean"].notna().mean() > 0.8
        missed.append((off > 2 * found[["mcse_mean", "mcse_sd"]].values).mean(axis=0))
    assert not clearly_above(missed, [0.08, 0.13]).any()


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_the_fit_finds_a_pareto_tails_shape(rng, shape):
    tail = upper_tail(np.sort(genpareto.rvs(shape, size=(50, 20_000), random_state=rng), axis=1))
    assert tail.shape.mean() == pytest.approx(
        shape, abs=4 / np.sqrt(50 * tail.exceedances[0]) + 0.01
    )


def test_one_warning_names_the_outputs_and_following_it_ends_it(rng):
    data = {"x": rng.normal(size=(4, 5000, 2)), "fixed": np.zeros((4, 5000))}

    def outputs(small):
        x = points(small)[:, 0]
        return {"fine": np.tanh(x), "loss": np.maximum(x - 2.5, 0), "fails": x > 9}

    small = compact(data, 50, random_seed=rng)
    with pytest.warns(
        SpThinWarning, match="'loss': (0 at every|a tail of only).*500 points"
    ) as said:
        table = estimate(small, outputs(small) | {"fixed": points(small, "fixed")})
    assert len(said) == 1
    assert not any(name in str(said[0].message) for name in ("fine", "fails", "fixed"))
    assert table.loc["fails", "mcse_mean"] == pytest.approx(1.5 / 50)
    assert table.loc["loss", ["mcse_mean", "mcse_sd", "ess"]].isna().all()
    assert table.drop(index="loss").filter(like="mcse").notna().all(axis=None)
    with pytest.warns(SpThinWarning, match="'x.0.', 'x.1.': a quantile beyond.* 400 points"):
        table = estimate(small, quantiles=[0.5, 0.99], hdi=0.99).drop(index="fixed")
    assert list(table.columns[table.isna().any()]) == ["mcse_q99", "mcse_hdi_low", "mcse_hdi_high"]
    larger = compact(data, 1000, random_seed=rng)
    table = estimate(larger, outputs(larger), quantiles=[0.99])
    assert table.filter(like="mcse").notna().all(axis=None)


def test_a_tail_too_heavy_for_an_error_bar_is_named(small):
    with pytest.warns(SpThinWarning, match="'odds': a tail too heavy"):
        table = estimate(small, {"odds": np.exp(4 * points(small)[:, 0])})
    assert list(table.columns[table.isna().any()]) == ["mcse_mean", "mcse_sd", "ess"]
