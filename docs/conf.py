"""The manual as a site. Contributing has the command that builds it."""

import sys
from importlib import import_module
from pathlib import Path

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS / "tools"), str(DOCS.parent)]

project = "autounc"
release = import_module("autounc").__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "site_pages",
    "site_reference",
]
exclude_patterns = ["_build"]
nitpicky = True

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"

default_role = "code"
add_module_names = False
autosummary_generate = False
autodoc_member_order = "alphabetical"
# site_reference gives the types, in words.
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "autounc"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_search_scorer = str(DOCS / "tools" / "search_order.js")
html_copy_source = False
html_show_copyright = False
html_show_sphinx = False
html_domain_indices = False
