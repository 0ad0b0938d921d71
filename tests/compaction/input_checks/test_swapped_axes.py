"""More chains than draws are refused only where the layout changes the answer."""

import numpy as np
import pytest
from shared import ar1, points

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


def test_steps_before_walkers_are_refused(rng):
    walkers = ar1(rng, 0.8, (16, 500, 2))
    with pytest.raises(ValueError, match=ADVICE):
        compact({"x": walkers.swapaxes(0, 1)}, 20, **QUICK)
    assert points(compact({"x": walkers}, 20, **QUICK)).shape == (20, 2)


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
