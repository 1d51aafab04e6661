"""Sphinx settings: `sphinx-build docs site`."""

import shutil
from pathlib import Path

import iccstats

project = "iccstats"
author = copyright = "the iccstats developers"
release = iccstats.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "iccstats"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
templates_path = ["_templates"]
myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_default_options = {"member-order": "groupwise"}
napoleon_custom_sections = [("Attributes", "params_style")]
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 120
nb_merge_streams = True

# Sphinx reads nothing outside this folder.
HERE = Path(__file__).parent
shutil.copytree(HERE.parent / "examples", HERE / "examples", dirs_exist_ok=True)


def _skip_routing(app, what, name, thing, skip, options):
    return True if name.endswith("_request") else None


def _hide_fields(app, what, name, thing, options, signature, returns):
    """Results are not built by hand, so their constructors are not shown."""
    return (
        ("", None)
        if what == "class" and name.endswith(("Results", "Result", "Interval", "Plan"))
        else None
    )


def setup(app):
    """Leave out of the reference what users do not call."""
    app.connect("autodoc-skip-member", _skip_routing)
    app.connect("autodoc-process-signature", _hide_fields)
