"""Where support points would get the joint shape wrong, the default takes real draws."""

import numpy as np
import pytest
from shared import clearly_above, points, record, why

from sp_thin import compact
from sp_thin.methods.reasons import Why


def raw_polynomial(rng, terms):
    """Return draws of the coefficients, and the matrix that whitens them."""
    _, lengths, axes = np.linalg.svd(np.vander(np.linspace(1, 3, 80), terms), full_matrices=False)
    return rng.normal(size=(4000, terms)) / lengths @ axes, axes.T * lengths


def correlated(rng, columns):
    root = np.linalg.cholesky(0.9 + 0.1 * np.eye(columns)).T
    return rng.normal(size=(4000, columns)) @ root, np.linalg.inv(root)


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(
    ("make", "size", "n"),
    [
        (raw_polynomial, 7, 200),
        (raw_polynomial, 10, 200),
        (correlated, 30, 20),
        (correlated, 60, 60),
    ],
)
def test_the_log_densitys_sd_is_no_worse_than_thinnings(rng, make, size, n):
    ours, thinned = [], []
    for _ in range(8):
        x, whitening = make(rng, size)
        samples = [x, points(compact({"x": x.reshape(4, 1000, -1)}, n, random_seed=rng))]
        samples += [x[start :: len(x) // n][:n] for start in range(20)]
        spreads = [np.square(rows @ whitening).sum(axis=1).std() for rows in samples]
        errors = np.square(np.subtract(spreads[1:], spreads[0]))
        ours.append(errors[0])
        thinned.append(errors[1:].mean())
    assert not clearly_above(np.array(ours) / np.mean(thinned), 0.7)


def test_a_very_narrow_axis_and_few_points_are_named(rng):
    assert why({"x": raw_polynomial(rng, 7)[0][None]}, 100) == (Why.TIGHT_AXIS, ["x"])
    assert why({"x": correlated(rng, 10)[0][None]}, 40) == (Why.FEW_POINTS, [])


@pytest.mark.parametrize("digits", [17, 8, 6])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_rounded_linear_relation_is_no_such_axis(rng, digits, dtype):
    b = rng.normal(3, 1, (2000, 4))
    stored = np.char.mod(f"%.{digits}g", np.c_[b, b @ rng.normal(size=(4, 20))]).astype(dtype)
    assert record(compact({"x": stored[None]}, 100, random_seed=rng))["method"] == "support"
