"""Groups of subjects among whom next to nobody is verified, by name."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import quoted
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.terms import Use, factor_uses, parse
from nivus_sm.study.records import Study

# A group is thin if fewer than this share of it are verified, and fewer than this many.
_THIN_SHARE, _THIN_COUNT = 1 / 50, 10


class Group(NamedTuple):
    """Some subjects, described by their variables, and how many of them are verified."""

    description: str
    size: float
    verified: float

    def __str__(self) -> str:
        share = f"only {self.verified:,.0f}" if self.verified else "none"
        verb = "was" if self.verified <= 1 else "were"
        return f"of the {self.size:,.0f} subjects with {self.description}, {share} {verb} verified"


def thin_group(study: Study) -> Group | None:
    """The largest of the groups that a formula tells apart, and that next to nobody stands for.

    A group is a level of a factor or of a yes/no variable, or a cell of their interaction.
    """
    sample, columns, thin = study.sample, study.columns, []
    few = {
        name for name in columns if columns[name].dtype.kind not in "if" or _is_flag(columns[name])
    }
    formulas = [text for text in study.formulas if few or "C(" in text]
    terms = (term for text in formulas for term in parse(text, "the").terms)
    factors = ([factor_uses(x) for x in term.factors] for term in terms)
    grouped = (
        tuple(use.name for uses in each for use in uses if _groups_by(use, few)) for each in factors
    )
    for names in filter(None, dict.fromkeys(grouped)):
        rows, sizes, cells = distinct_rows(
            [pd.factorize(columns[x])[0] for x in names], sample.repeats
        )
        verified = np.bincount(
            cells, sample.verified * (1 if sample.repeats is None else sample.repeats)
        )
        for k in np.flatnonzero(verified < np.minimum(_THIN_SHARE * sizes, _THIN_COUNT)):
            levels = (f"{name} = {quoted(columns[name].iloc[rows[k]])}" for name in names)
            thin.append(Group(" and ".join(levels), sizes[k], verified[k]))
    return max(thin, key=lambda group: group.size, default=None)


def beyond_the_verified(study: Study) -> Group | None:
    """The largest group that lies outside the verified subjects' range in a variable or a term."""
    sample, design = study.sample, study.verification
    numeric = {name: study.columns[name] for name in design.variables}
    numeric = {name: x.to_numpy() for name, x in numeric.items() if x.dtype.kind in "if"}
    groups = []
    for name, values in (numeric | dict(zip(design.names, design.matrix, strict=True))).items():
        low, high = values[sample.verified].min(), values[sample.verified].max()
        for relation, beyond in ((f"< {low:.4g}", values < low), (f"> {high:.4g}", values > high)):
            if beyond.any():
                groups.append(Group(f"{name} {relation}", sample.weigh(beyond).sum(), 0))
    return max(groups, key=lambda group: group.size, default=None)


def _groups_by(use: Use, few: set[str]) -> bool:
    return use.role == "factor" or (use.role == "column" and use.name in few)


def _is_flag(values: pd.Series) -> bool:
    return all(len(pd.unique(some)) <= 2 for some in (values.to_numpy()[:50], values))
