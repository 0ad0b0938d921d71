"""The top level that the project promises, and the notebooks in it."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = ["quick_start", "orange_tree"]


@pytest.mark.parametrize("name", ["pyproject.toml", "README.md"])
def test_a_promised_file_is_there(name):
    assert (ROOT / name).stat().st_size


@pytest.mark.parametrize(
    "pattern", ["sp_thin/__init__.py", "tests/test_*.py", "notebooks/*.ipynb", "examples/*.py"]
)
def test_a_promised_folder_is_there_with_its_files(pattern):
    found = list(ROOT.glob(pattern))
    assert found
    assert not any(path.is_symlink() or path.parent.is_symlink() for path in found)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_stands_once_and_the_readme_and_the_site_point_to_it(name):
    assert not list(ROOT.glob(f"docs/{name}.*"))
    assert f"(notebooks/{name}.ipynb)" in (ROOT / "README.md").read_text(encoding="utf-8")
    assert f"../notebooks/{name}\n" in (ROOT / "docs/tutorials.rst").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_was_saved_after_one_clean_run(name):
    text = (ROOT / f"notebooks/{name}.ipynb").read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert outputs
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]
