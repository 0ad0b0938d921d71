from itertools import product

import numpy as np
import pytest
from scipy import stats
from shared import ar1, container, dataset, decided, points, record, why

from sp_thin import SpThinWarning, compact
from sp_thin.methods.reasons import Why
from sp_thin.methods.screening.ridges import curved_ridge
from sp_thin.methods.screening.screened_draws import ScreenedDraws, screened_rows
from sp_thin.methods.screening.screening import Screening
from sp_thin.methods.support.solve import find_support
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import Variable

SIZE = (1, 4000)


def funnel(rng):
    tau = np.abs(rng.normal(size=SIZE))
    return {"tau": tau, "theta": tau[..., None] * rng.normal(size=(*SIZE, 6))}


def ridge(rng):
    a = rng.lognormal(0, 0.5, SIZE)
    return {"a": a, "b": rng.lognormal(0, 0.03, SIZE) / a}


def deterministic(rng):
    a = rng.normal(size=SIZE)
    return {"a": a, "b": np.exp(0.2 * a)}


def wall(rng, slopes):
    z = rng.normal(size=(6000, 3))
    z = z[z @ slopes < 1.7 * np.linalg.norm(slopes)][None, : SIZE[1]]
    return {name: 7 + z[..., k] for k, name in enumerate("abc")}


def tilted_modes(rng):
    a = rng.normal(size=SIZE)
    return {"a": a, "b": a + rng.choice([-0.3, 0.3], SIZE) + rng.normal(0, 0.02, SIZE)}


