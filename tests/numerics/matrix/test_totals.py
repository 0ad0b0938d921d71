"""The few combinations that are found span a regression's total, and no rounding error."""

import numpy as np
import pytest

from sp_thin.numerics.matrix.combinations import axes_within
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.totals import totals_of
from sp_thin.numerics.matrix.variable import Variable

STORED = {
    "exactly": lambda x: x,
    "in single precision": lambda x: x.astype(np.float32),
    "with six digits": lambda x: np.char.mod("%.6g", x).astype(float),
    "with three decimals": lambda x: x.round(3),
}


@pytest.mark.parametrize("how", STORED)
def test_rounding_makes_no_axis(rng, how):
    b = rng.normal(3, 1, (1000, 4))
    sample = Sample.of(STORED[how](np.c_[b, b @ rng.normal(size=(4, 20))]))
    assert len(axes_within(sample, sample.varying).spread) == 4


def test_a_very_narrow_axis_is_found_also_beside_whole_numbers(rng):
    z = rng.normal(size=(1000, 2))
    sample = Sample.of(np.c_[z[:, 0], z[:, 0] + 1e-5 * z[:, 1], rng.integers(2, size=1000)])
    axes = axes_within(sample, sample.varying)
    np.testing.assert_allclose(np.cov(axes(sample.draws).T, ddof=0), np.eye(3), atol=1e-3)
    assert abs(np.corrcoef(axes(sample.draws)[:, 0], z[:, 1])[0, 1]) > 0.98


@pytest.mark.parametrize("named", [True, False], ids=["as variables", "in one vector"])
def test_the_average_of_more_groups_than_draws_is_spanned(rng, named):
    sizes = rng.lognormal(3, 0.7, 3000)
    means = rng.normal(size=(2000, 3000)) / np.sqrt(sizes)
    intercept = rng.normal(size=(2000, 1)) / np.sqrt(3000)
    draws = np.c_[intercept, means - intercept]
    variables = [Variable("a", 0, ()), Variable("u", 1, (3000,))]
    totals = totals_of(Sample.of(draws), variables if named else [Variable("b", 0, (3001,))])
    total = means @ sizes
    residual = np.linalg.lstsq(np.c_[totals(draws), np.ones(2000)], total)[1].item()
    assert residual / 2000 < 0.02 * total.var()
    assert len(totals.spread) < 30
