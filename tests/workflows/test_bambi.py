import numpy as np
import pandas as pd
import pytest
from shared import group

from sp_thin import SpThinWarning, compact

bmb = pytest.importorskip("bambi")


@pytest.mark.slow
@pytest.mark.xdist_group("pymc")
def test_bambi_predicts_scores_and_interprets_real_draws_with_a_group_effect(rng):
    data = pd.DataFrame({"x": rng.normal(size=40), "g": list("abcd") * 10})
    data["y"] = data["x"] + rng.normal(size=40)
    model = bmb.Model("y ~ x + (1|g)", data)
    idata = model.fit(300, tune=200, chains=1, random_seed=1, progressbar=False)
    small = compact(idata, 50, method="draws", diagnostics=False, random_seed=0)
    labels = small["compaction"]["source_draw"].values
    np.testing.assert_array_equal(small.posterior["x"][0], idata.posterior["x"][0, labels])

    ours, full = (model.predict(one, kind="response", inplace=False) for one in (small, idata))
    np.testing.assert_allclose(ours.posterior["mu"][0], full.posterior["mu"][0, labels])
    assert ours.posterior_predictive["y"].shape == (1, 50, 40)
    ours, full = (model.compute_log_likelihood(one, inplace=False) for one in (small, idata))
    np.testing.assert_allclose(ours.log_likelihood["y"][0], full.log_likelihood["y"][0, labels])

    conditional = {"x": np.array([-1.0, 1.0]), "g": np.array(["a"])}
    found = [bmb.interpret.predictions(model, one, conditional) for one in (small, idata)]
    ours, full = (getattr(one, "summary", one)["estimate"].to_numpy() for one in found)
    np.testing.assert_allclose(ours, full, atol=0.03)
    with pytest.warns(SpThinWarning, match="diagnostics=False"):
        again = compact(small, 10, method="draws", diagnostics=False)
    labels = group(again, "compaction")["source_draw"].values
    np.testing.assert_array_equal(again.posterior["x"][0], idata.posterior["x"][0, labels])