DOUBTFUL = {
    "funnel": (funnel, Why.FUNNEL, {"tau", "theta"}),
    "ridge": (ridge, Why.NONLINEAR, {"a", "b"}),
    "deterministic": (deterministic, Why.NONLINEAR, {"a", "b"}),
    "wall across two": (lambda r: wall(r, [1, 0.6, 0]), Why.BOUNDARY, {"a", "b"}),
    "wall across three": (lambda r: wall(r, [1, -2, 1.3]), Why.BOUNDARY, {"a", "b", "c"}),
    "modes": (lambda r: {"a": r.normal(size=SIZE) + 9 * (r.random(SIZE) < 0.1)}, Why.MODES, {"a"}),
    "tilted modes": (tilted_modes, Why.JOINT_MODES, {"a", "b"}),
    "angle": (lambda r: {"a": r.normal(0, 0.5, SIZE) % (2 * np.pi)}, Why.MODES, {"a"}),
    "spike": (lambda r: {"a": r.normal(size=SIZE) * (r.random(SIZE) < 0.7)}, Why.POINT_MASS, {"a"}),
    "heavy tails": (lambda r: {"a": r.standard_t(2, (*SIZE, 4))}, Why.JOINT_TAILS, {"a"}),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubtful_shape_gets_real_draws_or_a_warning_that_names_it(rng, kind):
    make, expected, names = DOUBTFUL[kind]
    data = make(rng) | {"other": rng.normal(size=(*SIZE, 3))}
    options = {"diagnostics": False, "random_seed": 0}
    small, (reason,) = decided(data, 400, **options)
    assert (record(small)["method"], reason.why) == ("draws", expected)
    assert {*reason.names} == names or (expected is Why.JOINT_MODES and {*reason.names} < names)
    with pytest.warns(SpThinWarning, match="recomputed.*worse than the ratios") as caught:
        forced = compact(data, 400, method="support", **options)
    assert record(small)["reason"] in str(caught[0].message)
    assert record(forced)["method"] == "support"


@pytest.mark.parametrize("kind", ["funnel", "tilted modes"])
def test_a_shape_is_seen_beyond_the_columns_that_are_searched_for_walls(rng, kind):
    make, expected, _ = DOUBTFUL[kind]
    x = np.dstack([rng.normal(size=(*SIZE, 60)), *make(rng).values()])[..., :62]
    assert why({"x": x}, 400, diagnostics=False, random_seed=0)[0] is expected


def test_a_far_tail_is_seen_beyond_the_columns_that_are_searched_for_the_rest(rng):
    x = rng.normal(size=(1, 1000, 400))
    x[..., 1] = rng.lognormal(0, 2.5, 1000)
    assert why({"x": x}, 200, diagnostics=False, random_seed=0) == (Why.HEAVY_TAIL, ["x"])


def test_heavy_tails_in_few_columns_get_real_draws_however_many_the_points(rng):
    """Carrying such a variance costs support points their gain on functions of the body."""
    margin = stats.t(2.5).ppf((np.arange(4000) + 0.5) / 4000)
    x = rng.permuted(np.tile(margin[:, None], 3), axis=0)
    assert why({"x": x[None]}, 1000, diagnostics=False, random_seed=0) == (Why.JOINT_TAILS, ["x"])


def test_near_normal_posteriors_keep_support_points(rng):
    """At the limit of 1 false alarm in 1,000, more than 2 of these 48 has a chance of 2e-5."""
    found = []
    for p, rho, _ in product([1, 4, 30, 150], [0, 0.8], range(6)):
        x = ar1(rng, rho, (4, 1000, p)) @ rng.normal(size=(p, p))
        data = {"x": x, "sigma": rng.gamma(40, size=(4, 1000))}
        data["fit"] = x @ rng.normal(size=(p, 40)) + 5
        found.append(why(data, 100, diagnostics=False, random_seed=0)[0])
    assert len(found) - found.count(Why.PASSED_SCREENING) <= 2, set(found)


HARMLESS = {
    "a slow chain": lambda rng, z: ar1(rng, 0.95, (*SIZE, 8)),
    "skewed margins": lambda rng, z: rng.gamma(6, size=(*SIZE, 6)),
    "a rounded sum": lambda rng, z: np.dstack([z, z.sum(axis=2).round(2)]),
    "a simplex": lambda rng, z: rng.dirichlet(np.ones(5), SIZE),
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_what_only_resembles_a_wall_keeps_support_points(rng, kind):
    """Without its allowance, each is taken for a wall every time."""
    draws = (HARMLESS[kind](rng, rng.normal(size=(*SIZE, 4))) for _ in range(6))
    assert any(
        record(compact({"x": x}, 200, diagnostics=False))["method"] == "support" for x in draws
    )


def test_a_wall_across_six_parameters_is_found(rng):
    z = rng.normal(size=(5000, 6))
    assert why({"x": 7 + z[None, z.sum(axis=1) < 3]}, 200, diagnostics=False)[0] is Why.BOUNDARY


@pytest.mark.parametrize(("share", "is_curved"), [(0.45, True), (0.2, False)])
def test_a_ridge_is_curved_if_a_quadratic_explains_much_of_an_axis(rng, share, is_curved):
    z = rng.normal(size=(4000, 5))
    z[:, 4] = (share / 2) ** 0.5 * (z[:, 0] ** 2 - 1) + (1 - share) ** 0.5 * z[:, 4]
    z = z * [9, 5, 3, 2, 1] @ np.linalg.qr(rng.normal(size=(5, 5))).Q
    found = curved_ridge(ScreenedDraws(z - z.mean(axis=0), [*"abcde"], np.arange(5)))
    assert (found is not None) == is_curved


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_column_that_is_constant_but_for_rounding_is_a_constant(rng, dtype):
    x = rng.normal(5, 1, (4, 1000, 3)).astype(dtype)
    draws = {"x": x, "one": np.sqrt(x[..., 0]) ** 2 / x[..., 0]}
    draws["zero"] = (x / np.float64(3) - x.mean(axis=2, keepdims=True, dtype="f8") / 3).sum(axis=2)
    assert np.ptp(draws["one"]) * np.ptp(draws["zero"]) > 0
    small = compact(draws, 100, random_seed=0)
    assert record(small)["method"] == "support"
    np.testing.assert_allclose(points(small, "one"), 1, atol=np.finfo(dtype).eps)
    assert np.ptp(points(small, "zero")) == 0


def test_tiny_and_narrow_parameters_are_no_constants(rng):
    z = rng.normal(size=(3, 4, 1000))
    draws = {
        "tiny": 1e-20 * z[0],
        "narrow": 1 + 1e-12 * z[1],
        "year": (2020 + z[2] / 50).astype("f4"),
    }
    small = compact(draws, 100, random_seed=0)
    for name, values in draws.items():
        assert points(small, name).std(dtype="f8") == pytest.approx(values.std(dtype="f8"), 0.05, 0)


def test_repeated_rows_are_no_sign_of_a_point_mass(rng):
    x = np.repeat(rng.normal(size=(900, 3)), rng.geometric(0.2, 900), axis=0)
    assert record(compact({"x": x[None]}, 100, diagnostics=False))["method"] == "support"


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (
            lambda x: np.vstack([np.where(np.arange(500) % 2, x.max(0), x.min(0)), x[1:]]),
            Why.OUTLIER,
        ),
        (lambda x: 0.7 * x, Why.WORSE_THAN_THINNING),
    ],
)
def test_spoilt_points_of_a_very_wide_posterior_give_way_to_real_draws(
    rng, monkeypatch, spoil, reason
):
    def spoilt(*args, **options):
        found = find_support(*args, **options)
        return found._replace(points=spoil(found.points))

    monkeypatch.setattr("sp_thin.compaction.reduction.find_support", spoilt)
    small, reasons = decided({"x": rng.normal(size=(1, 400, 500))}, 60, diagnostics=False)
    assert (record(small)["method"], reasons[0].why) == ("draws", reason)


