"""Rows that are no Markov chain get no R-hat and no check for burn-in."""

import numpy as np
import pandas as pd
import pytest
from shared import record

from sp_thin import SpThinWarning, compact, estimate


@pytest.mark.parametrize(
    "name", ["log_likelihood", "logl", "lnL", "lp__", "log_prob", "minuslogpost", "chi2", "nll"]
)
@pytest.mark.parametrize("var_names", [None, "a"])
def test_draws_that_are_sorted_by_likelihood_are_independent(rng, name, var_names):
    table = pd.DataFrame(rng.standard_t(3, (1000, 2)), columns=["a", "b"])
    table[name] = -np.square(table).sum(axis=1)
    small = compact(table.sort_values(name, ignore_index=True), 50, var_names=var_names)
    assert record(small)["rows"] == "unordered"
    assert record(compact(table, 50, var_names=var_names))["rows"] == "chains"


def test_independent_rows_have_no_r_hat_and_the_errors_of_independent_draws(rng):
    frame = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["a", "b"]).sort_values("a")
    frame = frame.reset_index(drop=True)
    with pytest.warns(SpThinWarning, match="R-hat.*independent=True"):
        compact(frame, 100, random_seed=rng)
    small = compact(frame, 100, independent=True, random_seed=rng)
    assert record(small)["independent"]
    assert np.isnan(small["compaction"]["r_hat"]).all()
    np.testing.assert_allclose(small["compaction"]["ess_bulk"], 2000, rtol=5 * (2 / 512) ** 0.5)
    assert (estimate(small)["ess"] > 1000).all()
