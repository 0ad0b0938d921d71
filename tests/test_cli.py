import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from shared import az, container, dataset, points, read

import sp_thin
from sp_thin.cli import main


@pytest.fixture
def data(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    posterior = dataset(x=rng.normal(size=(2, 400, 2)), a=rng.normal(size=(2, 400)))
    whole = container(
        posterior=posterior.assign_coords(x_0=["é", "b"]), sample_stats=posterior[["a"]]
    )
    whole.to_netcdf("in.nc")
    return whole


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_command_gives_what_compact_gives_and_reports_it(data, capsys):
    assert main(["in.nc", "-n", "50", "--seed", "1", "-o", "out.nc"]) == 0
    small = sp_thin.compact(data, 50, random_seed=1)
    np.testing.assert_array_equal(points(az.from_netcdf("out.nc")), points(small))
    printed = capsys.readouterr()
    assert str(sp_thin.describe(small)) in printed.out
    assert "Left out  sample_stats" in printed.out
    assert not printed.err


def test_the_size_can_be_an_ess_and_the_group_another(data):
    assert (
        main(
            [
                "in.nc",
                "--ess",
                "200",
                "--group",
                "sample_stats",
                "-o",
                "out.nc",
                "--method",
                "draws",
            ]
        )
        == 0
    )
    stored = read("out.nc", "compaction")
    assert stored.attrs["var_names"] == '["a"]'
    assert stored["worth"].loc["unseen", "result"] >= 200 > read("out.nc").sizes["draw"]


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_each_format_is_written_read_and_replaced(data, suffix):
    options = ["-o", f"out.{suffix}", "--method", "draws", "--var-names", "x", "a"]
    assert main(["in.nc", "-n", "9", *options]) == 0
    assert main(["in.nc", "--factor", "4", "--force", *options]) == 0
    assert read(f"out.{suffix}").sizes["draw"] == 200
    assert main([f"out.{suffix}", "-n", "9", "-o", "again.nc", "--method", "draws"]) == 0
    assert set(points(az.from_netcdf("again.nc"), "a")) < set(data["posterior"]["a"].values.ravel())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.nc -o out.nc", "missing.nc does not exist"),
        ("empty.nc -o out.nc", "empty.nc is empty"),
        ("cut.nc -o out.nc", "cut.nc cannot be read as netCDF"),
        ("text.nc -o out.nc", "text.nc is not a netCDF file"),
        ("folder.zarr -o out.nc", "no Zarr store"),
        ("in.nc --chain run -o out.nc", "knows its own chains"),
        ("in.nc -o in.nc --force", "overwrite the input"),
        ("in.nc -o link.nc --force", "overwrite the input"),
        ("in.nc -o text.nc", "--force"),
        ("in.nc -o taken.csv", "taken_config.json already exists"),
        ("in.nc -o folder.zarr --force", "never replaced"),
        ("in.nc -o nowhere/out.nc", "nowhere does not exist"),
        ("in.nc -o out.txt", "must end in"),
        ("in.nc -o out.nc -n 801", "800 draws"),
        ("in.nc -o out.nc --var-names q", "--var-names: no variable matches 'q'"),
        ("in.nc -o out.nc --table", "must end in .csv"),
        ("in.nc -o out.nc --weights w", "--weights w: no variable"),
        ("in.nc -o out.nc --group prior", "in --group"),
        ("in.nc -o out.nc --ess 5000", "--ess 5000 is more than"),
    ],
)
def test_a_failure_prints_one_line_and_changes_nothing(data, tmp_path, capsys, arguments, message):
    files = {
        "empty.nc": b"",
        "text.nc": b"a\n1\n",
        "taken_config.json": b"{}",
        "folder.zarr/keep": b"!",
    }
    (tmp_path / "folder.zarr").mkdir()
    if "link.nc" in arguments:
        with suppress(OSError):
            (tmp_path / "link.nc").symlink_to("in.nc")
        if not (tmp_path / "link.nc").exists():
            pytest.skip("this system or account cannot make a symbolic link")
    for name, content in (files | {"cut.nc": (tmp_path / "in.nc").read_bytes()[:5000]}).items():
        (tmp_path / name).write_bytes(content)
    before = contents(tmp_path)
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs ulimit")
@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv"])
def test_a_write_that_fails_halfway_prints_one_line_and_leaves_the_old_file(rng, tmp_path, suffix):
    import resource

    container(posterior=dataset(x=rng.normal(size=(2, 400, 60)))).to_netcdf(tmp_path / "in.nc")
    command = [sys.executable, "-m", "sp_thin", "in.nc", "-o", f"out.{suffix}", "--force"]
    subprocess.run([*command, "-n", "5"], cwd=tmp_path, check=True, capture_output=True)
    before = contents(tmp_path)
    run = subprocess.run(
        [*command, "-n", "200"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**14, 2**14)),
    )
    (line,) = run.stderr.splitlines()
    assert run.returncode == 1
    assert f"Could not write out.{suffix} (File too large)" in line
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, which not even root can write")
def test_an_unwritable_folder_is_named(data, capsys):
    assert main(["in.nc", "-o", "/proc/out.nc"]) == 1
    assert "Cannot write to the folder /proc" in capsys.readouterr().err


def test_the_module_runs_as_the_command():
    printed = subprocess.check_output([sys.executable, "-m", "sp_thin", "--version"], text=True)
    assert printed == f"sp-thin {sp_thin.__version__}\n"


def test_a_hard_link_to_the_input_is_not_overwritten(data, capsys):
    os.link("in.nc", "link.nc")
    assert main(["in.nc", "-o", "link.nc", "--force"]) == 1
    assert "overwrite the input" in capsys.readouterr().err


def test_wildcards_are_expanded_where_the_shell_does_not(data, rng, capsys):
    for chain in range(3):
        np.savetxt(f"chain_{chain}.csv", rng.normal(size=200), header="mu", comments="")
    assert main(["chain_*.csv", "-n", "20", "-o", "out.nc"]) == 0
    assert "600 draws in 3 chains" in capsys.readouterr().out


def test_a_greek_name_is_escaped_in_output_that_cannot_hold_it(rng, tmp_path):
    name = "\N{GREEK SMALL LETTER SIGMA}"
    container(posterior=dataset(**{name: rng.normal(size=(2, 200))})).to_netcdf(tmp_path / "in.nc")
    script = "import sp_thin, sp_thin.cli as cli; cli.main(['in.nc', '-o', 'out.nc'])\n"
    script += "print(sp_thin.describe('out.nc'))"
    env = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env)
    assert printed.count(b"in the source (\\u03c3)") == 2
    assert name in read(tmp_path / "out.nc")
