"""Tables as other programs leave them, and the remedies that messages offer, followed."""

import ast
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from shared import quiet, read

from sp_thin import SpThinWarning, compact
from sp_thin.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Return a function that runs the command on in.csv, and gives its status and its words."""
    monkeypatch.chdir(tmp_path)

    def run(*options):
        arguments = ["in.csv", "-n", "40", "-o", "out.csv", "--force", "--seed", "0", *options]
        return main(arguments), "".join(capsys.readouterr())

    return run


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.normal(size=(600, 3)), columns=["a", "b", "c"])


def advised(flag, said):
    return [flag, *shlex.split(re.search(rf"{flag} ('[^']*'|[^\s,.]+)", said)[1])]


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_numbers_without_a_header_are_one_variable(run, table, separator):
    np.savetxt("in.csv", table, delimiter=separator)
    np.testing.assert_array_equal(read("in.csv")["x"].values[0], table)
    status, said = run()
    assert status == 0
    assert "no header" in said


@pytest.mark.parametrize("names", [["0", "1", "2"], ["2020", "2030", "2040"]])
def test_a_header_of_years_or_positions_stays_a_header(run, table, names):
    table.to_csv("in.csv", header=names, index=False)
    with quiet():
        assert list(read("in.csv")) == names


def test_an_empty_column_is_set_aside_aloud(run, table):
    table.assign(note=np.nan).to_csv("in.csv", index=False)
    status, said = run()
    assert status == 0
    assert "'note' is empty in every row" in said


def test_nonmems_burn_in_and_summary_rows_are_no_draws(run, table, tmp_path):
    iterations = [*range(-100, 0), *range(1, 499), -1000000000, -1000000001]
    lines = ["TABLE NO.     1: MCMC Bayesian Analysis", " ITERATION    THETA1   THETA2   MCMCOBJ"]
    lines += [
        f"{k:13d}" + "".join(f"{value:13.5E}" for value in row)
        for k, row in zip(iterations, table.values, strict=True)
    ]
    (tmp_path / "run.ext").write_text("\n".join(lines) + "\n")
    with pytest.warns(SpThinWarning, match="NONMEM"):
        draws = read("run.ext")
    np.testing.assert_allclose(draws["THETA2"].values[0], table["b"][100:598], rtol=1e-5)


def test_real_draws_keep_member_numbers_and_a_rising_seed(run, table, rng):
    table.index = np.sort(rng.choice(10**6, len(table), replace=False))
    table["seed"] = 1000 + 37 * table.index
    table.to_csv("in.csv")
    assert run("--method", "draws", "--labels", "--independent")[0] == 0
    kept = pd.read_csv("out.csv", index_col=False)
    members = (kept["seed"] - 1000) // 37
    np.testing.assert_allclose(kept["a"], table.loc[members, "a"])
    assert any((kept[name] == members).all() for name in kept)


def test_the_cell_at_fault_is_quoted(run, table):
    table = table.astype({"b": object})
    table.loc[300, "b"] = "failed"
    table.to_csv("in.csv", index=False)
    status, said = run()
    assert status != 0
    assert "'failed'" in said


def test_a_column_of_text_can_be_left_out_as_advised(run, table):
    table.assign(note=[f"run {k}" for k in table.index]).to_csv("in.csv", index=False)
    status, said = run()
    assert status != 0
    assert run(*advised("--var-names", said))[0] == 0


@pytest.mark.parametrize("flag", ["--burn-in", "--var-names"])
def test_each_remedy_for_gaps_at_the_start_works(run, table, flag):
    table.loc[:4, "b"] = np.nan
    table.to_csv("in.csv", index=False)
    status, said = run()
    assert status != 0
    assert run(*advised(flag, said))[0] == 0


def test_burn_in_is_not_advised_for_gaps_throughout(run, table):
    table.loc[::7, "b"] = np.nan
    table.to_csv("in.csv", index=False)
    status, said = run()
    assert status != 0
    assert "--burn-in" not in said


def test_the_advised_pivot_keeps_the_chains(run, rng):
    labels = {".chain": np.repeat([1, 2, 3, 4], 200), ".iteration": np.tile(range(1, 201), 4)}
    labels[".draw"] = range(1, 801)
    long = pd.concat(
        pd.DataFrame({".variable": name, **labels, ".value": rng.normal(size=800)}) for name in "ab"
    )
    long.to_csv("in.csv", index=False)
    call = ast.parse(re.search(r"table\.pivot\(.*\)", run()[1])[0], mode="eval").body
    wide = long.pivot(**{word.arg: ast.literal_eval(word.value) for word in call.keywords})
    with quiet():
        assert compact(wide, 40)["compaction"]["source_chains"] == 4


def test_a_git_lfs_pointer_is_called_that(run, tmp_path):
    text = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'ab12' * 16}\nsize 1234\n"
    (tmp_path / "in.csv").write_text(text)
    status, said = run()
    assert status != 0
    assert "Git LFS pointer" in said
