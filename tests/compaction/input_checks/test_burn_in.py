import re

import numpy as np
import pytest
from shared import ar1, points

from sp_thin import SpThinWarning, compact
from sp_thin.compaction.input_checks.burn_in import refuse_burn_in
from sp_thin.posterior.container import dataset_of
from sp_thin.posterior.layout import Layout
from sp_thin.streaming.source import open_source


def alarms(x):
    source = open_source(Layout(dataset_of({"x": x}), ["x"]), None, 1, np.random.default_rng(0))
    try:
        refuse_burn_in(source, None)
    except ValueError as error:
        return [str(error)]
    return []


def suggested(data, **options):
    with pytest.raises(ValueError, match=r"burn-in.*take every row with burn_in=0") as caught:
        compact(data, 100, **options)
    return int(re.search(r"burn_in=(\d+)", str(caught.value))[1])


def test_far_first_draws_are_refused_with_an_argument_for_each_reading(rng):
    x = rng.normal(size=(2, 5000, 3))
    x[1, :5] += 60
    assert "first 5 draws of chain 1" in alarms(x)[0]
    for given in None, 2:
        small = compact({"x": x}, 100, burn_in=suggested({"x": x}, burn_in=given))
        np.testing.assert_allclose(points(small).std(axis=0), 1, atol=5 / np.sqrt(2 * 10_000))
    assert compact({"x": x}, 100, burn_in=0)["compaction"]["source_draws"] == 10_000


@pytest.mark.filterwarnings("ignore:The chains differ in length")
def test_the_remedy_works_though_a_chain_was_stopped_within_its_burn_in(rng):
    chains = [rng.normal(size=size) + 80 * 0.95 ** np.arange(size) for size in (2000, 2000, 30)]
    with pytest.warns(SpThinWarning, match="Chain '2' stopped within burn_in"):
        small = compact({"x": chains}, 100, burn_in=suggested({"x": chains}))
    assert points(small).std() == pytest.approx(1, abs=5 / np.sqrt(2 * 3700))


def test_a_far_start_that_changes_nothing_is_taken_as_it_is(rng):
    x = rng.uniform(-1, 1, (1, 40_000))
    x[0, 0] = 10
    assert not alarms(x)
    assert alarms(x[:, :1000])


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
