"""Plain tables, in the shapes that other tools export."""

import csv
import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shared import dataset, group, points, read, record

from sp_thin import SpThinWarning, compact, describe, error_ratios
from sp_thin.cli import main
from sp_thin.data.io.tables import lines as text
from sp_thin.data.io.tables.text import EXACT_FLOATS

X = np.random.default_rng(0).normal(size=(3, 60, 2)).round(5)  # chain, draw, and a or b
PLAIN = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"])
CHAIN, DRAW = np.repeat([1, 2, 3], 60), np.tile(np.arange(1, 61), 3)
BODY = PLAIN.to_csv(sep=" ", index=False, header=False)


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(text, "BLOCK", 500)


def saved(content):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    Path("in.csv").write_bytes(text.encode())
    return "in.csv"


def output():
    return pd.read_csv("out.csv", comment="#", **EXACT_FLOATS)


def wide_chains():
    columns = {f"{k + 1}.{name}": X[k, :, j] for j, name in enumerate("ab") for k in range(3)}
    return pd.DataFrame(columns, range(1, 61)).to_csv(quoting=csv.QUOTE_NONNUMERIC)


ONE_CHAIN = {
    "header behind #": "# made by emcee\n# a b\n" + BODY,
    "aligned columns": "#    a    b\n" + "".join(f"   {line}\n" for line in BODY.splitlines()),
    "R's row names": PLAIN.rename(index=str).to_csv(
        sep=" ", index_label=False, quoting=csv.QUOTE_NONNUMERIC
    ),
    "title": "My draws\n\n" + PLAIN.to_csv(index=False),
    "padded title": "My draws,\nsecond run,\n" + PLAIN.to_csv(index=False),
    "MrBayes": "[ID: 9409050143]\n"
    + PLAIN.assign(Gen=500 * PLAIN.index).to_csv(sep="\t", index=False),
    "BEAST": "# BEAST v1.10\n"
    + PLAIN.assign(state=1000 * PLAIN.index).to_csv(sep="\t", index=False),
}
THREE_CHAINS = {
    "counter by its values": PLAIN.assign(chain=CHAIN, iter=DRAW),
    "counter that restarts": PLAIN.assign(step=10 * DRAW),
    "chain by its values": PLAIN.assign(run=CHAIN, step=DRAW),
    "interleaved walkers": PLAIN.assign(walkers=CHAIN, step=DRAW).sort_values(["step", "walkers"]),
    "named chains": PLAIN.assign(chain=[f"c{k}" for k in CHAIN], iter=DRAW),
    "Turing": PLAIN.assign(iteration=DRAW, chain=CHAIN, lp=-1.5, n_steps=7, step_size=CHAIN / 10),
    "draws_array": wide_chains(),
    "ArviZ": PLAIN.rename(columns=lambda k: str(("posterior", k))).assign(chain=CHAIN, draw=DRAW),
}


@pytest.mark.parametrize("form", [*ONE_CHAIN, *THREE_CHAINS])
def test_the_parameters_and_chains_are_found(form):
    found = read(saved((ONE_CHAIN | THREE_CHAINS)[form]))
    assert list(found.data_vars) == ["a", "b"]
    expected = X if form in THREE_CHAINS else X.reshape(1, -1, 2)
    np.testing.assert_array_equal(np.stack([found["a"], found["b"]], axis=-1), expected)


def test_the_report_lists_what_is_no_parameter_and_labels_elements_as_summary_does(capsys):
    table = PLAIN.set_axis(["m[1,1]", "m[1,2]"], axis=1).assign(chain=CHAIN, iter=DRAW, lp__=0.5)
    assert main([saved(table), "-n", "20", "-o", "out.nc"]) == 0
    printed = capsys.readouterr().out
    assert "chain (chain); iter (draw counter); lp__ (sampler statistic)" in printed
    assert "(m[0, " in printed
    assert str(describe("out.nc")) in printed


def test_a_column_that_only_starts_like_a_counter_is_a_parameter():
    column = np.r_[np.arange(150.0), X[0, :30, 0]]
    np.testing.assert_array_equal(read(saved(PLAIN.assign(step=column)))["step"][0], column)


def test_pymcs_transformed_names_are_parameters():
    names = ["z_zerosum__", "L_cholesky-cov-packed__[0]"]
    found = read(saved(PLAIN.set_axis(names, axis=1).assign(energy__=1.5)))
    assert list(found.data_vars) == ["z_zerosum__", "L_cholesky-cov-packed__"]


