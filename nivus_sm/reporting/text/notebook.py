"""Printouts as HTML, in which every label stays text."""

import html
import textwrap
from collections.abc import Iterable

import pandas as pd

from nivus_sm.reporting.text.tables import WIDTH

# These classes keep a notebook from reading dollar signs as mathematics.
_BLOCK = '<div class="tex2jax_ignore mathjax_ignore">\n{}\n</div>'


class Printed:
    """An object that a notebook shows as its printout, unless it has a table of its own."""

    def _repr_html_(self) -> str:
        return _BLOCK.format(f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>')


def as_html(title: str, table: pd.DataFrame, notes: Iterable[str] = (), index: bool = True) -> str:
    """A heading, a table and any notes."""
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(
            float_format="{:.4f}".format, na_rep="", border=0, index=index, escape=True
        )
    lines = [f"<p><strong>{html.escape(title)}</strong></p>", body]
    return _BLOCK.format(
        "\n".join(lines + [f"<p>{html.escape(note)}</p>" for note in notes if note])
    )


def printout(body: str, notes: Iterable[str] = ()) -> str:
    """Some text, and its notes wrapped beneath it."""
    return "\n".join([body, *(textwrap.fill(note, WIDTH) for note in notes if note)])
