"""What a user calls a column or a label changes nothing but its name."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nivus_sm import NISelectionModel
from tests.helpers import quietly

# Words that titles, notes and columns use for their own ends.
AWKWARD = [
    *("P", "size", "part", "estimate", "lower", "deviance", "lambda", "risk", "First", "ratio"),
    *("at risk", "confirmed by biopsy", "ratio of", "difference in", "a where b", "x, against y"),
    *("stage\xa0II", "a\\b", "$5 to $10", "a|b=c", "x (y)", "Class", "MAR", "not computed"),
]
ROLES = ("marker", "other", "group", "low", "high", "mild", "middle", "severe")
PLAIN = [f"Q{letter}q" for letter in "abcdefgh"]


def reports(names):
    marker, other, group, low, high, *classes = names
    rng = np.random.default_rng(0)
    stage = rng.integers(3, size=400)
    data = pd.DataFrame({marker: rng.normal(-stage), other: rng.normal(-stage, 2)})
    data[group] = pd.Categorical(rng.choice([low, high], 400), [low, high])
    data["stage"] = pd.Series(np.take(classes, stage)).where(rng.random(400) < 0.7)
    term = f"Q({marker!r})"
    options = {"marker": marker, "classes": classes, "direction": "decreasing"}
    fit = NISelectionModel(f"~ {term}", f"stage ~ {term}", data, **options).fit_robust(
        fixed_lambda=0
    )
    fractions = fit.tcf((-0.5, -1.5))
    estimates = [
        fit.vus().by(group),
        fit.compare_markers(marker, other),
        fractions.select(classes[1]),
        fractions.by(group).select(high),
        fractions.compare(fit.tcf((-0.5, -1.5), marker=other), ratio=True),
        fractions.sensitivity_analysis([0, -1]),
    ]
    texts = []
    for summary in (estimate.summary() for estimate in estimates):
        texts += [table.title for table in summary.tables]
        texts += [str(cell) for table in summary.tables for row in table.data for cell in row]
        texts.append(summary.extra_txt)
    return texts, fractions.by(group).plan_follow_up([50]).table.to_numpy()


@pytest.fixture(scope="module")
def with_plain_names():
    return reports(PLAIN)


@settings(max_examples=4)
@given(st.lists(st.sampled_from(AWKWARD), min_size=len(ROLES), max_size=len(ROLES), unique=True))
@example(["size", "P", "part", "ratio", "lower", "at risk", "confirmed by biopsy", "a\\b"])
def test_renaming_changes_only_the_names(with_plain_names, names):
    with quietly():
        texts, numbers = reports(names)
    renamed = dict(zip(PLAIN, names, strict=True))
    wanted = [re.sub("Q.q", lambda x: renamed[x[0]], text) for text in with_plain_names[0]]
    assert [x.lower().split() for x in texts] == [x.lower().split() for x in wanted]
    np.testing.assert_array_equal(numbers, with_plain_names[1])


def test_a_grouping_called_size_can_be_plotted(binary_data):
    data = binary_data.assign(size=binary_data["A"] > 0)
    fit = NISelectionModel("~ T", "D ~ T", data).fit_robust(fixed_lambda=0)
    assert len(fit.auc().by("size").plan_follow_up().plot().axes[0].lines) == 2


def test_the_deviance_survives_a_sort(binary_data):
    fit = NISelectionModel("~ T", "D ~ T", binary_data).fit_robust(lambda_range=(-1, 0))
    table = fit.sensitivity_analysis([1, 0, -1]).table.sort_values("deviance")
    assert list(table["deviance"]) == [0, 0, np.inf]
