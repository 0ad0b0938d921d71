import re

import numpy as np
import pytest
from shared import ar1, points, quiet

from sp_thin import SpThinWarning, compact
from sp_thin.compaction.input_checks.burn_in import refuse_burn_in
from sp_thin.data.containers.container import dataset_of
from sp_thin.data.containers.layout import Layout
from sp_thin.data.streaming.source import open_source


def alarms(x):
    source = open_source(Layout(dataset_of({"x": x}), ["x"]), None, 1, np.random.default_rng(0))
    try:
        refuse_burn_in(source, None)
    except ValueError as error:
        return [str(error)]
    return []


def suggested(data, **options):
    with pytest.raises(ValueError, match=r"burn-in.*take every row with burn_in=0") as caught:
        compact(data, 20, **options)
    return int(re.search(r"burn_in=(\d+)", str(caught.value))[1])


def test_far_first_draws_are_refused_with_an_argument_for_each_reading(rng):
    x = rng.normal(size=(2, 5000, 3))
    x[1, :5] += 60
    assert "Chain 1 starts at" in alarms(x)[0]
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
    assert 3000 <= suggested({"x": x}) <= 5000


@pytest.mark.parametrize(
    ("chains", "draws", "size"), [(1, 100, 1000), (1, 2000, 100), (4, 500, 20)]
)
@pytest.mark.parametrize("share", [0.01, 0.1, 0.4])
def test_burn_in_is_found_beside_a_slow_column_and_one_advice_is_enough(
    rng, chains, draws, size, share
):
    left = (1 - np.arange(draws) / (share * draws)).clip(0)
    for path in left, left**4, left > 0, left * np.cos(8 * (1 - left)):
        x = rng.normal(size=(chains, draws))
        data = {"x": x - size * path, "slow": ar1(rng, 0.995, x.shape)}
        burn_in = suggested(data)
        assert np.abs(size * path[burn_in:]).max() < 1
        assert burn_in <= draws // 2
        with quiet():
            compact(data, 10, burn_in=burn_in, method="draws", diagnostics=False)


def test_the_advice_serves_the_column_that_arrives_last(rng):
    steps = np.arange(1000)
    x = rng.normal(size=(4, 1000, 2)) + np.c_[1e6 * (steps < 3), 30 * (steps < 200)]
    assert suggested({"x": x}) >= 200


def test_burn_in_shows_in_a_long_run_whose_subsample_lacks_it(rng):
    x = rng.normal(size=(2, 400_000))
    x[1, 0] = 1e4
    assert 1 <= suggested({"x": x}) < 1000


def test_many_chains_that_share_a_burn_in_are_told_of_it(rng):
    x = rng.normal(size=(32, 600)) + 15 * 0.95 ** np.arange(600)
    assert 50 < suggested({"x": x}) <= 300


def test_a_start_in_a_mode_that_the_chain_meets_again_is_a_draw(rng):
    x = rng.normal(size=(1, 1000))
    x[0, :5] += 1000
    assert alarms(x)
    x[0, 300:305] += 1000
    assert not alarms(x)


def test_reference_posteriors_raise_no_alarm(posteriordb):
    assert not alarms(posteriordb)
