"""Logs of chains: their counters and labels, and rows that must not pass as draws."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shared import quiet, read

from sp_thin import SpThinWarning, compact, error_ratios
from sp_thin.cli import main

RNG = np.random.default_rng(0)
PLAIN = pd.DataFrame({"a": RNG.normal(size=400), "b": RNG.normal(1500, 20, 400)})
ROW = np.arange(400)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    Path("in.log").write_bytes(text.encode())
    return "in.log"


def test_interleaved_runs_are_compared_and_keep_their_own_counter(capsys):
    log = PLAIN.assign(a=PLAIN["a"] + 3 * (ROW % 2), Iteration=10 * ROW, Replicate_ID=ROW % 2)
    assert main([saved(log), "-n", "20", "--labels", "-o", "out.csv"]) == 0
    assert "R-hat is up to 1." in capsys.readouterr().err
    back = pd.read_csv("out.csv")
    np.testing.assert_allclose(back[list(log)], log.iloc[back["Iteration"] // 10], 1e-14)


def test_a_resumed_run_keeps_the_later_rows_and_their_weights():
    log = PLAIN.assign(state=np.r_[ROW[:200], ROW[190:390]])
    with pytest.warns(SpThinWarning, match="Line 192 .*repeated.*9 more"):
        np.testing.assert_array_equal(read(saved(log))["a"][0], PLAIN["a"].drop(range(190, 200)))
    with pytest.warns(SpThinWarning, match="repeated"):
        small = compact("in.log", 20, weights=1.0 * (PLAIN["a"] > 0).values, method="draws")
    assert small.posterior["a"].min() > 0


def test_the_flags_name_the_columns_and_error_ratios_remembers_them(capsys):
    log = PLAIN.assign(site=np.where(ROW % 2, "x", "y"), clock=(ROW // 2) ** 1.5)
    path = saved(log.sample(frac=1, random_state=0))
    assert main([path, "--chain", "site", "--draw", "clock", "-n", "20", "-o", "out.nc"]) == 0
    assert "400 draws in 2 chains" in capsys.readouterr().out
    assert error_ratios(path, "out.nc").index.tolist() == ["a", "b"]
    assert main([path, "--chain", "sight", "-o", "other.nc"]) == 1
    assert "--chain sight must name a column" in capsys.readouterr().err


def test_the_command_says_how_it_read_the_table(capsys):
    text = "Results\n\n" + pd.concat([PLAIN, PLAIN.agg(["mean", "std"])]).to_csv()
    assert main([saved(text), "-o", "out.nc"]) == 0
    account = "in.log: header on line 3; 400 rows in 1 chain; lines 1, 404, 405 set aside"
    assert account in capsys.readouterr().out


def test_the_advice_for_text_columns_works_at_once(capsys):
    path = saved(PLAIN.assign(day="01.03.2026", who="me", also=PLAIN["a"] ** 2))
    assert main([path, "--var-names", "~also", "-o", "out.nc"]) == 1
    advice = re.search(r"--var-names [^.]*", capsys.readouterr().err)[0]
    assert main([path, *shlex.split(advice), "-o", "out.nc"]) == 0


@pytest.mark.parametrize("share", [0.97, 0.1])
def test_one_advice_names_every_column_with_a_word_or_a_gap_anywhere(rng, monkeypatch, share):
    monkeypatch.setattr("sp_thin.data.io.tables.lines.BLOCK", 2000)
    log = PLAIN.assign(n1=PLAIN["a"] ** 2, n2=PLAIN["a"] ** 3, n3=1 / PLAIN["b"]).astype(object)
    log.loc[(rng.random(400) < share) & (ROW > 0), "n1"] = "--"
    log.loc[390, "n2"], log.loc[200, "n3"] = "--", np.nan
    with pytest.raises(ValueError, match=re.escape("var_names=['~n1', '~n2', '~n3']")):
        compact(saved(log), 20)
    with quiet():
        assert compact(saved(log), 20, var_names=["~n1", "~n2", "~n3"]).posterior["a"].size == 20


def test_the_advice_for_gaps_keeps_out_what_was_left_out():
    log = PLAIN.assign(who="me", gappy=PLAIN["a"].where(ROW != 200))
    with pytest.raises(ValueError, match=re.escape("var_names=['a', 'b']")):
        compact(saved(log), 20, var_names="~who")


@pytest.mark.parametrize("statistics", [["mean", "std"], ["sum"], ["count", "mean"], ["var"]])
def test_an_unlabelled_summary_beyond_the_draws_is_refused(statistics):
    path = saved(pd.concat([PLAIN, PLAIN.agg(statistics).round(3)]))
    with pytest.raises(ValueError, match=r"of the rows above on line 40[23]\. Remove.*burn_in=0"):
        compact(path, 20)
    with quiet():
        assert compact(path, 20, burn_in=0).compaction["source_draws"] == 400 + len(statistics)


def test_a_far_last_row_that_is_no_summary_is_a_draw():
    assert compact(saved(PLAIN.to_csv(index=False) + "3.7,19.31\n"), 20).posterior["a"].size == 20


@pytest.mark.parametrize("form", ["%.4E", "%.4f", "%.6g", "%.0f"])
def test_a_last_line_cut_anywhere_is_left_out_or_warned_of_or_hardly_changed(recwarn, form):
    text = PLAIN.to_csv(index=False, float_format=form)
    whole = read(saved(text[:-1]))["b"].values[0]
    assert len(whole) == 400
    assert not recwarn.list
    for end in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        recwarn.clear()
        found = read(saved(text[:end]))["b"].values[0]
        if not any("truncated" in str(warning.message) for warning in recwarn.list):
            np.testing.assert_allclose(found, whole, atol=0.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.concat([PLAIN, PLAIN.agg(["mean", "std"])]), "means of the rows above on line 402"),
        (PLAIN.to_csv(index=False) + "Finished after 12 minutes\n", "Line 402 .*'Finished"),
        (PLAIN.assign(step=ROW // 8), "share each 'step'"),
        (PLAIN.to_csv(index=False, header=["0.5", "2.5"]), "Line 1 .* is taken as the header"),
    ],
)
def test_what_may_be_no_draws_is_warned_of(table, message):
    with pytest.warns(SpThinWarning, match=message):
        read(saved(table))


def test_a_long_table_of_predictions_is_refused():
    with pytest.raises(ValueError, match=r"long table.*columns='\.row'"):
        compact(saved(PLAIN.assign(**{".row": ROW // 100, ".draw": ROW % 100})))


def test_numbers_that_may_hold_thousands_are_refused():
    with pytest.raises(ValueError, match=r"'1,234' on line 2.*thousands"):
        compact(saved("a;b\n1,234;2\n5,678;3\n"))


@pytest.mark.parametrize(
    ("names", "parameters"),
    [(["step_size", "lp"], 4), (["step_size", "LP", "tree_depth"], 2), (["LP__", "lp"], 3)],
)
def test_a_programs_names_apply_only_beside_its_other_signs(names, parameters):
    table = PLAIN.assign(**{name: RNG.normal(size=400) for name in names})
    assert len(read(saved(table)).data_vars) == parameters


def test_one_column_of_an_array_can_be_left_out():
    path = saved(PLAIN.assign(**{f"t[{k}]": RNG.normal(size=400) for k in (1, 2)}))
    small = compact(path, 20, var_names="~t[1]", method="draws")
    assert error_ratios(path, small).index.tolist() == ["a", "b", "t[2]"]


def test_a_header_in_a_windows_code_page_is_read_and_said():
    Path("in.log").write_bytes(PLAIN.rename(columns={"a": "größe"}).to_csv().encode("cp1252"))
    with pytest.warns(SpThinWarning, match="1252"):
        assert list(read("in.log").data_vars) == ["größe", "b"]


def test_a_code_page_is_said_even_if_it_first_shows_in_a_late_label():
    table = PLAIN.assign(site=["north"] * 399 + ["Zürich"])
    Path("in.log").write_bytes(table.to_csv(index=False).encode("cp1252"))
    with pytest.warns(SpThinWarning, match="1252"):
        compact("in.log", 20, var_names="~site")
