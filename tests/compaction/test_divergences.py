"""A result shows divergences wherever as many thinned draws would."""

import numpy as np
import pytest
from shared import container, dataset, decided, gains, group, points, record

from sp_thin import compact
from sp_thin.methods.reasons import Why


def fit_with(count, rng):
    diverging = rng.permutation(4000).reshape(4, 1000) < count
    return container(
        posterior=dataset(x=rng.normal(size=(4, 1000, 3))),
        sample_stats=dataset(diverging=diverging),
    )


@pytest.mark.parametrize(("count", "shown"), [(10, 1), (45, 2), (400, 20), (3600, 180)])
@pytest.mark.parametrize("calibrate", [True, False])
def test_the_default_takes_real_draws_with_their_share(rng, count, shown, calibrate):
    fit = fit_with(count, rng)
    small, reasons = decided(fit, 200, calibrate=calibrate, random_seed=rng)
    assert reasons[0].why is Why.DIVERGENCES
    assert group(small, "sample_stats")["diverging"].sum() == shown
    assert len(np.unique(points(small), axis=0)) == 200
    if calibrate:
        assert (gains(fit["posterior"]["x"].values.reshape(4000, 3), points(small))[:2] > 10).all()


@pytest.mark.parametrize(("count", "drop"), [(9, None), (400, "sample_stats")])
def test_divergences_that_thinning_would_not_show_are_only_recorded(rng, count, drop):
    small = compact(fit_with(count, rng), 200, drop=drop, random_seed=rng)
    assert (record(small)["method"], record(small)["divergences"]) == ("support", count)
