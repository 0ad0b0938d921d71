import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared import dataset, points, quiet, read

from sp_thin import SpThinWarning, compact, to_stan_csv
from sp_thin.data.io.tables.text import EXACT_FLOATS

NAMES = ["mu", "m.1.1", "m.2.1", "m.1.2", "m.2.2"]


@pytest.fixture
def load(tmp_path):
    def written(*contents, group="posterior"):
        paths = [tmp_path / f"chain_{k}.csv" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(paths, group)

    return written


@pytest.mark.parametrize(("warmup", "thin"), [(0, 1), (4, 1), (4, 10)])
def test_stan_output_is_read_without_warmup_or_sampler_columns(rng, load, stan_text, warmup, thin):
    rows = rng.normal(size=(2, 10, 5))
    texts = [stan_text(NAMES, chain, warmup, thin) for chain in rows]
    posterior, stats = load(*texts), load(*texts, group="sample_stats")
    assert list(posterior.data_vars) == ["mu", "m"]
    np.testing.assert_array_equal(posterior["m"][:, :, 0, 1], rows[:, warmup:, 3])
    assert list(stats.data_vars) == ["lp", "step_size", "diverging"]
    assert (stats["diverging"].dtype, stats["lp"].shape) == (bool, (2, 10 - warmup))


def test_advis_mean_is_no_draw(load):
    head = "# stan_version_major = 2\n# method = variational\n# output_samples = 2\n"
    body = "lp__,log_p__,log_g__,a\n0,0,0,0.5\n0,-1,-2,0.25\n0,-3,-1,0.75\n"
    for text in (head + body, body):
        assert load(text)["a"].values.tolist() == [[0.25, 0.75]]


def each_data_line(change):
    return lambda text: "".join(
        line if line.startswith("#") else change(line[:-1]) + "\n" for line in text.splitlines(True)
    )


def with_index(text):
    count = iter(["", *range(100)])
    return each_data_line(lambda line: f"{next(count)},{line}")(text)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "code page in a comment": lambda text: ("# Größe\n" + text).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "title": lambda text: "Results, second run\n" + text,
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n") + ",,,\n",
    "quoted": each_data_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "spaces": each_data_line(lambda line: line.replace(",", " , ")),
    "tabs": each_data_line(lambda line: line.replace(",", "\t")),
    "whitespace": each_data_line(lambda line: line.replace(",", "  ")),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "index": with_index,
    "decimal commas": each_data_line(
        lambda line: (
            line.replace(",", ";") if "mu" in line else line.replace(",", ";").replace(".", ",")
        )
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(rng, load, stan_text, form):
    text = stan_text(NAMES, rng.normal(size=(9, 5)), warmup=3)
    xr.testing.assert_identical(load(SAVED[form](text)), load(text))


@pytest.mark.parametrize(("chain", "draw"), [("chain", "draw"), (".chain", ".iteration")])
def test_a_plain_table_is_sorted_into_its_chains(rng, load, chain, draw):
    x = rng.normal(size=(2, 6, 2, 3))
    table = pd.DataFrame(
        {chain: np.repeat([1, 2], 6), draw: np.tile(np.arange(1, 7), 2), ".draw": range(12)}
    )
    for i, j in np.ndindex(2, 3):  # last index fastest, unlike Stan
        table[f"m[{i + 1},{j + 1}]"] = table[f"d.{i + 1}.{j + 1}"] = x[:, :, i, j].ravel()
    table["theta[Choate]"], table["theta[Mt. Hermon]"], table["L[2,1]"], table["L[1,2]"] = np.eye(
        4, 12
    )
    found = load(table.sample(frac=1, random_state=0).to_csv())
    np.testing.assert_array_equal(found["m"], x)
    np.testing.assert_array_equal(found["d"], x)
    assert found["chain"].values.tolist() == [1, 2]
    assert found["theta_dim_0"].values.tolist() == ["Choate", "Mt. Hermon"]
    assert list(found.data_vars) == ["m", "d", "theta", "L[2,1]", "L[1,2]"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["θ", "σ²", "größe", "温度"])
def test_a_short_name_above_many_numbers_keeps_its_letters(rng, load, name, encoding):
    text = pd.DataFrame({name: rng.normal(size=300)}).to_csv(index=False)
    assert list(load(text.encode(encoding))) == [name]


def test_a_character_that_the_encodings_sample_cuts_is_no_fault(rng, load, monkeypatch):
    text = pd.DataFrame({"a": rng.normal(size=50), "city": "東京"}).to_csv(index=False)
    for size in range(400, 480, 4):
        monkeypatch.setattr("sp_thin.data.io.tables.lines.SAMPLE", size)
        assert {*load(text)["city"].values.flat} == {"東京"}


@pytest.mark.parametrize("separator", [",", " "])
def test_a_wide_table_has_the_same_cells_by_either_way_of_parsing(rng, load, separator):
    x = rng.normal(size=(40, 70))
    table = pd.DataFrame(x, columns=[f"x.{k + 1}" for k in range(70)])
    for extra in {}, {"on": x[:, 0] > 0}, {"note": "a, b"}:
        text = table.assign(**extra).to_csv(sep=separator, index=False, lineterminator="\n")
        np.testing.assert_array_equal(load(text)["x"][0], x)
    if separator == ",":  # a spare separator on one line must not make up for a gap on another
        lines = table.to_csv(index=False).splitlines()
        lines[5], lines[9], x[8, -1] = lines[5] + ",", lines[9].rpartition(",")[0] + ",", np.nan
        np.testing.assert_array_equal(load("\n".join([*lines, ""]))["x"][0], x)


def test_a_short_line_whose_quoted_comma_hides_that_is_refused_by_its_cell(rng, load):
    table = pd.DataFrame(rng.normal(size=(40, 70)), columns=[f"x.{k + 1}" for k in range(70)])
    lines = table.to_csv(index=False).splitlines()
    lines[5] = '"a,b",' + lines[5].split(",", 2)[2]
    with pytest.raises(ValueError, match=r"'a,b' on line 6"):
        load("\n".join([*lines, ""]))


def test_a_column_that_counts_rows_is_no_parameter(load):
    assert list(load("id,a\n1,0.5\n2,0.1\n3,0.7").data_vars) == ["a"]
    assert load("m[1,1],m[1,2]\n0.5,0.1\n0.2,0.3\n")["m"].shape == (1, 2, 1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ("a,b\n1,2\n3\n", "1 fields on line 3"),
        ("a,b\n1,2\n3,x\n", "'x' on line 3 in column 'b'"),
        ("a;b\n1,5;2\n2,5;2\n1.234;3\n3,5;2\n4,5;2\n", "on line 4.*thousands"),
        ("a;b\n987.654;2\n123.456;2\n1.234.567;3\n", "on line 4.*thousands"),
        ("a,,b\n1,2,3\n", "no name for column 2"),
        (gzip.compress(b"a\n1\n" * 99, mtime=0)[:-9], "damaged gzip"),
        (b"PK\x03\x04\x14\x00", "zip"),
        ("a,b\n1,2\n".encode("utf-16-be"), "without a byte-order mark"),
        (b"\x93NUMPY\x01\x00v\x00", r"numpy\.load"),
        ("1001 0.5\n1002 0.7\n", "CODA"),
        ("mu 1 1000\ntau 1001 2000\n", "CODA"),
        ("a\n1,5\n2,7\n", "decimal commas"),
        ("a,b\n#DIV/0!,2\n3,4\n5,6\n", "'#DIV/0!' on line 2 in column 'a'"),
        ("a\n1.5\n#N/A\n2.5\n", "'#N/A' on line 3"),
        ("chain,a\n1,0.5\n,0.7\n", "line 3 in column 'chain'"),
        ("draw,a\n0,1.5\n1,2\n0,3\n", "repeats"),
        ("lp__\n1\n2\n", "no columns of parameters"),
        ("# stan_version_major = 2\n# method = optimize\nlp__,a\n1,2\n", "no draws"),
    ],
)
def test_a_bad_file_is_refused_by_name_with_the_cause(load, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        load(content)
    assert "chain_0.csv" in str(caught.value)


def test_stan_output_cut_anywhere_among_its_draws_is_refused(rng, load, stan_text):
    text = stan_text(["a"], rng.normal(size=(5, 1)), warmup=2)
    for end in range(text.index("lp__") + 1, text.index("#  Elapsed")):
        with pytest.raises(ValueError, match="truncated"):
            load(text[:end])


def test_chains_that_do_not_belong_together_are_refused(rng, load, stan_text):
    one = stan_text(["a", "b"], rng.normal(size=(5, 2)))
    with pytest.raises(ValueError, match=r"different columns \('b', 'c'\)"):
        load(one, one.replace(",b", ",c"))


def test_stans_chains_of_unequal_length_are_pooled(rng, load, stan_text):
    rows = rng.normal(size=(9, 2))
    with pytest.warns(SpThinWarning, match=r"differ in length \(4 to 5"):
        found = load(stan_text(["a", "b"], rows[:5]), stan_text(["a", "b"], rows[5:]))
    np.testing.assert_array_equal(found["a"].values.ravel(), rows[:, 0])


@pytest.mark.parametrize("warmups", [(0, 0), (4, 4), (0, 3), (5, 2)])
def test_joined_stan_files_are_read_as_they_are_apart(rng, load, stan_text, warmups):
    texts = [stan_text(NAMES, rng.normal(size=(10 + warmup, 5)), warmup) for warmup in warmups]
    xr.testing.assert_identical(load("".join(texts)), load(*texts))
    with pytest.raises(ValueError, match="9 draws where its header promises 10"):
        load(re.sub(r"\n.*(?=\n#  Elapsed)", "", texts[0]) + texts[1])


@pytest.mark.parametrize("group", [",", ".", " ", "'", "\xa0", "\u202f"])
def test_thousands_separators_that_can_be_nothing_else_are_read(rng, load, group):
    values = (rng.normal(size=(30, 2)) * [1e3, 1e7]).round(2)
    marks = str.maketrans({",": group, ".": "," if group == "." else "."})
    rows = [";".join(f"{value:,.2f}".translate(marks) for value in row) for row in values]
    found = load("\n".join(["a;b", *rows, ""]))
    np.testing.assert_array_equal(np.c_[found["a"][0], found["b"][0]], values)


@pytest.mark.parametrize(
    "names",
    [["F_0.1", "S_0.25", "T", "S_0.5", "S_0.75"], ["p2.5", "p97.5"], ["q_0.1", "q_0.2"], ["t1.1"]],
    ids=str,
)
def test_a_name_that_ends_in_a_decimal_keeps_its_place_and_its_label(rng, load, names):
    table = pd.DataFrame(rng.normal(size=(9, len(names))), columns=names)
    found = load(table.to_csv(index=False))
    assert list(found.data_vars) == names
    np.testing.assert_allclose(found.to_dataarray().values[:, 0].T, table)


def test_an_index_after_a_digit_is_still_one(rng, load, stan_text):
    assert load("beta1.1,beta1.2\n0.5,0.1\n0.2,0.3\n")["beta1"].shape == (1, 2, 2)
    found = load(stan_text(["mu_0.1", "mu_0.2", "b2.1"], rng.normal(size=(5, 3))))
    assert list(found.data_vars) == ["mu_0", "b2"]


def test_tuples_and_complex_values_survive_a_round_trip(rng, load, stan_text, tmp_path):
    names = [
        "z.1.real",
        "z.1.imag",
        "z.2.real",
        "z.2.imag",
        "t.1:1",
        "t.1:2.1",
        "t.1:2.2",
        "t.2:1",
        "t.2:2.1",
        "t.2:2.2",
        *NAMES,
    ]
    rows = rng.normal(size=(6, len(names)))
    posterior = load(stan_text(names, rows))
    np.testing.assert_array_equal(posterior["z"].sel(z_dim_1="imag")[0], rows[:, [1, 3]])
    np.testing.assert_array_equal(posterior["t:2"][0, :, 1, 0], rows[:, 8])
    to_stan_csv(posterior[sorted(posterior.data_vars)], tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", comment="#", **EXACT_FLOATS)
    assert list(written)[7:] == names
    np.testing.assert_array_equal(written[names], rows)


def test_any_posterior_is_written_in_stans_order(rng, tmp_path):
    m = rng.normal(size=(1, 5, 2, 2))
    to_stan_csv(dataset(mu=np.arange(5)[None], m=m).transpose("draw", ...), tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", comment="#", **EXACT_FLOATS)
    assert list(written)[7:] == NAMES
    np.testing.assert_array_equal(written["m.2.1"], m[0, :, 1, 0])
    assert (
        json.loads((tmp_path / "out_config.json").read_text(encoding="utf-8"))["output"]["file"]
        == "out.csv"
    )


@pytest.mark.parametrize("name", ["=SUM(A1)", "a,b", "a\nb", "tau_log__"])
def test_a_name_that_stan_cannot_have_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match=re.escape(repr(name))):
        to_stan_csv({name: np.ones((1, 3))}, tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


# How many draws each public file holds, or why it is refused.
PUBLIC = {
    "bern_fitted_params_thin.csv": 100,
    "bern_variational_params.csv": 1000,
    "bernoulli-1-laplace.csv": 1000,
    "bernoulli-pathfinder.csv": 1000,
    "complex_1.csv": 1000,
    "eight_schools_warmup_?.csv": 200,
    "fixed_param_sample.csv": 100,
    "model1-1-dense_e_metric.csv": "Nothing varies",
    "no_param_hmc_sample.csv": 100,
    "tuples_1.csv": 1000,
    "numpyro_flu_dates.nc": 1000,
    "numpyro_test_idata_2026.nc": 4,
    "pymc3_2018_centered_eight.nc": 2000,
    "pymc5_2025_non_centered_eight.nc": 2000,
    "sbc.nc": "no group 'posterior'",
}


@pytest.mark.parametrize("pattern", PUBLIC)
@pytest.mark.parametrize("method", ["auto", "draws"])
def test_public_files_give_a_right_result_or_a_right_refusal(corpus, tmp_path, pattern, method):
    from shared import az

    paths, size = sorted(corpus.glob(f"files/{pattern}")), PUBLIC[pattern]
    data = az.from_netcdf(paths[0]) if pattern.endswith(".nc") else paths
    if isinstance(size, str):
        with pytest.raises(ValueError, match=size):
            compact(data, method=method)
        return
    with quiet():
        small = compact(data, method=method, random_seed=0)
    small.to_netcdf(tmp_path / "small.nc")
    assert small["compaction"]["source_draws"] == size
    if pattern.endswith(".nc"):
        for name, full in data["posterior"].data_vars.items():
            assert (points(small, name) >= full.values.min(axis=(0, 1))).all()
            assert (points(small, name) <= full.values.max(axis=(0, 1))).all()
        return
    to_stan_csv(small, tmp_path / "small.csv")
    ours, *files = (
        pd.read_csv(p, comment="#", **EXACT_FLOATS) for p in [tmp_path / "small.csv", *paths]
    )
    full = pd.concat([file.tail(size // len(files)) for file in files]).filter(regex="(?<!__)$")
    assert list(ours)[7:] == list(full)
    assert ((ours[list(full)].mean() - full.mean()).abs() <= 0.35 * full.std() + 1e-9).all()
    if method == "draws":
        assert set(map(tuple, ours[list(full)].values)) <= set(map(tuple, full.values))
