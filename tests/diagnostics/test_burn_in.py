import re
import warnings

import numpy as np
import pytest
from shared import ar1, points

from sp_thin import SpThinWarning, compact
from sp_thin.diagnostics.burn_in import warn_of_burn_in
from sp_thin.posterior.container import dataset_of
from sp_thin.posterior.layout import Layout
from sp_thin.streaming.source import open_source


def alarms(x):
    source = open_source(Layout(dataset_of({"x": x}), ["x"]), None, 1, np.random.default_rng(0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_burn_in(source, None)
    return [str(warning.message) for warning in caught]


def test_far_first_draws_are_warned_of_with_a_remedy_that_works(rng):
    x = rng.normal(size=(2, 5000, 3))
    x[1, :5] += 60
    with pytest.warns(SpThinWarning, match="first 5 draws of chain 1 .* burn-in") as caught:
        compact({"x": x}, 100, diagnostics=False)
    burn_in = int(re.search(r"burn_in=(\d+)", str(caught[0].message))[1])
    small = compact({"x": x}, 100, burn_in=burn_in)
    np.testing.assert_allclose(points(small).std(axis=0), 1, atol=5 / np.sqrt(2 * 10_000))


def test_a_long_burn_in_is_counted(rng):
    x = rng.normal(size=(1, 10_000)) + 30 * (np.arange(10_000) < 3000)
    assert "first 3,000 draws" in alarms(x)[0]


STATIONARY = {
    "Cauchy": lambda rng: rng.standard_cauchy((4, 500, 100)),
    "log-normal": lambda rng: np.exp(3 * ar1(rng, 0.9, (4, 500, 100))),
    "slow": lambda rng: ar1(rng, 0.99, (4, 500, 20)),
    "rare events": lambda rng: rng.poisson(0.002, (4, 500, 100)),
    "short": lambda rng: rng.standard_t(3, (2, 60, 50)),
}


@pytest.mark.parametrize("kind", STATIONARY)
def test_stationary_chains_hardly_ever_raise_the_alarm(rng, kind):
    # At a rate of 1 in 100, more than 3 of 40 has a chance below 1 in 1,000.
    assert sum(bool(alarms(STATIONARY[kind](rng))) for _ in range(40)) <= 3


def test_reference_posteriors_raise_no_alarm(posteriordb):
    assert not alarms(posteriordb)
