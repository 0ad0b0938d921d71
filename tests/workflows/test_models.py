"""A small part of the scorecard: results scored through real Stan models."""

import numpy as np
import pytest
from shared import quiet, record

from sp_thin import compact

pytest.importorskip("stanli")
pytest.importorskip("bridgestan")

from models.fitted import Fitted
from models.scores import Scores

pytestmark = pytest.mark.slow


def run(fitted, n, method="auto", seeds=3):
    tree = fitted.run().tree
    with quiet():
        found = [
            compact(tree, n, method=method, diagnostics=False, random_seed=seed)
            for seed in range(seeds)
        ]
    return [fitted.through(small) for small in found], record(found[0])["method"]


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("linear, stored fit", "support"),
        ("stationary AR(2)", None),
        ("non-centered, 8 groups", "draws"),
        ("latent GP", "draws"),
        ("horseshoe", "draws"),
        ("wall across three", "draws"),
        ("two modes", "draws"),
    ],
)
def test_the_default_beats_thinning_through_the_model_and_so_do_its_prefixes(name, method):
    fitted = Fitted(name)
    scores = Scores(fitted.run().draws)
    samples, ran = run(fitted, 200)
    assert method in (None, ran)
    assert (scores.ratios(samples)[:4] > [3, 2.2, 1.5, 1.3]).all()
    assert scores.squares(samples)[4] < 0.2**2
    larger, _ = run(fitted, 400)
    assert scores.rejected(samples + larger) == scores.strays(samples + larger) == 0
    for k in (50, 77, 150):
        assert (scores.ratios([sample.take(slice(k)) for sample in larger])[:2] > [2, 1.3]).all()


def test_the_scores_catch_what_forced_support_points_get_wrong():
    gp, walled = Fitted("latent GP"), Fitted("wall across three")
    assert Scores(gp.run().draws).ratios(run(gp, 100, "support", 2)[0])[1] < 1
    samples, _ = run(walled, 400, "support", 2)
    assert Scores(draws := walled.run().draws).rejected(samples) > 0
    assert np.isfinite(draws.log_density).all()