def test_an_arviz_frame_gives_its_posterior_and_says_that_the_prior_is_not_read():
    names = [("posterior", "t[0]", "Choate"), ("posterior", "t[1]", "St. Paul's")]
    others = {("prior", "t[0]", "Choate"): np.nan, ("log_likelihood", "y[0]", 0): PLAIN["b"]}
    table = PLAIN.set_axis(list(map(str, names)), axis=1).assign(
        **{str(k): v for k, v in others.items()}
    )
    with pytest.warns(SpThinWarning, match="'prior'.*not read"):
        small = compact(saved(table), 20, method="draws")
    assert small["posterior"]["t_dim_0"].values.tolist() == ["Choate", "St. Paul's"]
    np.testing.assert_array_equal(small["log_likelihood"]["y"][0, :, 0], points(small, "t")[:, 1])


def test_chains_of_unequal_length_are_pooled_and_keep_their_labels():
    with pytest.warns(SpThinWarning, match="55 to 60 draws.*counts equally"):
        small = compact(saved(PLAIN.assign(chain=CHAIN, draw=DRAW)[5:]), 20, method="draws")
    cut = group(small, "posterior")
    np.testing.assert_array_equal(
        points(small, "a"), X[cut["source_chain"] - 1, cut["source_draw"] - 1, 0]
    )
    assert "175 draws in 3 chains" in str(describe(small))


def test_a_row_that_is_commented_out_is_warned_of():
    with pytest.warns(SpThinWarning, match="Line 3 of in.csv looks like a row"):
        assert read(saved("a,b\n1.5,2\n#0.5,7\n0.1,3\n"))["a"].size == 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            PLAIN.assign(b=PLAIN["b"].mask(PLAIN.index == 170)),
            "line 172 in column 'b'.*--var-names '?~b",
        ),
        (
            PLAIN.assign(b=PLAIN["b"].astype(object).mask(PLAIN.index == 170, "x")),
            "'x' on line 172 in column 'b'",
        ),
        (PLAIN.assign(label="up"), "'label', such as 'up' on line 2.*--var-names '?~label"),
        (PLAIN.assign(chain=1, draw=DRAW // 2), "long table.*pivot"),
        (PLAIN.assign(**{".log_weight": PLAIN["a"]}), "--log-weights .log_weight"),
    ],
)
def test_the_command_names_the_place_and_its_own_flag(capsys, table, message):
    assert main([saved(table), "-o", "out.nc"]) == 1
    assert re.search(f"in.csv .*{message}", capsys.readouterr().err)


def test_columns_that_are_left_out_come_along_with_real_draws(capsys):
    table = PLAIN.assign(
        label=np.where(PLAIN["a"] > 0, "=up", "down, low"), gap=PLAIN["a"].where(PLAIN["a"] > 0)
    )
    path = saved(table.assign(chain=CHAIN, draw=DRAW).sample(frac=1, random_state=0))
    assert (
        main(
            [
                path,
                "--var-names",
                "~label",
                "~gap",
                "--method",
                "draws",
                "-n",
                "30",
                "-o",
                "out.csv",
            ]
        )
        == 0
    )
    found = output()
    assert list(found) == ["a", "b", "label", "gap"]
    assert found["label"].tolist() == np.where(found["a"] > 0, "'=up", "down, low").tolist()
    np.testing.assert_array_equal(found["gap"], found["a"].where(found["a"] > 0))


@pytest.mark.parametrize(("name", "flag"), [("weight", "--weights"), ("logwt", "--log-weights")])
def test_a_column_of_weights_is_used_if_named_and_refused_if_not(rng, capsys, name, flag):
    x = rng.normal(0, 2, 3000)
    logs = x**2 / 8 - (x - 1) ** 2 / 2
    path = saved(pd.DataFrame({name: logs if "log" in name else np.exp(logs), "x": x}))
    assert main([path, "-n", "50", "-o", "out.nc"]) == 1
    assert (
        f"pass {flag} {name}. If the draws count equally, pass --no-weights"
        in capsys.readouterr().err
    )
    assert main([path, "-n", "50", "-o", "out.nc", "--no-weights", "--method", "draws"]) == 0
    assert (
        main([path, "-n", "50", "-o", "out.csv", "--table", flag, name, "--method", "draws"]) == 0
    )
    assert not capsys.readouterr().err
    assert list(output()) == ["x"]
    np.testing.assert_allclose(output()["x"].agg(["mean", "std"]), 1, atol=0.08)


@pytest.mark.parametrize(
    "names",
    [["beta[1]", "beta[2]"], ["beta.2", "beta.3"], ["r[308,Days]", "r[309,Days]"], ["b_x:z", "s"]],
)
def test_a_plain_table_is_written_as_one(names):
    path = saved(PLAIN.set_axis(names, axis=1))
    assert main([path, "-n", "20", "-o", "out.csv", "--method", "draws"]) == 0
    assert list(output()) == names
    assert set(map(tuple, output().values)) < set(map(tuple, PLAIN.values))
    assert not Path("out_config.json").exists()


