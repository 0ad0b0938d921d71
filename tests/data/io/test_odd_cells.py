"""Tables with words in other columns, Fortran's numbers, units or a header among comments."""

import numpy as np
import pandas as pd
import pytest
from shared import group, points, quiet, read

from sp_thin import SpThinWarning, compact, error_ratios

CELLS = ["--", "absent", "?", "1/2", "n.d.", "2020-01-01", "1+2j", "[1 2]", "<0.5"]


@pytest.mark.parametrize("names", [["gain"], ["~a", "~b", "~c"]], ids=["named", "excluded"])
@pytest.mark.parametrize("share", [0.002, 0.33, 0.7])
@pytest.mark.parametrize("cell", CELLS)
def test_a_column_that_was_left_out_may_hold_anything(rng, tmp_path, cell, share, names):
    table = pd.DataFrame(rng.normal(size=(600, 4)), columns=["gain", *"abc"]).astype(object)
    for k, name in enumerate("abc"):
        table.loc[(np.arange(600) / 600 + k / 3) % 1 < share, name] = cell
    table = table.sample(frac=1, random_state=0, ignore_index=True)
    table.to_csv(path := tmp_path / "run.log", sep="\t", index=False)
    for data in path, table:
        with quiet():
            small = compact(data, 600, var_names=names, method="draws", diagnostics=False)
            assert len(error_ratios(data, small)) == 1
        assert sorted(points(small, "gain")) == sorted(table["gain"])


def test_a_cell_that_real_draws_cannot_keep_is_named_and_a_chosen_one_refused(rng):
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["gain", "a"]).astype(object)
    table.loc[150, "a"] = "--"
    with pytest.warns(SpThinWarning, match="'--' in row 150 in column 'a'.*missing"):
        compact(table, 200, var_names="gain", method="draws", diagnostics=False)
    with pytest.raises(ValueError, match="'--' in row 150 in column 'a'"):
        compact(table, 20)


def test_rs_weights_are_ignored_only_if_that_is_said(rng):
    table = pd.DataFrame(rng.normal(size=(200, 2)), columns=["x", ".log_weight"])
    table[".log_weight"] = table["x"]
    with pytest.raises(ValueError, match=r"log_weights='.log_weight'.*weights=False"):
        compact(table, 20, var_names="x")
    for options in {"weights": False}, {"var_names": "~.log_weight"}:
        assert abs(compact(table, 20, **options).posterior["x"].mean() - table["x"].mean()) < 0.1


@pytest.mark.parametrize("separator", ["\t", ",", " "])
@pytest.mark.parametrize("above", [[], ["written by a sampler of ours"]], ids=["first", "second"])
def test_a_header_is_found_above_other_comments(rng, tmp_path, separator, above):
    lines = [*above, separator.join("abc"), "sampler = importance", "## a note", "n_varied=2"]
    np.savetxt(
        path := tmp_path / "chain.txt",
        x := rng.normal(size=(50, 3)),
        delimiter=separator,
        header="\n".join(lines),
    )
    with quiet():
        np.testing.assert_array_equal(read(path)["b"][0], x[:, 1])


@pytest.mark.parametrize(
    ("cell", "value"),
    [("0.25-310", 0.25e-310), ("-.5+101", -0.5e101), ("1.5D+03", 1500), ("1.5d-2", 0.015)],
)
@pytest.mark.parametrize("row", [0, 299])
def test_fortrans_exponents_are_read(rng, tmp_path, cell, value, row):
    lines = [
        f"  {a:.9E}  {cell if k == row else f'{b:.9E}'}"
        for k, (a, b) in enumerate(rng.random((300, 2)))
    ]
    (path := tmp_path / "run.dat").write_text("\n".join([*lines, ""]))
    assert read(path)["x"][0, row, 1] == value


@pytest.mark.parametrize("units", ["kg,m,s", "kg,m,m", "kg,,1", "[kg],[m/s],-", "(kg),-,-"])
def test_a_row_of_units_is_named_and_its_removal_is_the_remedy(rng, tmp_path, units):
    rows = [",".join(map(str, row)) for row in rng.normal(size=(300, 3))]
    (path := tmp_path / "run.csv").write_text("\n".join(["mass,speed,time", units, *rows, ""]))
    for var_names in None, "mass":
        with pytest.raises(ValueError, match=r"(?i)line 2 .*row of units"):
            compact(path, 20, var_names=var_names)
    with pytest.raises(ValueError, match=r"in row 0 .*row of units"):
        compact(pd.read_csv(path), 20)
    assert "mass" in compact(pd.read_csv(path, skiprows=[1]), 20).posterior


@pytest.mark.parametrize(("title", "separator"), [("Results of today", " "), ("by,our,lab", ",")])
def test_a_title_that_could_be_the_header_is_refused_until_it_is_a_comment(
    rng, tmp_path, title, separator
):
    table = pd.DataFrame(rng.normal(size=(300, 3)), columns=[*"abc"])
    body = table.to_csv(sep=separator, index=False, lineterminator="\n")
    (path := tmp_path / "run.txt").write_text(f"{title}\n{body}")
    with pytest.raises(ValueError, match="If line 1 is a title, start it with '#'"):
        read(path)
    path.write_text(f"#{title}\n{body}")
    assert list(read(path).data_vars) == [*"abc"]


@pytest.mark.parametrize("title", ["seed,42", "My run", "My run,"])
def test_a_title_that_is_unlike_a_header_is_passed_over(rng, tmp_path, title):
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=[*"ab"])
    body = table.to_csv(index=False, lineterminator="\n")
    (path := tmp_path / "run.csv").write_text(f"{title}\n{body}")
    assert list(read(path).data_vars) == [*"ab"]


def test_a_header_below_a_title_is_not_called_units(rng, tmp_path):
    rows = [",".join(map(str, row)) for row in rng.normal(size=(300, 3))]
    (path := tmp_path / "run.csv").write_text("\n".join(["My run,,", "a,b,c", *rows, ""]))
    with pytest.raises(ValueError, match="'d'") as caught:
        compact(path, 20, var_names="d")
    assert "units" not in str(caught.value).replace(str(path), "")


def test_chains_of_unequal_length_in_a_dict_are_read_as_a_tables_are(rng):
    chains = [rng.normal(size=(size, 2)) for size in (500, 350)]
    table = pd.concat(
        pd.DataFrame(chain, columns=["b[0]", "b[1]"]).assign(chain=k)
        for k, chain in enumerate(chains)
    )
    results = []
    for data in {"b": chains}, table.reset_index(drop=True):
        with pytest.warns(SpThinWarning, match=r"differ in length \(350 to 500"):
            results.append(compact(data, 50, method="draws", random_seed=0))
    ours, theirs = (group(small, "posterior") for small in results)
    for name in "b", "source_chain", "source_draw":
        np.testing.assert_array_equal(ours[name], theirs[name])
    np.testing.assert_array_equal(*(small["compaction"]["r_hat"] for small in results))
    with pytest.raises(ValueError, match="'c' must be a list of chains"):
        compact({"b": chains, "c": chains[::-1]}, 50)


def test_a_word_in_the_counter_is_named_though_other_variables_are_chosen(rng):
    table = pd.DataFrame({"draw": [*range(150), "again", *range(150, 199)], "a": rng.random(200)})
    with pytest.raises(ValueError, match="'again' in row 150 in column 'draw'"):
        compact(table, 20, var_names="a")
