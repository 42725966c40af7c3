"""Who had no chance of verification and what is said of their risk, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, real
from nivus_sm._typing import BoolArray, FloatArray, Label
from nivus_sm.sample.companions import NeverVerified
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.columns.dtypes import distinct_values
from nivus_sm.study.columns.frames import Rows, at_rows
from nivus_sm.study.columns.labels import MISSING_FLAG, by_label, label_key, read_flag
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.groups import Condition, Group


def read_never_verified(study: Study, given: Any, risk: Any) -> NeverVerified | None:
    """The two arguments of `fit_robust`."""
    if given is None:
        if risk is not None:
            raise ValueError(
                "never_verified_risk is the risk of those in never_verified=. Give that too."
            )
        return None
    group = _by_values(study, given) if isinstance(given, Mapping) else _by_flag(study, given)
    conditions = (x._replace(column=study.words(x.column)) for x in group.conditions)
    described = f"with {' and '.join(map(str, conditions))}" if group.conditions else ""
    if not group.size:
        raise ValueError(
            f"never_verified marks nobody {described}".rstrip() + ". Check it, or leave it out."
        )
    if group.verified:
        raise ValueError(
            f"never_verified marks {counted(int(group.verified), 'subject')} with a value of "
            f"{study.class_name!r} ({at_rows(study.rows.index, group.rows & study.sample.verified)}"
            "). Mark only those who had no chance of verification. If some of the group were drawn "
            "and verified, use follow_up= or probabilities= instead."
        )
    risks = None if risk is None else _read_risks(study.classes, risk)
    return NeverVerified(group.rows, round(group.size), described, risks)


def the_others(study: Study, never: NeverVerified | None) -> Study:
    """The study of those who could have been verified, without the terms that they do not need."""
    if never is None:
        return study
    rows, kept = np.flatnonzero(~never.mask), study.rows.kept.copy()
    kept[kept] = ~never.mask
    disease = verification = study.disease.of_rows(rows)
    if study.verification is not study.disease:
        verification = study.verification.of_rows(rows)
    return replace(
        study,
        outcome=study.outcome[rows],
        marker=study.marker.take(rows),
        rows=Rows(kept, study.rows.index[rows]),
        columns=study.columns.iloc[rows].reset_index(drop=True),
        weights=study.weights and replace(study.weights, values=study.weights.values[rows]),
        verification=verification,
        disease=disease,
    )


def sampling_of_others(sampling: Sampling, never: NeverVerified | None) -> Sampling:
    """How those who could have been verified were drawn."""
    if never is None:
        return sampling
    rows = np.flatnonzero(~never.mask)
    return sampling.take(rows, None if sampling.repeats is None else sampling.repeats[rows])


def _by_flag(study: Study, given: Any) -> Group:
    series, name = study.lookup(given, "never_verified")
    flags = read_flag(series, name, "never_verified", "never verified")
    if (gaps := flags == MISSING_FLAG).any():
        raise ValueError(
            f"never_verified ({name!r}) is missing at {at_rows(study.rows.index, gaps)}. Fill it "
            "with 1 for those who had no chance of verification, and with 0 for the others."
        )
    rows = flags == 1
    is_named = isinstance(given, str) and rows.any()
    conditions = [Condition(name, "=", series[rows].tolist()[:1])] if is_named else []
    return Group.of(conditions, rows, study.sample)


def _by_values(study: Study, given: Mapping[Any, Any]) -> Group:
    rows: BoolArray = np.full(study.sample.n, bool(given))
    conditions = []
    for name, value in given.items():
        wanted = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
        column, _ = study.lookup(str(name), "never_verified")
        if any(fill.variable == name and fill.indicator is None for fill in study.fills):
            # A factor's missing values are a level, which can be named like any other.
            column = study.columns[name]
        codes, labels, _ = distinct_values(column)
        keys = list(map(label_key, labels))
        if absent := [x for x in wanted if label_key(x) not in keys]:
            raise ValueError(
                f"never_verified asks for {name} = {listing(absent)}, which no subject has. The "
                f"values are {listing(labels, 8)}. For a cut-off, give a mask such as "
                f"data[{name!r}] < 5."
            )
        rows &= np.isin(codes, [k for k, key in enumerate(keys) if key in map(label_key, wanted)])
        conditions.append(Condition(name, "=", wanted))
    return Group.of(conditions, rows, study.sample)


def _read_risks(classes: tuple[Label, ...], given: Any) -> FloatArray:
    """The least and the greatest risk of each class but the mildest."""
    is_by_class = isinstance(given, Mapping | pd.Series)
    each = by_label(given if is_by_class else {classes[-1]: given}, classes[1:])
    if each is None:
        raise ValueError(
            f"never_verified_risk={given!r} must be a dict with a risk, or a pair (low, high), for "
            f"each of {listing(classes[1:], 6)}. Class {classes[0]!r} takes the rest."
        )
    risks = np.array([read_bounds("never_verified_risk", x) for x in each]).T
    if risks[0].sum() > 1 + 1e-12:
        raise ValueError(
            f"The risks in never_verified_risk sum to at least {risks[0].sum():g}, but a subject "
            "has only one class. Lower them."
        )
    return risks


def read_bounds(argument: str, given: Any) -> list[float]:
    """A risk or a share, or a pair of them, as its two bounds."""
    ends = [real(argument, end) for end in (given if np.ndim(given) else [given] * 2)]
    if len(ends) != 2 or not 0 <= ends[0] <= ends[1] <= 1:
        raise ValueError(
            f"{argument} has {given!r}. Give a number between 0 and 1 (0.02 for 2%), or a "
            "pair (low, high) of such numbers."
        )
    return ends
