import numpy as np
import pytest
from shared import points, rms, standardized

from sp_thin import compact


def mean_error(z, part):
    """Return the error of the means over that of a random subset of the same size."""
    return rms(z[part].mean(axis=0)) * np.sqrt(len(z[part]) / (1 - len(z[part]) / len(z)))


@pytest.mark.parametrize("method", ["support", "draws"])
def test_every_prefix_is_good_and_other_parts_are_no_worse_than_chance(rng, method):
    x = rng.normal(size=(4000, 40))
    z = standardized(points(compact({"x": x[None]}, 400, method=method, random_seed=0)), x)
    for k in range(50, 391, 3):
        assert rms(z[:k].mean(axis=0)) < 0.5 / np.sqrt(k)
        assert rms(z[:k].std(axis=0) - 1) < 1 / np.sqrt(2 * k) / 1.3
    assert mean_error(z, slice(300, None)) < 1
    assert (
        rms([mean_error(z, slice(start, None, k)) for k in range(2, 9) for start in range(k)]) < 1.1
    )
    assert mean_error(rng.permutation(z), slice(100)) > 0.7  # the control


def test_thousands_of_points_have_good_prefixes_too(rng):
    x = rng.normal(size=(9000, 12))
    z = standardized(points(compact({"x": x[None]}, 2500, diagnostics=False, random_seed=0)), x)
    assert len(np.unique(z, axis=0)) == 2500
    assert max(mean_error(z, slice(k)) for k in (60, 200, 500, 1200, 2000)) < 0.6
