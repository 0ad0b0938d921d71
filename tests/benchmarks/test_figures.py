"""`make figures` keeps finished parts, and measures again what is out of date."""

import json

import pandas as pd
import pytest

pytest.importorskip("cogapp")

import figures
from report import pages, store
from stamps import stamp, with_imports


@pytest.fixture
def measured(monkeypatch, tmp_path):
    """Put three instant parts and an empty store in place of the real ones, and list the calls."""
    (tmp_path / "instant.py").write_text(
        "import pandas\ndef measure():\n    return pandas.DataFrame({'x': [1 / 3]})\n"
    )
    parts = {name: figures.Part("instant", timed=name == "timed") for name in ("a", "b", "timed")}
    calls = []

    def measure(name):
        figures.measure(name)
        calls.append(name)

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(store, "RESULTS", tmp_path)
    monkeypatch.setattr(store, "ROOT", tmp_path)
    monkeypatch.setattr(pages, "PAGES", [])
    monkeypatch.setattr(figures, "PARTS", parts)
    monkeypatch.setattr(figures, "measure_apart", measure)
    return calls


def test_it_goes_on_after_an_interruption_and_then_has_nothing_to_do(measured, monkeypatch):
    def interrupted(name, measure=figures.measure_apart):
        if name == "b":
            raise KeyboardInterrupt
        measure(name)

    with monkeypatch.context() as patch:
        patch.setattr(figures, "measure_apart", interrupted)
        with pytest.raises(KeyboardInterrupt):
            figures.main([])
    assert measured == ["a"]
    figures.main([])
    figures.main([])
    assert measured == ["a", "b", "timed"]
    pd.testing.assert_frame_equal(store.load("b"), pd.DataFrame({"x": [0.33333]}))


def test_another_machine_repeats_the_timed_parts_and_other_code_repeats_all(
    measured, monkeypatch, tmp_path
):
    figures.main([])
    monkeypatch.setattr(figures, "hardware", lambda: "an abacus")
    figures.main([])
    assert measured[3:] == ["timed"]
    (tmp_path / "sp_thin").mkdir()
    (tmp_path / "sp_thin/method.py").write_text("STEPS = 3")
    figures.main([])
    assert measured[4:] == ["a", "b", "timed"]


def test_a_named_part_is_measured_though_current_and_an_unknown_one_is_refused(measured, capsys):
    figures.main(["--splice"])
    figures.main(["b"])
    figures.main(["b"])
    assert measured == ["b", "b"]
    with pytest.raises(SystemExit):
        figures.main(["c"])
    assert "no part c; the parts are a, b, timed" in capsys.readouterr().err


def notebook(code, prose):
    cells = [{"cell_type": "code", "source": [code]}, {"cell_type": "markdown", "source": [prose]}]
    return json.dumps({"cells": cells})


@pytest.mark.parametrize(
    ("file", "text", "changes"),
    [
        ("deep/inner.py", '"""Other words."""\nSIZE = (  # a remark\n    3\n)\n', False),
        ("deep/inner.py", "SIZE = 4\n", True),
        ("unused.py", "SIZE = 4\n", False),
        ("page.md", "Other words.\n```python\nx = 1\n```\n", False),
        ("page.md", "```python\nx = 2\n```\n", True),
        ("book.ipynb", notebook("x = 1", "Other words."), False),
        ("book.ipynb", notebook("x = 2", ""), True),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 15 else "",
)
def test_a_stamp_follows_code_and_what_it_imports_but_no_prose(tmp_path, file, text, changes):
    (tmp_path / "deep").mkdir()
    files = {
        "study.py": "import numpy\nimport middle\n",
        "middle.py": "def size():\n    from deep import inner\n",
        "deep/inner.py": "SIZE = 3\n",
        "page.md": "```python\nx = 1\n```\n",
        "book.ipynb": notebook("x = 1", ""),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    read = [tmp_path / "page.md", tmp_path / "book.ipynb", *with_imports("study", tmp_path)]
    before = stamp(read)
    (tmp_path / file).write_text(text)
    assert (stamp(read) != before) == changes
