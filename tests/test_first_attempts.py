"""What a newcomer writes first is answered, or is told the way."""

import numpy as np
import pandas as pd
import pytest

from nivus_sm import NISelectionModel, datasets
from tests.assumptions.test_exclusion import study


@pytest.fixture(scope="module")
def model():
    return NISelectionModel("~ x + z", "d ~ x + z", study(600))


def test_an_interaction_with_the_class_is_sent_to_lambda_by():
    with pytest.raises(ValueError, match="lambda_by"):
        NISelectionModel("~ x + d:z", "d ~ x", study(200))


def test_a_comparison_takes_a_threshold(model):
    parts, row = ["sensitivity", "ppv"], "missing at random"
    compared = model.compare_assumptions(parts, threshold=0, rows=row).table["estimate"]
    wanted = model.fit_robust(fixed_lambda=0).diagnostic_table(0).estimate[parts]
    np.testing.assert_allclose(compared, wanted)
    with pytest.raises(ValueError, match="threshold=0 would be ignored"):
        model.compare_assumptions("auc", threshold=0)


def test_what_is_no_table_of_counts_is_told_the_way():
    data = study(60)
    with pytest.raises(ValueError, match=r"give the data to NISelectionModel\(\) itself"):
        NISelectionModel.from_counts(data[["x", "d"]])
    with pytest.raises(ValueError, match="dropna=False"):
        NISelectionModel.from_counts(pd.crosstab(data["x"] > 0, data["d"]))


@pytest.mark.parametrize("label", ["BI-RADS {}", "grade{}"])
def test_a_typed_order_is_not_overruled_in_silence(label):
    grades = [label.format(k) for k in (1, 2, 3, 0, 4, 5)]
    counts = {"healthy": [90, 50, 16, 20, 20, 2], "diseased": [8, 5, 2, 16, 14, 9], "unverified": 5}
    table = pd.DataFrame(counts, grades)
    with pytest.raises(ValueError, match="for certain.*results="):
        NISelectionModel.from_counts(table)
    NISelectionModel.from_counts(table, results=grades)
    NISelectionModel.from_counts(table.sort_index(ascending=False))


def test_a_figure_names_no_attribute():
    data = datasets.load_nhanes_tested()[:3000]
    compared = NISelectionModel(
        "~ bmi + age", "known_class ~ bmi + age", data
    ).compare_assumptions()
    words = " ".join(
        x.get_text() for x in compared.plot().findobj(lambda x: hasattr(x, "get_text"))
    )
    assert "flagged" in words and ".notes" not in words and ".notes" in repr(compared)
