"""The manual's site. `make docs` builds it."""

import os
from pathlib import Path

import softbart

project, author, copyright = "softbart", "The softbart developers", "The softbart developers"
version = release = softbart.__version__

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]
templates_path = ["_templates"]
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {
    "exclude-members": "set_fit_request, set_predict_request, set_score_request"
}
autodoc_typehints = "none"
numpydoc_show_class_members = False

os.environ["TQDM_DISABLE"] = "1"
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("vignette_start.py"))
nb_execution_mode = "cache"
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_merge_streams = True

html_theme = "pydata_sphinx_theme"
html_title = f"softbart {version}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {
    "navbar_align": "left",
    "footer_end": [],
    # The vignettes have none: their summaries need the width.
    "secondary_sidebar_items": {"*": ["page-toc"], "generated/*": ["page-toc"]},
}
