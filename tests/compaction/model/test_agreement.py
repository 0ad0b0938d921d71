"""The test by which stored values count as the model's own."""

import numpy as np
import pytest

from sp_thin.compaction.model.agreement import is_equal


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_values_are_equal_up_to_their_rounding_and_no_further(rng, unit):
    values = unit * rng.normal(3, 1, (32, 5))
    assert is_equal(values * (1 + 1e-13), values, 1e-6).all()
    assert is_equal(values.astype("f4").astype("f8"), values, 1e-6).all()
    assert not is_equal(values + 1e-4 * unit, values, 1e-6).any()


def test_what_is_not_finite_equals_only_its_like():
    values = np.array([[np.nan], [np.inf], [-np.inf], [0.0]])
    for shift in range(4):
        assert (is_equal(np.roll(values, shift), values, 1e-6) == (shift == 0)).all()
