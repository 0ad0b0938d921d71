"""An MCSE credits only the balance that the points have along the output's own direction."""

import numpy as np
import pytest
from models.designs import DESIGNS, Posterior
from scipy.stats import norm, ortho_group
from shared import ar1, clearly_above, container, group, points

from sp_thin import compact, estimate
from sp_thin.methods.draws import narrow_features

TRUTH = np.r_[0, 1, norm.ppf([0.05, 0.95])]
JOINT = ["source_mean", "product_error", "total_score", "narrow_error", "narrow_ess_mean"]


def missed(small, y):
    """Return the shares of means, sds and tails of standard normals that lie beyond two MCSEs."""
    table = estimate(small, y).values
    assert np.isfinite(table).all()
    return (np.abs(table[:, :4] - TRUTH) > 2 * table[:, 4:8]).mean(axis=0)


def opposed(rng, spread=0.001, pairs=8):
    """Return draws of pairs whose sums, over `spread`, are standard normal."""
    z = rng.normal(size=(2, 4, 1000, pairs))
    return {"x": np.stack([z[0], spread * z[1] - z[0]], axis=2)}


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.filterwarnings("ignore:The source's R-hat")
@pytest.mark.parametrize(
    "name", ["crossed effects", "raw year and its square", "250 groups", "crossed, slow chains"]
)
def test_two_mcses_cover_totals_and_averages_at_all_the_points_and_the_first(rng, name):
    posterior, shares = Posterior(DESIGNS[name]), []
    for _ in range(12):
        draws = posterior.draws(rng)
        small = compact(draws, 200, method="draws", random_seed=rng)
        b = posterior.coefficients({k: small["posterior"][k] for k in draws})
        y = np.hstack([posterior.standardized(kind, b) for kind in posterior.outputs])
        shares.append([missed(small, y), missed(small, y[:80])])
    assert not clearly_above(shares, 0.07).any()


@pytest.mark.filterwarnings("ignore:The result is worse than thinning")
@pytest.mark.parametrize("measured", [True, False], ids=["measured", "as earlier releases saved"])
@pytest.mark.parametrize("spread", [0.1, 0.001])
def test_points_that_are_not_balanced_along_an_axis_get_no_credit_there(
    rng, monkeypatch, measured, spread
):
    monkeypatch.setattr(narrow_features, "COLUMNS_PER_TOTAL", np.inf)
    shares = []
    for _ in range(8):
        small = compact(opposed(rng, spread), 100, method="draws", random_seed=rng)
        record = group(small, "compaction").drop_vars([] if measured else [*JOINT, "narrow_ess_sd"])
        small = container(posterior=group(small, "posterior"), compaction=record)
        shares.append(missed(small, points(small).sum(axis=1) / spread))
        assert estimate(small, points(small)[:, 0])["ess"].median() > 2000
    assert not clearly_above(shares, 0.07).any()


@pytest.mark.parametrize("method", ["support", "draws"])
def test_it_does_not_depend_on_how_the_parameters_are_rotated_or_mixed(rng, method):
    z = rng.normal(size=(4, 1000, 6))
    raw = np.eye(6)
    raw[1, 0] = -2000  # as the intercept of a calendar year is

    def errors(mixing):
        small = compact({"x": z @ mixing}, 200, method=method, random_seed=rng)
        found = estimate(small, points(small) @ np.linalg.inv(mixing))
        return np.exp(np.log(found[["mcse_mean", "mcse_sd"]].values).mean(axis=0))

    for mixing in raw, ortho_group.rvs(6, random_state=rng), rng.normal(size=(6, 6)):
        np.testing.assert_allclose(errors(mixing), errors(np.eye(6)), rtol=0.25)


def test_a_total_has_its_own_ess_and_not_that_of_its_slow_terms(rng):
    slow = ar1(rng, 0.9, (4, 2000))
    small = compact(
        {"a": slow, "b": 0.01 * rng.normal(size=slow.shape) - slow}, 200, method="draws"
    )
    ess = estimate(small, np.c_[points(small, "a"), points(small, "a") + points(small, "b")])["ess"]
    assert ess.iloc[0] < 700
    assert ess.iloc[1] > 3000


def test_the_gain_survives_a_slice_other_units_and_compacting_again(rng):
    small = compact(opposed(rng, pairs=2), 400, method="draws", random_seed=rng)
    y = points(small).sum(axis=1)
    np.testing.assert_allclose(
        estimate(small.isel(draw=slice(100)), y[:100])["ess"], estimate(small, y[:100])["ess"], 0.02
    )
    other = small.copy()
    other["posterior"]["x"] = 5 - 3 * other["posterior"]["x"]
    np.testing.assert_allclose(estimate(other, y)["ess"], estimate(small, y)["ess"], 0.02)
    again = compact(small, 100, method="draws", random_seed=rng)
    ess = estimate(again, points(again).sum(axis=1))["ess"]
    assert (ess > 400).all()
    assert (ess < 1.1 * estimate(small, y)["ess"].max()).all()


def test_the_sd_of_a_contrast_among_many_parameters_is_covered(rng):
    shares = []
    for _ in range(6):
        small = compact({"x": rng.normal(size=(4, 1000, 60))}, 200, method="draws", random_seed=rng)
        shares.append(missed(small, (points(small)[:, ::2] - points(small)[:, 1::2]) / 2**0.5))
    assert not clearly_above(shares, 0.07).any()
