"""A table that can be read two ways loses nothing, or is refused with a remedy that works."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shared import points, quiet

from sp_thin import SpThinWarning, compact

ROW = np.arange(1600)


@pytest.fixture
def plain(rng):
    return pd.DataFrame(rng.normal(size=(len(ROW), 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    "column",
    [
        {"x": np.linspace(-4, 4, len(ROW))},
        {"x": ROW},
        {"seed": 7 * ROW + 3},
        {"scenario": ROW // 400},
    ],
    ids=["a grid", "a whole grid", "a seed", "a label"],
)
def test_a_column_whose_role_is_guessed_comes_along(plain, column):
    (name,), table = column, plain.assign(**column)
    with pytest.warns(SpThinWarning, match=f"{name!r}.*comes along"):
        small = compact(table, 40)
    rows = pd.Index(table["a"]).get_indexer(points(small, "a"))
    np.testing.assert_array_equal(points(small, name), table[name].values[rows])


@pytest.mark.parametrize("var_names", ["~member", ["a", "b"]])
def test_a_column_that_is_left_out_causes_no_refusal_and_keeps_its_words(
    plain, tmp_path, var_names
):
    plain[:300].assign(member=[*range(299), "base"]).to_csv(path := tmp_path / "a.csv", index=False)
    small = compact(path, 300, var_names=var_names, independent=True)
    assert {*map(str, points(small, "member"))} == {*map(str, range(299)), "base"}


LONG = {
    "paths": lambda rng: rng.normal(0, 3, (400, 1)) + rng.normal(size=(400, 4)),
    "unrelated elements": lambda rng: rng.normal([0, 5, 0, 9], 1, (400, 4)),
}


@pytest.mark.parametrize("counter", ["draw", "step"])
@pytest.mark.parametrize("kind", LONG)
def test_a_long_table_is_refused_and_both_remedies_work(rng, kind, counter):
    long = pd.DataFrame({counter: ROW // 4, "horizon": ROW % 4, "value": LONG[kind](rng).ravel()})
    for table in long, long.sort_values(["horizon", counter], ignore_index=True):
        with pytest.raises(ValueError, match=r"pivot it.*call their column 'chain'"):
            compact(table, 40)
    wide = long.pivot(index=counter, columns="horizon", values="value").add_prefix("h")
    assert len(compact(wide, 40).posterior.data_vars) == 4
    with quiet():
        assert (
            compact(long.rename(columns={"horizon": "chain"}), 40).compaction["source_chains"] == 4
        )


def test_a_covariate_shows_a_long_table_and_chains_that_only_restart_are_none(plain):
    table = plain.assign(draw=ROW % 400)
    with pytest.raises(ValueError, match="parts of the same draws"):
        compact(table.assign(dose=0.5 * 3 ** (ROW // 400)), 40)
    with pytest.warns(SpThinWarning, match="R-hat"):
        compact(table.assign(a=plain["a"] + 3 * (ROW // 400)), 40)


def test_stans_diagnostic_file_is_refused(plain):
    table = plain.assign(lp__=1.5, p_a=plain["b"] ** 2, p_b=plain["a"] ** 2, g_a=1.5, g_b=1.5)
    with pytest.raises(ValueError, match=r"diagnostic_file.*rename 'g_b'"):
        compact(table, 40)
    assert len(compact(table.rename(columns={"g_b": "g"}), 40).posterior.data_vars) == 6


def with_warmup(plain, rng, warmup):
    steps = np.where(np.arange(len(plain)) < warmup, rng.lognormal(-1, 0.7, len(plain)), 0.3)
    return plain.assign(lp__=-np.square(plain).sum(axis=1) / 2, stepsize__=steps)


def test_rows_whose_step_size_adapts_are_refused_with_an_argument_for_each_reading(plain, rng):
    table = with_warmup(plain, rng, 600)
    with pytest.raises(ValueError, match=r"still adapting.*burn_in=0") as caught:
        compact(table, 40, burn_in=100)
    assert re.search(r"burn_in=(\d+)", str(caught.value))[1] == "600"
    for burn_in, kept in (600, 1000), (0.5, 800), (0, 1600):
        assert compact(table, 40, burn_in=burn_in).compaction["source_draws"] == kept


def test_a_step_size_for_each_of_many_chains_or_with_jitter_is_no_warmup(plain, rng):
    for steps in rng.random(200)[ROW // 8], rng.random(len(ROW)):
        table = plain.assign(chain=ROW // 8, stepsize__=steps)
        assert compact(table, 40).compaction["source_draws"] == len(ROW)


def test_rstans_header_says_which_rows_are_warmup(plain, rng, tmp_path):
    def saved(rows):
        head = "# stan_version_major=2\n# iter=2600\n# warmup=2000\n# save_warmup=1\n# thin=2\n"
        text = with_warmup(plain, rng, 1000)[:rows].to_csv(index=False, lineterminator="\n")
        Path(path := tmp_path / "chain.csv").write_text(head + text)
        return path

    assert compact(saved(1300), 40).compaction["source_draws"] == 300
    with pytest.raises(ValueError, match="no rows of draws after its warmup"):
        compact(saved(700), 40)