def test_a_long_run_of_many_normal_parameters_keeps_support_points(rng):
    """Draws lie nearer the mean in their own covariance than other draws do, or the points."""
    x = rng.normal(size=(1, 24000, 150))
    idata = container(posterior=dataset(x=x), sample_stats=dataset(lp=-np.vecdot(x, x) / 2))
    assert record(compact(idata, 200, diagnostics=False, random_seed=rng))["method"] == "support"


def test_points_are_judged_by_the_whole_run_and_not_by_the_draws_that_are_searched(rng):
    x = rng.normal(size=(40000, 6))
    searched = screened_rows(Sample.of(x))
    x[rng.choice(np.setdiff1d(np.arange(len(x)), searched), 400, replace=False)] *= 3
    screening, stored = Screening(Sample.of(x), [Variable("x", 0, (6,))]), -np.vecdot(x, x) / 2
    rank_for_rank = x[np.argsort(stored)[10::20]]
    assert screening.off_radii(rank_for_rank) is None
    assert screening.off_density(rank_for_rank, stored) is None
    without_the_tail = x[searched[::2]]
    assert screening.off_radii(without_the_tail).why in (Why.DENSITY_MEAN, Why.DENSITY_SD)
    assert screening.off_density(without_the_tail, stored).why in (Why.DENSITY_MEAN, Why.DENSITY_SD)


def test_too_few_draws_to_tell_get_real_draws(rng):
    x = rng.normal(size=(1, 60))
    small, reasons = decided({"x": x}, 10, diagnostics=False)
    assert reasons[0].why is Why.FEW_DRAWS
    assert set(points(small)) < set(x[0])


@pytest.mark.parametrize("n", [375, 750])
def test_the_orange_chain_keeps_support_points(orange, n):
    small = compact({"x": orange["draws"][None]}, n, diagnostics=False, random_seed=0)
    assert record(small)["method"] == "support"


@pytest.mark.parametrize("outlier", [300, 1e6])
def test_a_column_whose_sd_comes_from_one_far_draw_gets_real_draws(rng, outlier):
    data = {"x": rng.normal(size=(2, 1000, 4)), "odds": rng.normal(size=(2, 1000))}
    data["odds"][1, 77] = outlier
    small, reasons = decided(data, 100, random_seed=0)
    assert (record(small)["method"], reasons[0].names) == ("draws", ["odds"])
