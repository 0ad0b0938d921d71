"""With default arguments no result holds an impossible value."""

import numpy as np
import pytest
from shared import decided, gains, points, quiet, record

from sp_thin import SpThinWarning, compact
from sp_thin.methods.reasons import Why
from sp_thin.methods.support import solve

SIZE = 1500


def wishart(rng, k=3):
    a = rng.normal(size=(SIZE, k, k + 1))
    return a @ a.swapaxes(1, 2)


def correlations(rng, k=3):
    s = wishart(rng, k)
    root = np.sqrt(np.einsum("nii->ni", s))
    r = s / (root[:, :, None] * root[:, None])
    r[:, range(k), range(k)] = 1
    return r


def centered(z):
    return z - z.mean(axis=1, keepdims=True)


def unit(z):
    return z / np.linalg.norm(z, axis=-1, keepdims=True)


def printed(x, digits):
    return np.char.mod(f"%.{digits}g", x).astype(float)


def definite(x):
    return np.linalg.eigvalsh(x).min() > 0 and np.array_equal(x, x.swapaxes(1, 2))


def packed_definite(x):
    full = np.tile(np.eye(4), (len(x), 1, 1))
    full[:, *np.triu_indices(4, 1)] = x
    return np.linalg.eigvalsh(full, "U").min() > 0


def sums_to(total, tolerance):
    return lambda x: np.abs(x.sum(axis=1, dtype=float) - total).max() <= tolerance


def has_unit_rows(x):
    return np.abs(np.square(x).sum(axis=-1) - 1).max() < 1e-5


