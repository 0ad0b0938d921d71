"""Copies of a draw count as one weighted draw, unless the rows repeat by nature."""

import numpy as np
import pytest
from shared import quiet

from sp_thin import SpThinWarning, compact, estimate
from sp_thin.numerics.matrix.copies import with_copies_together
from sp_thin.numerics.matrix.sample import Sample

pytestmark = pytest.mark.numerical


def resample(rng, size=3000):
    """Return a shuffled resample of a standard normal posterior, and the ESS of its mean."""
    x = rng.normal(0, 3, (size, 3))
    weights = np.exp(-np.square(x).sum(axis=1) * 4 / 9)
    rows = np.searchsorted(np.cumsum(weights / weights.sum()), (np.arange(size) + 0.5) / size)
    shares = np.bincount(rows, minlength=size) / size
    squares = np.square(x - shares @ x)
    return x[rng.permutation(rows)], np.mean(shares @ squares / (shares**2 @ squares))


@pytest.mark.parametrize(("chains", "independent"), [(1, True), (1, False), (4, False)])
@pytest.mark.parametrize("digits", [3, 15])
def test_a_resample_has_the_ess_of_its_weighted_draws(rng, chains, independent, digits):
    x, right = resample(rng)
    data = {"x": x.round(digits).reshape(chains, -1, 3)}
    small = compact(data, 100, independent=independent, random_seed=rng)
    record = small["compaction"]
    assert 0.6 < record["ess_mean"].mean() / right < 1.6  # its 3,000 rows are 6 times that
    assert record["worth"].loc["unseen", "source"] < 2.5 * right
    assert estimate(small)["ess"].mean() < 1.3 * right
    with pytest.raises(ValueError, match="more than all the draws are worth"):
        compact(data, ess=3 * right, independent=independent)


def test_two_mcses_cover_the_means_of_resamples(rng):
    """With 95% right, fewer than 60 of 72 would be covered once in 10,000 times."""
    with quiet():
        results = [compact({"x": resample(rng)[0][None]}, 50, random_seed=rng) for _ in range(24)]
    tables = [estimate(small) for small in results]
    assert sum((table["mean"].abs() < 2 * table["mcse_mean"]).sum() for table in tables) >= 60


def binary_with_its_density(rng):
    x = rng.random((4000, 10)) < 0.2
    return np.c_[x, x @ rng.normal(size=10)]


NO_COPIES_APART = {
    "Metropolis": lambda rng: np.repeat(rng.normal(size=(1000, 2)), rng.geometric(0.25, 1000), 0),
    "counts": lambda rng: rng.poisson(9, (4000, 2)),
    "large counts": lambda rng: rng.poisson(2000, (4000, 1)),
    "their logs": lambda rng: np.log(rng.poisson(2000, (4000, 1))),
    "indicators and a function of them": binary_with_its_density,
    "a few odd levels": lambda rng: rng.choice(rng.normal(size=30), (4000, 1)),
    "one rounded parameter": lambda rng: rng.normal(size=(4000, 1)).round(3),
    "spike and slab": lambda rng: rng.normal(size=(4000, 2)) * (rng.random((4000, 2)) < 0.4),
    "a cap": lambda rng: rng.normal(size=(4000, 1)).clip(max=0.3),
}


@pytest.mark.parametrize("make", NO_COPIES_APART.values(), ids=NO_COPIES_APART)
def test_natural_repeats_and_a_chains_own_are_left_as_they_are(rng, make):
    draws = make(rng).astype(float)
    assert with_copies_together(Sample.of(draws), np.arange(len(draws))) is None


def test_gradients_are_not_tested_on_copies_of_the_draws_that_fitted_them(rng):
    x = resample(rng)[0][None]
    with pytest.warns(SpThinWarning, match="not used, as the draws are a resample"):
        small = compact({"x": x}, 100, gradients=(x, -x), random_seed=0)
    assert "gradient_gain" not in small["compaction"]


def test_gradients_are_worth_as_much_for_independent_draws_as_for_such_a_chain(rng):
    x = rng.normal(size=(1, 4000, 2))
    results = (compact({"x": x}, 400, gradients=(x, -x), independent=k) for k in (False, True))
    chain, independent = (
        result["compaction"]["worth"].loc["unseen", "result"] for result in results
    )
    assert 0.7 < independent / chain < 1.4
