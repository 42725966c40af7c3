"""A second reference, and the share diseased that is stated for its results, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, quoted
from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.sample.companions import NeverVerified, Shares
from nivus_sm.study.arguments.never_verified import read_bounds, read_never_verified
from nivus_sm.study.columns.dtypes import distinct_values
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.records import Cohort, Study

_ANY = 0.0, 1.0


def read_set_apart(
    study: Study,
    never_verified: Any,
    never_verified_risk: Any,
    second_reference: Any,
    share_diseased: Any,
) -> NeverVerified | None:
    """The subjects of whom the formulas tell nothing, from these arguments of `fit_robust`."""
    if share_diseased is not None or second_reference is not None:
        asked = "share_diseased" if second_reference is None else "second_reference"
        if len(study.classes) > 2:
            raise ValueError(
                f"{asked}= needs two classes, and {study.class_name!r} has {len(study.classes)}. "
                "Merge them into healthy and diseased, or use never_verified_risk."
            )
    never = read_never_verified(study, never_verified, never_verified_risk)
    if second_reference is not None:
        return _with_reference(study, second_reference, share_diseased, never)
    if share_diseased is None:
        return never
    if never is None or isinstance(share_diseased, Mapping | pd.Series):
        raise ValueError(
            "share_diseased is a dict by the results of second_reference=, or one number or pair "
            "for those in never_verified=. Give one of those too."
        )
    bounds, risks = np.array(read_bounds("share_diseased", share_diseased)), _risks_of(never)
    if bounds[0] < risks[0] or bounds[1] > risks[1]:
        raise ValueError(
            f"share_diseased={share_diseased!r} is outside never_verified_risk="
            f"{never_verified_risk!r}. The share is the mean of the subjects' risks, so it must "
            "lie within their bounds. Widen those, or narrow the share."
        )
    shares = Shares(bounds[:, None], risks[:, None], ("never verified",))
    return replace(never, risks=None, shares=shares, groups=np.zeros(study.sample.n, dtype=int))


def second_results(cohort: Cohort, given: Any) -> tuple[str, IntArray, list[Any]]:
    """The column's name, each unverified row's result or else -1, and the results' labels."""
    series, name = cohort.lookup(given, "second_reference")
    codes, labels, _ = distinct_values(series)
    # Spellings of one result are one group, and the gold standard overrules it.
    keys = list(map(label_key, labels))
    first_spelling = np.array([*map(keys.index, keys), -1])
    codes = np.where(cohort.sample.verified, -1, first_spelling[codes])
    if not (seen := np.unique(codes[codes >= 0])).size:
        raise ValueError(
            f"second_reference ({name!r}) has no result for anybody who lacks "
            f"{cohort.class_name!r}. Leave {cohort.class_name!r} missing for those who had only "
            "the second reference."
        )
    return name, np.where(codes < 0, -1, np.searchsorted(seen, codes)), [labels[k] for k in seen]


def _with_reference(
    study: Study, column: Any, given: Any, never: NeverVerified | None
) -> NeverVerified:
    name, codes, results = second_results(study, column)
    example = f"{{{quoted(results[0])}: (0, 0.02), ...}}"
    if not isinstance(given, Mapping | pd.Series):
        raise ValueError(
            f"second_reference= needs share_diseased, a dict that gives each result of {name!r} "
            f"({listing(results, 8)}) the share of those subjects who have the disease, as in "
            f"{example}."
        )
    stated = {label_key(key): read_bounds("share_diseased", x) for key, x in given.items()}
    if lacking := [x for x in results if label_key(x) not in stated]:
        raise ValueError(
            f"share_diseased has no share for {name} = {listing(lacking, 8)}. Give each result a "
            "number or a pair, which may be (0, 1) if nothing is known."
        )
    # The result with the least share comes first, and is the one that a sensitivity analysis
    # varies.
    order = sorted(range(len(results)), key=lambda k: sum(stated[label_key(results[k])]))
    results, mask = [results[k] for k in order], codes >= 0
    groups = np.where(mask, np.argsort(order)[codes], 0)
    bounds, risks = [stated[label_key(x)] for x in results], [list(_ANY)] * len(results)
    names = [f"with {study.words(name)} = {quoted(x)}" for x in results]
    if never is not None and (left := never.mask & ~mask).any():
        groups[left], mask = len(names), mask | left
        own = _risks_of(never).tolist()
        bounds, risks, names = [*bounds, own], [*risks, own], [*names, "never verified"]
    elif never is not None and never.risks is not None:
        raise ValueError(
            f"All of the never verified have a result in {name!r}, so never_verified_risk would be "
            "ignored. Leave it out."
        )
    shares = Shares(np.array(bounds).T, np.array(risks).T, tuple(names), tuple(map(str, results)))
    size = study.sample.take(np.flatnonzero(mask)).n_subjects
    return NeverVerified(
        mask, size, f"the second reference {study.words(name)!r}", None, shares, groups
    )


def _risks_of(never: NeverVerified) -> FloatArray:
    return np.array(_ANY) if never.risks is None else never.risks[:, 0]
