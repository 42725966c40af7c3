"""Printouts, and their HTML for a notebook, in which every label stays text."""

import html
import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

WIDTH = 78


def plain_html(*blocks: str) -> str:
    """HTML in which a notebook reads no dollar signs as mathematics."""
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *blocks, "</div>"])


class Printed:
    """An object that a notebook shows as its printout, unless it has a table of its own."""

    def _repr_html_(self) -> str:
        return plain_html(f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>')


def as_html(title: str, table: pd.DataFrame, notes: Iterable[str] = (), index: bool = True) -> str:
    """A heading, a table and any notes."""
    with pd.option_context("display.max_colwidth", None):
        body = table.to_html(float_format="{:.4f}".format, na_rep="", border=0, index=index)
    paragraphs = (f"<p>{html.escape(note)}</p>" for note in notes if note)
    return plain_html(f"<p><strong>{html.escape(title)}</strong></p>", body, *paragraphs)


def printout(body: str, notes: Iterable[str] = ()) -> str:
    """Some text, and its notes wrapped beneath it."""
    text = "\n".join([body, *(textwrap.fill(note, WIDTH) for note in notes if note)])
    # A terminal would obey a control character in a label.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def enough_digits(numbers: Sequence[float], least: int = 2) -> int:
    """The fewest decimals at which an estimate, the ends of its interval and 0 stay apart.

    A difference beyond the fourth decimal counts only if all the numbers would look the same.
    """

    def n_apart(digits: int, *others: float) -> int:
        return len({round(x, digits) for x in (*numbers, *others) if np.isfinite(x)})

    def is_enough(digits: int) -> bool:
        return n_apart(digits, 0) >= n_apart(4, 0) and n_apart(digits) >= min(n_apart(8), 2)

    return next(filter(is_enough, range(least, 9)))
