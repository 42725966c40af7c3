"""How Sphinx builds the manual: these pages, and a reference from the docstrings."""

import re
from typing import NoReturn

from docutils import nodes
from sphinx.addnodes import pending_xref

import nivus_sm
from nivus_sm import datasets, simulation

project, release = "nivus_sm", nivus_sm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"nivus_sm {release}"
html_show_copyright = html_show_sourcelink = False
toc_object_entries_show_parents = "hide"


# A method's name links to the first of these classes that has it.
OWNERS = (
    "NISelectionModel",
    "RobustResults",
    "NISelectionResults",
    "AccuracyEstimate",
    "ClassEstimates",
    "SubgroupAccuracy",
    "OptimalThresholds",
)
# Results of many kinds have these, or the manual means an argument of that name.
UNLINKED = {"summary", "plot", "conf_int", "prevalence", "sensitivity", "table", "test"}


def is_documented(member):
    """Whether a member is ours, and does more than raise an error."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    is_ours = (getattr(function, "__module__", None) or "").startswith("nivus_sm")
    return is_ours and getattr(function, "__annotations__", {}).get("return") not in (
        NoReturn,
        "NoReturn",
    )


def is_skipped(app, what, name, member, skip, options):
    """Leave out of the reference what a class merely inherits from statsmodels."""
    return skip or not is_documented(member)


def targets():
    """The reference's full name for each short one."""
    found = {"predict": "nivus_sm.NISelectionResults.predict"}
    for module in (nivus_sm, datasets, simulation):
        public = [name for name in module.__all__ if callable(getattr(module, name))]
        found |= {name: f"{module.__name__}.{name}" for name in public}
    for owner in OWNERS:
        for name in set(dir(getattr(nivus_sm, owner))) - UNLINKED:
            if name[0] != "_" and is_documented(getattr(getattr(nivus_sm, owner), name)):
                found.setdefault(name, f"nivus_sm.{owner}.{name}")
    return found


def link_names(app, doctree):
    """Link each call that a page names to the reference."""
    if app.env.docname.startswith("generated/"):
        return
    known = targets()
    for literal in list(doctree.findall(nodes.literal)):
        call = re.fullmatch(r"(?:model\.)?(\w+)(\(.*\))?", literal.astext(), re.DOTALL)
        is_linked = isinstance(literal.parent, nodes.reference | pending_xref)
        if call and call[1] in known and not is_linked:
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=known[call[1]])
            link["refwarn"] = True
            literal.replace_self(link)
            link.append(literal)


def setup(app):
    """Sphinx calls this."""
    app.connect("autodoc-skip-member", is_skipped)
    app.connect("doctree-read", link_names)
