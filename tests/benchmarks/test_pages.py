"""The README and the manual say what the stored results say."""

import re

import pytest

pytest.importorskip("cogapp")

from figures import PARTS, release
from report import pages, store, tables

import sp_thin

BLOCK = re.compile(r'<!-- \[\[\[cog show\("(\w+)"\) ]]] -->\n(.*?)<!-- \[\[\[end]]] -->', re.DOTALL)
each_page = pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: page.stem)


def text(page):
    return page.read_text(encoding="utf-8")


@each_page
def test_each_table_is_what_the_stored_results_give(page):
    assert text(page) == pages.spliced(text(page)), "run make figures ARGS=--splice"


def test_an_edited_figure_and_an_edited_result_both_show(monkeypatch):
    readme = text(store.ROOT / "README.md")
    figure = re.search(r"0\.\d{3}", tables.headline()).group()
    edited = readme.replace(f"| {figure} |", "| 0.999 |")
    assert pages.spliced(edited) == readme != edited

    def doubled(part):
        results = store.load(part)
        return results.assign(means=2 * results["means"]) if "means" in results else results

    monkeypatch.setattr(tables, "load", doubled)
    assert pages.spliced(readme) != readme


@each_page
def test_no_table_of_figures_is_pasted_by_hand(page):
    assert not re.findall(r"\| *\**>?\d[\d,]*(?:\.\d+|%)\** *[|(].*", BLOCK.sub("", text(page)))


def test_every_table_stands_once():
    shown = [name for page in pages.PAGES for name, _ in BLOCK.findall(text(page))]
    made = [k for k, f in vars(tables).items() if getattr(f, "__module__", "") == tables.__name__]
    assert sorted(shown) == sorted(name for name in made if not name.startswith("_"))


def test_a_release_has_its_own_results_and_the_times_name_their_machine():
    made = store.provenance()
    assert made.keys() == PARTS.keys()
    assert {path.stem for path in store.RESULTS.glob("*.csv")} <= PARTS.keys()
    if sp_thin.__version__ == release():
        assert {part["version"] for part in made.values()} == {release()}, "run make figures"
    for name in (name for name, part in PARTS.items() if part.timed):
        machine = made[name]["machine"]
        assert machine == made["everyday"]["machine"] or machine in getattr(tables, name)()
