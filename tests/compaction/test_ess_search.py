import re

import numpy as np
import pytest
from known import Known
from shared import ar1, points, quiet

from sp_thin import compact


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize(
    ("p", "rho", "method"), [(3, 0, "support"), (15, 0, "draws"), (15, 0.8, "support")]
)
def test_the_points_are_worth_the_ess_and_two_thirds_of_them_are_not(rng, p, rho, method):
    known, errors = Known(p, rho, reference=100_000), []
    for _ in range(16):
        data, options = (
            {"x": known.chains(rng, 1500 if rho else 500)},
            {"method": method, "random_seed": rng},
        )
        with quiet():
            small = compact(data, ess=400, **options)
            fewer = compact(data, int(len(points(small)) / 1.5), diagnostics=False, **options)
        assert small["compaction"]["worth"].loc["unseen", "result"] >= 400
        errors.append([known.errors(points(one)) for one in (small, fewer)])
    found, smaller = 1 / np.mean(errors, axis=(0, 2))
    assert found > 400 / 1.1
    assert smaller < 400 * 1.1


def test_more_than_the_chain_is_worth_is_refused_with_its_figure(rng):
    with pytest.raises(ValueError, match="ess=1000 is more than all the draws are worth") as caught:
        compact({"x": ar1(rng, 0.9, (4, 1000, 5))}, ess=1000)
    assert 200 < int(re.search(r"about (\d+)", str(caught.value))[1]) < 450


@pytest.mark.parametrize("ess", [1, 7.5, 650])
@pytest.mark.parametrize("method", ["support", "draws"])
def test_a_tiny_ess_or_one_near_the_chains_own_is_met(rng, ess, method):
    with quiet():
        small = compact({"x": rng.normal(size=(2, 400, 4))}, ess=ess, method=method, random_seed=0)
    assert small["compaction"]["worth"].loc["unseen", "result"] >= ess
    assert len(points(small)) <= ess + 1
