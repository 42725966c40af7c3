"""Groups of subjects among whom next to nobody is verified, by name."""

import numpy as np
import pandas as pd

from nivus_sm.sample.subjects import Sample, distinct_rows
from nivus_sm.study.formulas.terms import Use, factor_uses, parse
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.groups import Condition, Group

# A group is thin if next to none of it are verified, and fewer than this many.
_THIN_COUNT = 10


def next_to_none(sample: Sample) -> float:
    """A chance of verification of 1 in 100, or less in a study that verifies fewer than half."""
    return min(1 / 100, sample.verified_by_class.sum() / sample.n_subjects / 50)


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
        for k in np.flatnonzero(verified < np.minimum(next_to_none(sample) * sizes, _THIN_COUNT)):
            levels = [Condition(name, "=", [columns[name].iloc[rows[k]]]) for name in names]
            thin.append(Group.of(levels, cells == k, sample))
    return max(thin, key=lambda group: group.size, default=None)


def beyond_the_verified(study: Study) -> Group | None:
    """The largest group, however small, outside the verified subjects' range in some variable."""
    sample, groups = study.sample, []
    for name in study.verification.variables:
        if study.columns[name].dtype.kind in "if":
            values = study.columns[name].to_numpy()
            low, high = values[sample.verified].min(), values[sample.verified].max()
            groups.append(Group.of([Condition(name, "<", [low])], values < low, sample))
            groups.append(Group.of([Condition(name, ">", [high])], values > high, sample))
    return max((x for x in groups if x.size), key=lambda group: group.size, default=None)


def _groups_by(use: Use, few: set[str]) -> bool:
    return use.role == "factor" or (use.role == "column" and use.name in few)


def _is_flag(values: pd.Series) -> bool:
    return all(len(pd.unique(some)) <= 2 for some in (values.to_numpy()[:50], values))
