"""Sphinx settings. The notebooks are shown as saved: the tests run them."""

import sp_thin

project, release = "sp_thin", sp_thin.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinxarg.ext"]
exclude_patterns = ["_build"]
default_role = "code"

myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"sp_thin {release}"
html_show_copyright = html_show_sourcelink = False
