"""Sphinx settings: `sphinx-build docs site`."""

import iccstats

project = "iccstats"
author = copyright = "the iccstats developers"
release = iccstats.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
