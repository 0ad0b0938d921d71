"""Thousands of short chains have the errors, and about the memory, of a few long ones."""

import tracemalloc

import numpy as np
import pytest
from shared import ar1

from sp_thin import SpThinWarning, compact


def test_the_memory_does_not_grow_with_the_chains(rng):
    values, peaks = rng.normal(size=(2**15, 3)), []
    for chains in 4, 4, 2**13:  # the first call also compiles
        tracemalloc.start()
        small = compact({"x": values.reshape(chains, -1, 3)}, 50, random_seed=rng)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        # 128 batches measure an error to within 6%.
        np.testing.assert_allclose(small["compaction"]["mcse_mean"], 2**-7.5, rtol=0.3)
    assert peaks[2] < 2 * peaks[1]


@pytest.mark.parametrize("chains", [200, 4000])
def test_chains_that_are_stuck_still_show(rng, chains):
    with pytest.warns(SpThinWarning, match="R-hat"):
        small = compact({"x": ar1(rng, 0.999, (chains, 10, 2))}, 50, random_seed=rng)
    assert (small["compaction"]["ess_mean"] < 3 * chains).all()
