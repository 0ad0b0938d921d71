import numpy as np
import pytest
from shared import az, clearly_above, container, dataset, gains, points, rms, standardized

from sp_thin import compact, energy_distance, select_draws
from sp_thin.methods.draws import balance


def balanced(draws, n, seed=0, **options):
    return select_draws(draws, n, calibrate=True, random_seed=seed, **options)


def test_balance_beats_plain_exchange_on_sds_and_on_unseen_quantiles(rng):
    x = rng.gamma(3, size=(4000, 40))
    ours, plain = (x[select_draws(x, 200, calibrate=c, random_seed=0)] for c in (True, False))
    assert (gains(x, ours) > [8, 6, 2.2]).all()
    assert gains(x, plain)[1] < 2.5

    def squares(sample):  # each column and level is a replicate
        errors = np.quantile(sample, [0.2, 0.8], axis=0) - np.quantile(x, [0.2, 0.8], axis=0)
        return np.square(errors / [[1], [2]]).ravel()

    assert not clearly_above(squares(ours) - 0.8**2 * squares(plain), 0)
    assert clearly_above(squares(x[:200]) - 0.8**2 * squares(plain), 0)  # the control


def test_without_calibration_compact_takes_the_plain_exchanges_rows(rng):
    x = rng.normal(size=(1500, 4))
    small = compact({"x": x[None]}, 60, method="draws", calibrate=False, random_seed=3)
    assert set(small["posterior"]["source_draw"].values) == set(select_draws(x, 60, random_seed=3))


@pytest.mark.parametrize("name", ["lp", "logp"])
def test_the_stored_log_density_and_log_likelihood_are_matched(rng, name):
    x, lp, pointwise = (rng.normal(size=(2, 1000, *shape)) for shape in ((3,), (), (5,)))
    turned = dataset(**{name: lp}).isel(draw=slice(None, None, -1)).transpose()
    data = container(
        posterior=dataset(x=x), sample_stats=turned, log_likelihood=dataset(y=pointwise)
    )
    small = compact(data, 100, method="draws", random_seed=0)
    # Neither is a function of x, so chance alone would leave errors of 0.1 and 0.22.
    assert abs(small["sample_stats"][name].mean() - lp.mean()) < 0.02
    assert abs(small["log_likelihood"]["y"].values.sum() / 100 - pointwise.sum() / 2000) < 0.05


def test_a_log_density_with_gaps_is_passed_over(rng):
    x, lp = rng.normal(size=(2, 2, 400))
    lp[0, 7] = np.nan
    small = compact(
        container(posterior=dataset(x=x), sample_stats=dataset(lp=lp)), 40, method="draws"
    )
    assert abs(points(small).mean() - x.mean()) < 0.02


def test_the_elpd_is_closer_than_thinnings(rng):
    y = rng.standard_t(4, 30)
    mu, log_sd = rng.normal([y.mean(), np.log(y.std())], [y.std() / 30**0.5, 60**-0.5], (4000, 2)).T
    pointwise = -0.5 * np.square((y - mu[:, None]) / np.exp(log_sd)[:, None]) - log_sd[:, None]

    def part(rows):
        drawn = dataset(mu=mu[None, rows], log_sd=log_sd[None, rows])
        return container(posterior=drawn, log_likelihood=dataset(y=pointwise[None, rows]))

    def elpd(data):
        found = az.loo(data, reff=1.0)
        return getattr(found, "elpd", None) or found.elpd_loo

    truth = elpd(whole := part(slice(None)))
    ours = [elpd(compact(whole, 200, method="draws", random_seed=k)) - truth for k in range(3)]
    assert rms(ours) < rms([elpd(part(slice(k, None, 20))) - truth for k in range(10)])


def test_the_spread_within_each_end_of_a_wrapped_angle_is_kept(rng):
    phase = rng.normal(0, 0.05, (2000, 2))
    assert (gains(phase, phase[balanced(phase % (2 * np.pi), 100)]) > [4, 4, 1.5]).all()


def test_repeated_rows_are_taken_once_unless_they_hold_much_of_the_mass(rng):
    x = np.repeat(rng.normal(size=(500, 2)), rng.integers(1, 9, 500), axis=0)
    assert len(np.unique(x[balanced(x, 150)], axis=0)) == 150
    spiked = np.where(rng.random((3000, 1)) < 0.4, 0, rng.normal(size=(3000, 2)))
    assert (spiked[balanced(spiked, 100), 0] == 0).sum() == pytest.approx(40, abs=2)


def test_discrete_columns_get_their_proportions(rng):
    x = np.c_[rng.random(3000) < 0.3, rng.poisson(2, 3000), rng.normal(size=3000)]
    np.testing.assert_allclose(x[balanced(x, 100)].mean(axis=0), x.mean(axis=0), atol=0.02)


def test_weights_set_the_moments_and_negligible_draws_are_never_taken(rng):
    x = rng.normal(0, 3, (6000, 2))
    weights = np.exp(-np.square(x).sum(axis=1) * 4 / 9)  # the target is standard normal
    rows = balanced(x, 100, weights=weights)
    variance = np.average(np.square(x), axis=0, weights=weights)
    np.testing.assert_allclose(np.square(x[rows]).mean(axis=0), variance, rtol=0.02)
    assert weights[rows].min() > 1e-4


@pytest.mark.parametrize("n", [1, 2, 700, 2999, 3000])
def test_any_number_of_points_is_distinct_and_balanced_over_several_tables(rng, monkeypatch, n):
    monkeypatch.setattr(balance, "TABLE", 1024)
    monkeypatch.setattr(balance, "GROUP", 256)
    x = rng.gamma(4, size=(3000, 3))
    rows = balanced(x, n)
    assert len(set(rows)) == n
    assert np.abs(standardized(x[rows], x).mean(axis=0)).max() < 3 / n


@pytest.mark.slow
@pytest.mark.numerical
def test_orange_draws_come_near_the_whole_chain(orange):
    draws, sd = orange["draws"].astype(float), np.sqrt(np.diag(orange["ref_cov"]))

    def errors(x):
        tails = np.quantile(x, [0.05, 0.95], axis=0, method="hazen") - orange["ref_q5_q95"]
        joint = np.corrcoef(x.T) - orange["ref_cov"] / np.outer(sd, sd)
        parts = (
            (x.mean(axis=0) - orange["ref_mean"]) / sd,
            x.var(axis=0) / sd**2 - 1,
            tails / sd,
            joint,
        )
        return np.array([rms(part) for part in parts])

    samples = [draws[balanced(draws, 375, seed)] for seed in range(8)]
    # The search follows the processor's rounding, so each machine in effect has other seeds.
    squares = np.square(np.array([errors(x) for x in samples]) / errors(draws))
    noise = squares.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (squares.mean(axis=0) - 3 * noise < np.square([1.1, 1.25, 2.5, 1.7])).all()
    assert (
        energy_distance(standardized(samples[0], draws), standardized(draws, draws)) < 1.15 * 0.0037
    )
