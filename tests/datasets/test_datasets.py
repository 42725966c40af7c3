import pytest

from nivus_sm import NISelectionModel, datasets, empirical_vus
from tests.helpers import ROOT


def test_the_known_truth_and_the_answers_beside_it():
    data, terms = datasets.load_nhanes_tested(), "waist_to_height + age + sex"
    results = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", data).fit_robust(
        fixed_lambda=0
    )
    found = [
        empirical_vus(data["waist_to_height"], data["hba1c_class"]),
        results.vus("naive"),
        results.vus(),
    ]
    assert [round(x.estimate, 3) for x in found] == [0.344, 0.325, 0.346]


def test_the_published_tables():
    found = NISelectionModel.from_counts(datasets.load_spect()).fit_mar().diagnostic_table()
    assert list(found.estimate[:2]) == pytest.approx([0.8188629, 0.5918754])
    assert datasets.load_liver_scans().to_numpy().sum() == 650


def test_nhanes_is_its_source():
    data = datasets.load_nhanes()
    assert data["ogtt_class"].cat.ordered and data["ogtt_class"].isna().sum() == 1098
    medicated = data.loc[data["on_medication"] == 1, "ogtt_class"]
    assert (len(data), len(medicated), medicated.isna().sum()) == (4657, 576, 575)
    whole = data.dropna(subset=["ogtt_class", "fasting_glucose", "triglycerides", "bmi"])
    assert empirical_vus(whole["hba1c"], whole["ogtt_class"]).estimate == pytest.approx(
        0.4985, abs=5e-5
    )


def test_the_files_are_small():
    assert sum(path.stat().st_size for path in (ROOT / "nivus_sm/datasets").glob("*.gz")) < 400_000
