"""`make figures` keeps finished parts, and measures again what is out of date."""

import pandas as pd
import pytest

pytest.importorskip("cogapp")

import figures
from report import pages, store

import sp_thin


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
    monkeypatch.setattr(figures, "commit", lambda: "abc1234")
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
    assert store.provenance()["a"]["commit"] == "abc1234"
    pd.testing.assert_frame_equal(store.load("b"), pd.DataFrame({"x": [0.33333]}))


def test_another_machine_repeats_the_timed_parts_and_a_release_repeats_all(measured, monkeypatch):
    figures.main([])
    monkeypatch.setattr(figures, "hardware", lambda: "an abacus")
    figures.main([])
    assert measured[3:] == ["timed"]
    monkeypatch.setattr(sp_thin, "__version__", "99.0.dev0")
    figures.main([])
    monkeypatch.setattr(sp_thin, "__version__", "99.0")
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
