"""Sphinx's settings. The site loads nothing from the network."""

import logging

from pygments.lexers import PythonLexer

project = html_title = "drsr-zipline"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True


def setup(app):
    logging.getLogger("alembic").setLevel(logging.WARNING)  # zipline imports it
    app.add_lexer("ipython", PythonLexer)
