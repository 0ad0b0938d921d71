import numpy as np
import pytest
from known import Known
from shared import points, quiet

from sp_thin import SpThinWarning, compact, describe, select_draws
from sp_thin.compaction import reduction


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.parametrize("method", ["support", "draws"])
def test_the_reported_worth_and_ratios_are_the_true_ones_on_other_functions(rng, rho, method):
    known = Known(12, rho, reference=100_000)
    ours, thinning, worth, ratios = [], [], [], []
    for _ in range(12):
        x = known.chains(rng, 500)
        with quiet():
            small = compact({"x": x}, 100, method=method, random_seed=rng)
        ours.append(known.errors(points(small)))
        thinning += [known.errors(x.reshape(-1, 12)[start::20]) for start in range(0, 20, 4)]
        worth.append(small["compaction"]["worth"].loc["unseen"].values[:2])
        ratios.append(small["compaction"]["unseen_ratio"].values)
    off = np.r_[
        np.mean(worth, axis=0) * [np.mean(ours), np.mean(thinning)],
        np.mean(ratios, axis=0)[:4] / np.sqrt(np.mean(thinning, axis=0) / np.mean(ours, axis=0)),
    ]
    assert ((off > 1 / 1.35) & (off < 1.35)).all()


def forcing(monkeypatch, rows):
    """Make real draws be these rows, to see how such a result is scored."""
    real = reduction._chosen_draws

    def forced(job, n):
        return real(job, n)._replace(points=job.target.sample.draws[rows], rows=rows)

    monkeypatch.setattr(reduction, "_chosen_draws", forced)


def test_a_thinned_sample_scores_about_one_and_gets_no_warning(rng, monkeypatch):
    forcing(monkeypatch, np.arange(3, 2000, 20))
    options = {"method": "draws", "calibrate": False}
    records = [
        compact({"x": rng.normal(size=(2, 1000, 30))}, 100, **options)["compaction"]
        for _ in range(8)
    ]
    np.testing.assert_allclose(np.mean([r["unseen_ratio"] for r in records], axis=0), 1, atol=0.1)
    np.testing.assert_allclose(
        np.mean([r["worth"][:, :2] for r in records], axis=0), 100, rtol=0.15
    )


def test_a_result_that_is_worse_than_thinning_is_warned_of(rng, monkeypatch):
    x = rng.normal(size=(2000, 5))
    forcing(monkeypatch, np.argsort(np.square(x).sum(axis=1))[:100])
    with pytest.warns(
        SpThinWarning, match="worse than thinning on held-out quantiles.*energy distance"
    ):
        compact({"x": x[None]}, 100, method="draws", calibrate=False)


def test_unlike_the_fitted_ratios_the_unseen_ones_depend_on_the_points(rng):
    data = {"x": rng.normal(size=(4, 1000, 10))}
    one, other = (compact(data, 100, random_seed=seed)["compaction"] for seed in (0, 1))
    assert np.abs(one["ratio"] / other["ratio"] - 1).max() < 0.02
    assert np.abs(one["unseen_ratio"] / other["unseen_ratio"] - 1).max() > 0.02
    fitted, unseen = one["worth"].sel(of="result").values
    assert 200 < unseen < fitted / 2


def test_points_that_miss_a_narrow_axis_lose_worth_and_are_warned_of(rng, monkeypatch):
    z = rng.normal(size=(2000, 3))
    x = np.c_[z[:, 0], 0.001 * z[:, 1] - z[:, 0], z[:, 2]]
    fair = compact({"x": x[None]}, 100, method="draws", random_seed=rng)["compaction"]
    above = np.flatnonzero(z[:, 1] > 0)
    forcing(monkeypatch, above[select_draws(x[above], 100, calibrate=True, random_seed=rng)])
    with pytest.warns(SpThinWarning, match="worse than thinning on held-out narrow functions"):
        biased = compact({"x": x[None]}, 100, method="draws", random_seed=rng)["compaction"]
    assert fair["unseen_ratio"].loc["narrow"] > 1.2
    assert biased["worth"].loc["unseen", "result"] < 100 < fair["worth"].loc["unseen", "result"]


@pytest.mark.parametrize("diagnostics", [True, False])
def test_the_default_tries_real_draws_and_at_worst_thins(rng, monkeypatch, diagnostics):
    x, find = rng.normal(size=(2000, 5)), reduction.find_support

    def shifted(*args, **options):
        found = find(*args, **options)
        return found._replace(
            points=np.c_[np.abs(found.points[:, 0]), found.points[:, 1:]].clip(x.min(0), x.max(0))
        )

    monkeypatch.setattr(reduction, "find_support", shifted)
    monkeypatch.setattr("sp_thin.methods.screening.screening.RADIUS_ERRORS", np.inf)
    text = str(describe(compact({"x": x[None]}, 100, diagnostics=diagnostics)))
    assert "real draws: support points were worse than thinning on held-out" in text
    forcing(monkeypatch, np.argsort(np.square(x).sum(axis=1))[:100])
    small = compact({"x": x[None]}, 100, diagnostics=diagnostics)
    assert "thinned draws: support points were worse" in str(describe(small))
    assert set(np.diff(np.sort(small["posterior"]["source_draw"].values))) == {20}
