import numpy as np
import pandas as pd
import pytest
from shared import record

from sp_thin import SpThinWarning, compact, estimate

QUICK = {"method": "draws", "calibrate": False, "diagnostics": False}


@pytest.mark.parametrize("row", [0, 417, 999])
def test_an_error_code_is_named_wherever_it_stands(rng, row):
    x = rng.normal(size=(2, 1000, 3))
    x[1, row, 2] = -9999
    with pytest.raises(ValueError, match=rf"chain 1, draw {row}\b|first 1 draw of chain 1"):
        compact({"x": x}, 20, **QUICK)


@pytest.mark.parametrize("count", [6, 12, 40])
@pytest.mark.parametrize("together", [True, False])
def test_far_rows_are_noticed_up_to_one_in_fifty(rng, count, together):
    x = rng.normal([3, 8], [0.05, 0.1], (2000, 2))
    x[900 + np.arange(count) if together else 300 + rng.choice(1700, count, replace=False)] = 0
    with pytest.raises(ValueError, match=f"{count} rows lie absurdly far.*burn_in=0"):
        compact({"x": x[None]}, 20, **QUICK)
    for rows, burn_in in (x, 0), (x[x[:, 0] > 0], None):
        assert (
            compact({"x": rows[None]}, 20, burn_in=burn_in, **QUICK).posterior.sizes["draw"] == 20
        )


def test_heavy_tails_are_no_far_rows(rng):
    shape = 2, 1000, 5
    for x in rng.standard_cauchy(shape), rng.lognormal(0, 3, shape), rng.pareto(0.7, shape):
        assert compact({"x": x}, 20, **QUICK)["posterior"].sizes["draw"] == 20


def test_real_posteriors_have_no_far_rows(posteriordb):
    assert compact({"x": posteriordb}, 20, **QUICK)["posterior"].sizes["draw"] == 20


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