# The draws, what must hold, and the method expected (None: either will do).
KINDS = {
    "bounded": (lambda r: r.beta(0.3, 0.3, (SIZE, 3)), lambda x: x.min() > 0, "support"),
    "counts": (lambda r: r.poisson(3, (SIZE, 2)), lambda x: x.dtype.kind == "i", "draws"),
    "flags": (lambda r: r.random((SIZE, 2)) < 0.3, lambda x: x.dtype == bool, "draws"),
    "counts as floats": (
        lambda r: r.poisson(5e4, SIZE) * 1.0,
        lambda x: (x % 1 == 0).all(),
        "draws",
    ),
    "grid": (lambda r: r.integers(5, size=SIZE) / 4, lambda x: (x * 4 % 1 == 0).all(), "draws"),
    "simplex": (lambda r: r.dirichlet([0.3, 1, 2, 4], SIZE), sums_to(1, 1e-13), "support"),
    "printed simplex": (
        lambda r: printed(r.dirichlet([1, 2, 3], SIZE), 6),
        sums_to(1, 1e-12),
        "support",
    ),
    "finely printed simplex": (
        lambda r: printed(r.dirichlet([1, 2, 3], SIZE), 8),
        sums_to(1, 1e-12),
        "support",
    ),
    "float32 simplex": (
        lambda r: r.dirichlet([1, 2, 3], SIZE).astype("f4"),
        sums_to(1, 2e-7),
        "support",
    ),
    "wide simplex": (lambda r: r.dirichlet(np.ones(200), SIZE), sums_to(1, 1e-12), "support"),
    "zero sum": (lambda r: centered(r.normal(size=(SIZE, 5))), sums_to(0, 1e-12), "support"),
    "printed zero sum": (
        lambda r: printed(centered(r.normal(size=(SIZE, 5))), 6),
        sums_to(0, 1e-12),
        "support",
    ),
    "heavy zero sum": (lambda r: centered(r.lognormal(0, 3, (SIZE, 4))), sums_to(0, 1e-8), None),
    "ordered": (
        lambda r: np.sort(r.normal(size=(SIZE, 5))),
        lambda x: (np.diff(x) > 0).all(),
        None,
    ),
    "long, descending": (
        lambda r: -np.sort(r.normal(size=(SIZE, 90))),
        lambda x: (np.diff(x) < 0).all(),
        None,
    ),
    "covariance": (wishart, definite, None),
    "correlation": (correlations, lambda x: definite(x) and (x[:, 1, 1] == 1).all(), None),
    "packed correlation": (
        lambda r: correlations(r, 4)[:, *np.triu_indices(4, 1)],
        packed_definite,
        None,
    ),
    "cholesky": (lambda r: printed(np.linalg.cholesky(correlations(r)), 6), has_unit_rows, "draws"),
    "unit vector": (lambda r: unit(r.normal(size=(SIZE, 3))), has_unit_rows, "draws"),
    "narrow unit vector": (
        lambda r: unit(r.normal([9, 5, 7], 0.1, (SIZE, 3))),
        has_unit_rows,
        "draws",
    ),
    "log simplex": (
        lambda r: np.log(r.dirichlet([2, 3, 4], SIZE)),
        lambda x: np.allclose(np.exp(x).sum(axis=1), 1),
        "draws",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("seed", "n", "calibrate"), [(0, 150, True), (1, 24, True), (2, 7, True), (3, 150, False)]
)
def test_every_value_is_possible(kind, seed, n, calibrate):
    rng = np.random.default_rng(seed)
    make, holds, method = KINDS[kind]
    draws = make(rng)
    data = {"x": draws[None], "mu": rng.normal(size=(1, SIZE)).astype("f4")}
    small, reasons = decided(data, n, calibrate=calibrate, diagnostics=False, random_seed=seed)
    x = points(small)
    assert holds(x)
    assert x.dtype == draws.dtype
    assert (x >= draws.min(axis=0)).all()
    assert (x <= draws.max(axis=0)).all()
    if n <= 40 and record(small)["method"] == "draws" and method != "draws":
        return  # so few points can be refused for their joint shape
    assert method in (None, record(small)["method"])
    if record(small)["method"] == "draws":
        assert {*reasons[0].names} == {"x"}


def test_an_order_between_two_variables_is_kept_with_little_loss(rng):
    low = rng.normal(size=(1, 4000))
    data = {
        "low": low,
        "high": low + rng.exponential(0.3, low.shape),
        "z": rng.normal(size=(1, 4000, 6)),
    }
    small = compact(data, 200, random_seed=0)
    assert record(small)["method"] == "support"
    pair = np.c_[points(small, "low"), points(small, "high")]
    assert (np.diff(pair) > 0).all()
    assert (gains(np.c_[low[0], data["high"][0]], pair) > 10).all()


def test_a_linear_relation_between_variables_holds(rng):
    a, b = rng.gamma(2, size=(2, 2, 800))
    small = compact({"a": a, "b": b, "c": 3 * a - b + 1}, 100, random_seed=0)
    np.testing.assert_allclose(
        points(small, "c"), 3 * points(small, "a") - points(small, "b") + 1, atol=1e-12
    )


@pytest.mark.parametrize("kind", ["counts", "counts as floats", "unit vector", "grid"])
def test_forced_support_points_warn_and_name_the_variable(rng, kind):
    data = {"odd": KINDS[kind][0](rng)[None], "mu": rng.normal(size=(1, SIZE))}
    with pytest.warns(SpThinWarning, match="'odd'") as caught:
        small = compact(data, 50, method="support", diagnostics=False, random_seed=0)
    assert "'mu'" not in str(caught[0].message)
    assert record(small)["method"] == "support"
    assert points(small, "odd").dtype == data["odd"].dtype


def test_text_cannot_be_moved_so_it_comes_along_with_real_draws(rng):
    x = rng.normal(size=(1, 400))
    small, reasons = decided({"x": x, "sign": np.where(x > 0, "up", "down")}, 30, random_seed=0)
    assert (reasons[0].why, reasons[0].names) == (Why.NOT_NUMERIC, ["sign"])
    assert ((points(small, "sign") == "up") == (points(small) > 0)).all()


def test_past_the_size_limit_auto_takes_draws_and_support_is_refused(rng, monkeypatch):
    monkeypatch.setattr(solve, "MAX_ORDER", 10)
    data = {"x": rng.normal(size=(1, 200, 11))}
    with quiet():
        assert record(compact(data))["method"] == "draws"
    with pytest.raises(ValueError, match="Use method='draws'"):
        compact(data, method="support")


@pytest.mark.parametrize("signs", [(1, 1, 0), (-1, 1, 0), (1, 1, 1)])
def test_a_bound_on_a_sum_is_kept_though_it_cuts_off_few_draws(rng, signs):
    z = rng.normal(size=(4100, 5))
    x = 0.1 * z + np.r_[signs, 0, 0] * (1 - 0.27 * np.linalg.norm(signs)) / np.count_nonzero(signs)
    x = x[x[:, :3] @ signs < 1][:4000]
    for seed in range(3):
        with quiet():
            small = compact({"x": x[None]}, 1000, method="support", random_seed=seed)
        assert (points(small)[:, :3] @ signs < 1).all()
        assert (gains(x, points(small)) > 5).all()


def test_copies_of_a_column_are_not_taken_for_an_order(rng):
    p = rng.beta(20, 10, (1, 4000, 2))
    pairs = np.stack([p, 1 - p], axis=-1)
    data = {"a": pairs[:, :, 0], "b": pairs[:, :, 1], "x": pairs.swapaxes(2, 3).reshape(1, -1, 4)}
    small = compact(data, 200, method="support", random_seed=0)
    np.testing.assert_allclose(points(small).std(axis=0), data["x"][0].std(axis=0), rtol=1e-3)
