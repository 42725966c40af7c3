"""Groups of subjects among whom next to nobody is verified, by name."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain
from nivus_sm.study.formulas.terms import parse, term_uses
from nivus_sm.study.records import Study

# Beyond this many values a numeric variable is a measurement, not a grouping.
_MOST_LEVELS = 12


class Group(NamedTuple):
    """Some subjects, described by their variables, and how many of them are verified."""

    description: str
    size: float
    verified: float

    def __str__(self) -> str:
        share = f"only {self.verified:,.0f}" if self.verified else "none"
        verb = "was" if self.verified <= 1 else "were"
        return f"of the {self.size:,.0f} subjects with {self.description}, {share} {verb} verified"


def least_verified(study: Study, equation: str = "verification") -> Group | None:
    """The least verified of the groups that one of the formulas tells apart."""
    sample, groups = study.sample, []
    counts = sample.weigh(np.ones(sample.n))
    discrete = {
        name: pd.factorize(study.columns[name])
        for name in getattr(study, equation).variables
        if study.columns[name].dtype.kind not in "if" or _has_few(study.columns[name].to_numpy())
    }
    used = [
        term_uses(term) for term in parse(study.formulas[equation == "disease"], equation).terms
    ]
    for names in dict.fromkeys(
        tuple(dict.fromkeys(u.name for u in uses if u.name in discrete)) for uses in used
    ):
        if not names:
            continue
        shape = [len(discrete[name][1]) for name in names]
        cells = np.ravel_multi_index([discrete[name][0] for name in names], shape)
        sizes, verified = np.bincount(cells, counts), np.bincount(cells, counts * sample.verified)
        cell = np.argmax(sizes / np.maximum(verified, 1e-9))
        levels = zip(names, np.unravel_index(cell, shape), strict=True)
        described = " and ".join(f"{name} = {plain(discrete[name][1][k])!r}" for name, k in levels)
        groups.append(Group(described, sizes[cell], verified[cell]))
    return max(groups, key=lambda group: group.size / max(group.verified, 1e-9), default=None)


def beyond_the_verified(study: Study) -> Group | None:
    """The largest group that lies outside the verified subjects' range in a variable or a term."""
    sample, design = study.sample, study.verification
    numeric = {name: study.columns[name] for name in design.variables}
    numeric = {name: x.to_numpy() for name, x in numeric.items() if x.dtype.kind in "if"}
    groups = []
    for name, values in (numeric | dict(zip(design.names, design.matrix, strict=True))).items():
        low, high = values[sample.verified].min(), values[sample.verified].max()
        for relation, beyond in ((f"< {low:.4g}", values < low), (f"> {high:.4g}", values > high)):
            groups += [Group(f"{name} {relation}", sample.weigh(beyond).sum(), 0)] * bool(
                beyond.any()
            )
    return max(groups, key=lambda group: group.size, default=None)


def _has_few(values: np.ndarray) -> bool:
    return all(len(pd.unique(some)) <= _MOST_LEVELS for some in (values[:200], values))
