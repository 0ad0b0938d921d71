"""Real draws are balanced on totals and group averages, however badly those are conditioned."""

import numpy as np
import pytest
from models.designs import DESIGNS, Posterior
from shared import clearly_above, points

from sp_thin import compact, select_draws
from sp_thin.data.streaming import subsample
from sp_thin.methods.draws import narrow_features

# An imbalance is a squared error against the draws, over that of as many independent draws. With
# this one, 200 of 4,000 draws are 3.2 times as accurate as thinning against the posterior.
IMBALANCE = 1 / 3.2**2 - 200 / 4000


def imbalances(name, rng, runs=8, length=1000):
    """Return (run, kind of output, 3): of the means, of the sds, and of the first 100's means."""
    posterior, found = Posterior(DESIGNS[name]), []
    for _ in range(runs):
        draws = posterior.draws(rng, length)
        small = compact(draws, 200, method="draws", diagnostics=False, random_seed=rng)
        both = draws, {k: small["posterior"][k] for k in draws}
        for kind in posterior.outputs:
            every, y = (posterior.standardized(kind, posterior.coefficients(x)) for x in both)
            errors = [y.mean(0), y.std(0), y[:100].mean(0)] - np.array(
                [every.mean(0), every.std(0)]
            )[[0, 1, 0]]
            found.append([200, 400, 100] * np.square(errors).mean(axis=1))
    return np.reshape(found, (runs, -1, 3))


@pytest.mark.slow
@pytest.mark.numerical
@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "250 groups"])
def test_totals_and_averages_gain_on_their_means_and_do_not_lose_on_their_sds(rng, name):
    assert not clearly_above(imbalances(name, rng), [IMBALANCE, 1, 0.25]).any()


def test_a_total_of_two_opposed_parameters_gains_only_by_its_own_weight(rng, monkeypatch):
    def imbalance():
        z = rng.normal(size=(2000, 2, 6))
        x = np.c_[z[:, 0], 0.001 * z[:, 1] - z[:, 0]]
        rows = select_draws(x, 100, calibrate=True, random_seed=rng)
        return 100 * np.mean(np.square(z[rows, 1].mean(axis=0) - z[:, 1].mean(axis=0)))

    assert not clearly_above([imbalance() for _ in range(6)], IMBALANCE)
    monkeypatch.setattr(narrow_features, "COLUMNS_PER_TOTAL", np.inf)
    assert np.mean([imbalance() for _ in range(6)]) > 5 * IMBALANCE, "the control must fail"


def test_a_long_run_is_balanced_on_all_its_draws_and_not_on_its_subsample(rng, monkeypatch):
    monkeypatch.setattr(subsample, "KEPT_ROWS", 1)  # 800 rows, whose own imbalance is 1/8
    found = []
    for _ in range(6):
        z = rng.normal(size=(2, 4, 5000, 6))
        x = np.stack([z[0], 0.001 * z[1] - z[0]], axis=2)
        small = compact({"x": x}, 100, method="draws", random_seed=rng)
        errors = 1000 * points(small).sum(axis=1).mean(axis=0) - z[1].mean(axis=(0, 1))
        found.append(100 * np.mean(np.square(errors)))
    assert not clearly_above(found, IMBALANCE)
