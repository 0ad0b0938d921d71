import numpy as np
import pandas as pd
import pytest

from sp_thin import compact

QUICK = {"method": "draws", "calibrate": False, "diagnostics": False}


def table_of(rng):
    return pd.DataFrame(rng.normal([3, 8], [0.05, 0.1], (2000, 2)), columns=["a", "b"])


@pytest.mark.parametrize("code", [0, -1, -999, 99999, 1e30, 9.99e30, 2**31 - 1])
@pytest.mark.parametrize("count", [1, 40])
def test_a_code_in_a_table_is_named_and_both_remedies_work(rng, code, count):
    table, rows = table_of(rng), 417 + 7 * np.arange(count)
    table.loc[rows, "b"] = code
    with pytest.raises(ValueError, match=r"'b' holds the round number.*in row 417 .*burn_in=0"):
        compact(table, 20, **QUICK)
    for given, burn_in in (table, 0), (table.drop(rows), None):
        assert compact(given, 20, burn_in=burn_in, **QUICK).posterior.sizes["draw"] == 20


def test_many_rows_of_two_codes_are_refused_after_any_burn_in(rng):
    table = table_of(rng)
    table.loc[100::10, "a"], table.loc[105::10, "a"] = -999, -9999
    with pytest.raises(ValueError, match="374 more rows"):
        compact(table, 20, burn_in=10, **QUICK)


def test_far_rows_are_draws_unless_they_are_round_and_in_a_table(rng):
    table, is_rare = table_of(rng), np.arange(2000) % 100 == 50
    inputs = [
        table.assign(a=table["a"] + 1000 * is_rare),
        table.assign(a=table["a"] * (rng.random(2000) < 0.7)),  # a spike and a slab
        table.assign(a=rng.poisson(300, 2000) * ~is_rare),
        {"a": np.where(is_rare, -999, table["a"])},
    ]
    for data in inputs:
        assert compact(data, 20, **QUICK).posterior.sizes["draw"] == 20


def test_a_rare_far_mode_keeps_its_share_after_the_advised_burn_in(rng):
    period = np.where(rng.random((4, 1000)) < 0.01, 29.5, 14.2) + rng.normal(0, 0.01, (4, 1000))
    draws = {"period": period, "x": rng.normal(size=(4, 1000)) + 60 * 0.9 ** np.arange(1000)}
    small = compact(draws, 400, burn_in=100, random_seed=rng)
    share = (small.posterior["period"] > 20).mean()
    assert share == pytest.approx((period[:, 100:] > 20).mean(), abs=1.5 / 400)