@pytest.mark.parametrize(
    ("ticks", "library", "header"),
    [
        (["a", "b"], "pymc", "x[a]"),
        ([2020, 2021], "cmdstanpy", "x[2020]"),
        (["a", "b"], "cmdstanpy", "x.1"),
    ],
)
def test_a_stores_labels_are_kept_unless_they_only_decorate_stans_own_indices(
    ticks, library, header
):
    dataset(x=X).assign_coords(x_0=ticks).assign_attrs(inference_library=library).to_netcdf("in.nc")
    assert main(["in.nc", "-n", "20", "-o", "out.csv"]) == 0
    assert list(output())[-2] == header


def test_stan_csv_is_written_on_request_and_the_command_names_the_other_flag(capsys):
    dataset(x=X).assign_coords(x_0=[2020, 2021]).to_netcdf("in.nc")
    assert main(["in.nc", "-n", "20", "-o", "out.csv"]) == 0
    assert "as a table (--stan writes Stan CSV)" in capsys.readouterr().out
    assert main(["in.nc", "-n", "20", "-o", "out.csv", "--stan", "--force"]) == 0
    assert list(output())[6:] == ["energy__", "x.1", "x.2"]
    assert Path("out_config.json").exists()
    dataset(x=X).to_netcdf("in.nc")
    assert main(["in.nc", "-n", "20", "-o", "out.csv", "--force"]) == 0
    assert "as Stan CSV (--table writes a plain table)" in capsys.readouterr().out


def test_real_draws_keep_their_log_density_in_stan_csv():
    path = saved(PLAIN.assign(lp__=PLAIN["a"] - 40))
    assert main([path, "-n", "20", "--method", "draws", "-o", "out.csv"]) == 0
    np.testing.assert_allclose(output()["lp__"], output()["a"] - 40)


@pytest.mark.parametrize("name", ["state", "chain", "lp__", "lp"])
def test_a_column_that_is_no_parameter_can_be_excluded(name):
    path = saved(PLAIN.assign(state=100 * DRAW, chain=CHAIN, lp__=PLAIN["a"]))
    assert list(compact(path, 20, var_names=[f"~{name}"]).posterior.data_vars) == ["a", "b"]


def test_error_ratios_score_a_column_that_var_names_made_a_parameter():
    path = saved(PLAIN.assign(n_steps=7, hamiltonian_energy=1.5, step_size=PLAIN["a"] ** 3))
    small = compact(path, 20, var_names=["a", "step_size"], method="draws")
    assert error_ratios(path, small).index.tolist() == ["a", "step_size"]


def test_a_header_that_a_spreadsheet_would_run_stays_text():
    assert (
        main([saved(PLAIN.set_axis(["=SUM(A1)", "@b"], axis=1)), "-n", "20", "-o", "out.csv"]) == 0
    )
    assert list(output()) == ["'=SUM(A1)", "'@b"]
    assert list(read("out.csv").data_vars) == ["=SUM(A1)", "@b"]


def test_only_the_named_columns_of_a_large_stan_file_are_held(rng, stan_text, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2**16)
    monkeypatch.setattr(text, "SAMPLE", 2**16)
    rows = rng.normal(size=(2, 2500, 401)).round(3)
    paths = [Path(f"chain_{k}.csv") for k in range(2)]
    for path, of_file in zip(paths, rows, strict=True):
        path.write_text(stan_text(["a", *(f"y.{k + 1}" for k in range(400))], of_file, warmup=500))
    options = {"var_names": "a", "method": "draws", "calibrate": False, "diagnostics": False}
    compact(paths, 30, **options)  # compile and import
    tracemalloc.start()
    small = compact(paths, 30, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes / 2
    cut = group(small, "posterior")
    np.testing.assert_array_equal(
        points(small, "y"), rows[cut["source_chain"], 500 + cut["source_draw"], 1:]
    )
    assert json.loads(record(small)["var_names"]) == ["a"]


def test_a_file_of_generated_quantities_loses_its_fits_warmup(rng, stan_text):
    Path("fit.csv").write_text(stan_text(["a"], rng.normal(size=(9, 1)), warmup=4))
    head = "# stan_version_major = 2\n# method = generate_quantities\n"
    head += "#   fitted_params = /gone/fit.csv\n"
    path = saved(head + "y\n" + "".join(f"{k}\n" for k in range(9)))
    assert read(path)["y"].values.tolist() == [[4, 5, 6, 7, 8]]
    Path("fit.csv").unlink()
    assert read(path)["y"].size == 9
