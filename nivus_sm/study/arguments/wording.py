"""The user's words for their columns, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from nivus_sm._arguments import near_matches
from nivus_sm.study.records import Cohort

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
