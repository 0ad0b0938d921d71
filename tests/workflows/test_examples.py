import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def run(script, *arguments):
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def no_cmdstan(monkeypatch, tmp_path):
    """The orange tree model then runs in stanli, uncompiled. The demo's test uses CmdStan."""
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def test_the_demo_shows_each_method_with_its_reason(monkeypatch):
    pytest.importorskip("stanli")
    monkeypatch.setenv("O", "1")  # CmdStan's level of optimization
    lines = run("demo.py").splitlines()
    first, second = (line for line in lines if line.startswith("Method"))
    assert "support points: the draws show no funnel" in first
    assert re.search(r"real draws: .*'theta' are tied nonlinearly", second)
    typical = [*map(float, re.findall(r" typical (?:over )?([\d.]+)", "\n".join(lines)))]
    assert len(typical) == 8
    assert min(typical) > 1


def test_the_pymc_example_predicts_better_than_thinning(tmp_path):
    pytest.importorskip("pymc")
    printed = run("pymc_predictive.py", tmp_path / "limits.png")
    errors = dict(re.findall(r"^(\w+): the limits .* ([\d.]+)$", printed, re.MULTILINE))
    # Thinning's is about twice ours. Each is of 120 limits, so the ratio's sd is about a tenth.
    assert 1.4 * float(errors["sp_thin"]) < float(errors["thinning"])
    assert (tmp_path / "limits.png").stat().st_size > 10_000


def test_the_simulator_example_has_the_whole_chains_limits(tmp_path):
    printed = run("costly_simulator.py", tmp_path / "peaks.png")
    thinned, ours, whole = map(float, re.findall(r"off by ([\d.]+)", printed))
    # Thinning's error is about nine times the chain's. Each is of 40 limits, so good to 15%.
    assert ours < min(thinned / 3, 2.5 * whole)
    assert (tmp_path / "peaks.png").stat().st_size > 10_000


@pytest.mark.usefixtures("no_cmdstan")
def test_the_shortened_orange_study_fills_the_papers_table(tmp_path):
    pytest.importorskip("stanli")
    printed = run("orange_tree/reproduce.py", "--short", "--replicates", "2", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "table.csv", index_col=0)
    assert (table.shape, table.count().sum()) == ((7, 4), 22)
    assert np.nanmedian(table) > 1.3
    assert "102.49" in printed
    assert (tmp_path / "ratios.png").stat().st_size > 10_000


@pytest.mark.numerical
@pytest.mark.parametrize("name", ["pictures", "integration", "borehole"])
def test_each_distribution_example_draws_its_figure(tmp_path, name):
    run(f"distributions/{name}.py", "--short", "--out", tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


@pytest.mark.usefixtures("no_cmdstan")
@pytest.mark.parametrize("name", ["quick_start", "orange_tree"])
def test_each_notebook_runs_and_is_saved_with_its_outputs(monkeypatch, name):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("SP_THIN_SHORT", "1")
    notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4)

    def figures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    saved = figures()
    nbclient.NotebookClient(
        notebook, resources={"metadata": {"path": ROOT / "notebooks"}}
    ).execute()
    assert figures() == saved > 0
