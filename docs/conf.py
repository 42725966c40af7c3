"""How Sphinx builds the manual: these pages, and a reference from the docstrings."""

import nivus_sm

project, release = "nivus_sm", nivus_sm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"nivus_sm {release}"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 4}
# Only the reference has pages within a section.
html_sidebars = {"*": []}
toc_object_entries_show_parents = "hide"


def is_skipped(app, what, name, member, skip, options):
    """Leave out what a class merely inherits from statsmodels."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or not (getattr(function, "__module__", None) or "").startswith("nivus_sm")


def setup(app):
    """Sphinx calls this."""
    app.connect("autodoc-skip-member", is_skipped)
