"""Sphinx settings. The source folder is the project's, so that it holds `notebooks` too.

The notebooks are shown as saved: `make figures` writes their outputs, and the tests run them.
"""

from sphinx.application import Sphinx

import sp_thin

project, release = "sp_thin", sp_thin.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs",
    "docs/*.md",
    "docs/*.rst",
    "notebooks",
    "notebooks/*.ipynb",
]
root_doc = "README"
default_role = "code"

myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"sp_thin {release}"
html_extra_path = ["index.html"]
html_show_copyright = html_show_sourcelink = False

CONTENTS = """
```{toctree}
:hidden:

docs/tutorials
docs/how-to
docs/explanation
docs/reference
```
"""


def setup(app: Sphinx) -> None:
    def add_contents(_: Sphinx, page: str, source: list[str]) -> None:
        """The README is the front page, and must stay plain Markdown."""
        if page == root_doc:
            source[0] += CONTENTS

    app.connect("source-read", add_contents)
