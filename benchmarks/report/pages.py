"""Splice the tables into the pages with Cog.

A page holds a table between the comments `[[[cog show("name") ]]]` and `[[[end]]]`, where the name
is that of a function in `tables`.
"""

import io
from pathlib import Path

from cogapp import Cog

from report import tables
from report.store import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def spliced(text: str) -> str:
    """Return a page's text with each table as the stored results give it."""
    cog, page = Cog(), io.StringIO()

    def show(name: str) -> None:
        cog.cogmodule.outl(f"\n{getattr(tables, name)()}\n")  # blank lines set it apart

    cog.process_file(io.StringIO(text), page, globals={"show": show})
    return page.getvalue()


def rewrite() -> list[Path]:
    """Bring every page up to date, and return those that changed."""
    changed = []
    for page in PAGES:
        if (new := spliced(old := page.read_text(encoding="utf-8"))) != old:
            page.write_text(new, encoding="utf-8", newline="\n")
            changed.append(page)
    return changed
