"""How the user wants a study shown: the words for its columns, and its base class."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from nivus_sm._arguments import listing, near_matches
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.records import Cohort, Study

Subjects = TypeVar("Subjects", bound=Cohort)


def with_labels(cohort: Subjects, given: Any) -> Subjects:
    """The same subjects, whose columns have these words."""
    if given is None:
        return cohort
    if not isinstance(given, Mapping):
        raise TypeError(
            f"labels must be a dict such as {{'psa': 'PSA (ng/mL)'}}, not {type(given).__name__}."
        )
    assert cohort.source is not None
    for column, words in given.items():
        if column not in (columns := cohort.source.columns):
            raise ValueError(
                f"labels has the key {column!r}, which is not a column of the data."
                f"{near_matches(str(column), columns)} Correct it, or leave it out."
            )
        if not isinstance(words, str) or not words.strip():
            raise ValueError(f"labels has {words!r} for {column!r}. Give some text.")
    labels = {str(column): str(words) for column, words in given.items()}
    marker = replace(cohort.marker, title=labels.get(cohort.marker.name, ""))
    return replace(cohort, labels=labels, marker=marker)


def with_base(study: Study, given: Any) -> Study:
    """The same study, whose disease coefficients are against this class."""
    if given is None:
        return study
    keys = list(map(label_key, study.classes))
    if np.ndim(given) or label_key(given) not in keys:
        raise ValueError(f"base={given!r} must be one of the classes {listing(study.classes, 6)}.")
    return replace(study, base=keys.index(label_key(given)))
