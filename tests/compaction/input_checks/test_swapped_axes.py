"""Unlabelled values are refused only where their layout changes the answer."""

import numpy as np
import pandas as pd
import pytest
from shared import ar1, dataset, points

from sp_thin import compact

QUICK = {"method": "draws", "calibrate": False, "diagnostics": False}
ADVICE = r"values\[None\].*swapaxes.*burn_in=0"


@pytest.mark.parametrize(("mean", "sd"), [([0, 10, 100], 1), (0, [1, 1, 2]), ([0, 0.5, 0], 1)])
def test_an_array_with_no_chain_axis_is_refused_and_both_remedies_work(rng, mean, sd):
    values = rng.normal(mean, sd, (2000, 3))
    with pytest.raises(ValueError, match=ADVICE):
        compact({"x": values}, 20, **QUICK)
    assert points(compact({"x": values[None]}, 20, **QUICK)).shape == (20, 3)
    assert points(compact({"x": values}, 20, burn_in=0, **QUICK)).shape == (20,)


@pytest.mark.parametrize("burn_in", [None, 0.25, 4])
@pytest.mark.parametrize("shape", [(16, 500, 2), (300, 200, 2)])
def test_steps_before_walkers_are_refused(rng, shape, burn_in):
    walkers = ar1(rng, 0.8, shape)
    with pytest.raises(ValueError, match=ADVICE):
        compact({"x": walkers.swapaxes(0, 1)}, 20, burn_in=burn_in, **QUICK)
    assert points(compact({"x": walkers}, 20, burn_in=burn_in, **QUICK)).shape == (20, 2)


def test_a_burn_in_longer_than_the_walkers_are_many_names_the_layout(rng):
    with pytest.raises(ValueError, match=r"leaves nothing.*swapaxes"):
        compact({"x": rng.normal(size=(500, 16))}, 20, burn_in=100)


@pytest.mark.parametrize("draws", [30, 300])
@pytest.mark.parametrize("smooth", [False, True])
def test_more_elements_than_draws_are_refused(rng, draws, smooth):
    means = np.sin(np.arange(400) / 40) if smooth else rng.normal(size=400)
    values = means + 0.3 * rng.normal(size=(draws, 400))
    with pytest.raises(ValueError, match=ADVICE):
        compact({"x": values}, 20, **QUICK)
    assert points(compact({"x": values[None]}, 20, **QUICK)).shape == (20, 400)


def test_dims_that_are_named_are_not_guessed_at(rng):
    labelled = dataset(x=rng.normal([0, 10, 100], 1, (2000, 3)))
    for data in labelled, dict(labelled):
        assert points(compact(data, 20, **QUICK)).shape == (20,)


@pytest.mark.parametrize(("prefix", "rows"), [("", 20), ("V", 20), ("draw_", 20), ("draw_", 600)])
def test_a_table_with_a_column_for_each_draw_is_refused_and_the_remedies_work(rng, prefix, rows):
    table = pd.DataFrame(rng.normal(rng.normal(0, 3, (rows, 1)), 1, (rows, 300))).add_prefix(prefix)
    with pytest.raises(ValueError, match=r"transpose it.*burn_in=0"):
        compact(table, 10, **QUICK)
    assert compact(table.T, 10, **QUICK).compaction["source_draws"] == 300
    for given, burn_in in (table, 0), (table.add_prefix("mu_"), None):
        assert compact(given, 10, burn_in=burn_in, **QUICK).compaction["source_draws"] == rows


SHORT_CHAINS = {
    "independent": lambda rng: rng.normal(size=(512, 8, 40)),
    "slow": lambda rng: ar1(rng, 0.99, (512, 8, 40)),
    "Cauchy": lambda rng: rng.standard_cauchy((512, 8, 10)),
    "rare events": lambda rng: rng.poisson(np.geomspace(0.001, 0.2, 30), (512, 8, 30)),
    "few": lambda rng: rng.normal(size=(12, 5, 3)),
}


@pytest.mark.parametrize("kind", SHORT_CHAINS)
def test_many_short_chains_run(rng, kind):
    for _ in range(8):
        assert len(points(compact({"x": SHORT_CHAINS[kind](rng)}, 20, **QUICK))) == 20
