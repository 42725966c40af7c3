"""Terms whose value for one subject depends on the other rows, as a median's or a rank's does."""

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.study.formulas.designs import Encoder
from nivus_sm.study.formulas.terms import is_plain


def row_dependent_term(
    encoder: Encoder, columns: pd.DataFrame, index: pd.Index, design: FloatArray
) -> str | None:
    """A term that changes when a few rows are encoded alone.

    They are taken from the ends and the middle of each variable, as no summary of such rows is
    that of the whole, and in an order of their own.
    """
    n = len(index)
    if all(is_plain(factor) for term in encoder.formula.terms for factor in term.factors):
        return None
    subsets = [np.arange(1, min(n // 2, 50))[::-1]]
    for name in dict.fromkeys(use.name for use in encoder.formula.uses if use.name in columns):
        order = np.argsort(pd.factorize(columns[name], sort=True)[0], kind="stable")
        subsets += [order[:7], order[-7:], order[[n // 2, -1]], order[[n // 2, 0]]]
    changed = (changed_term(encoder, columns, index, design, rows) for rows in subsets)
    return next(filter(None, changed), None)


def changed_term(
    encoder: Encoder, columns: pd.DataFrame, index: pd.Index, design: FloatArray, rows: IntArray
) -> str | None:
    """A term in which these rows, encoded alone, differ from `design`."""
    try:
        again = encoder.encode(columns.iloc[rows].reset_index(drop=True), index[rows])
    except ValueError:
        return encoder.formula.text
    if len(again) != len(design):
        return encoder.formula.text
    gaps = np.abs(again - design[:, rows]).max(axis=1, initial=0)
    changed = gaps > 1e-9 * np.abs(design).max(axis=1)
    return encoder.names[changed.argmax()] if changed.any() else None
