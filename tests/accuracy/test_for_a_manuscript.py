"""Several cut-offs, likelihood ratios, kappa, disease= and a marker that some lack."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.inter_rater import cohens_kappa

from nivus_sm import EmpiricalAccuracy, NISelectionModel, probably_between
from tests.helpers import model_of, quietly, with_instrument

GRADES = {"healthy": [40, 25, 8], "diseased": [4, 15, 42], "unverified": [156, 40, 10]}


@pytest.fixture(scope="module")
def three():
    data = with_instrument(400, seed=2)
    data = data.assign(risk=1 / (1 + np.exp(-data["T"])), g=np.arange(400) % 2)
    return data.assign(some=data["W"].mask(data.index % 5 == 0), ill=data["D_full"] > 1)


@pytest.fixture(scope="module")
def fit(three):
    return NISelectionModel("~ T + W", "D ~ T + W", three).fit_robust(odds_if_diseased=2)


def completed(counts):
    """Begg and Greenes' table: each result's unverified are like its verified."""
    seen = np.array([counts["healthy"], counts["diseased"]])
    return seen * (1 + np.array(counts["unverified"]) / seen.sum(axis=0))


def test_each_grades_likelihood_ratio():
    healthy, diseased = completed(GRADES)
    found = NISelectionModel.from_counts(GRADES).fit_mar().likelihood_ratios()
    assert_allclose(found.estimate, diseased / diseased.sum() / (healthy / healthy.sum()))


def test_two_bands_have_the_two_usual_likelihood_ratios(binary):
    table = binary.diagnostic_table(0.8, parts=["lr_negative", "lr_positive"])
    bands = binary.likelihood_ratios([0.8])
    assert list(bands.estimate.index) == ["< 0.8", ">= 0.8"]
    assert_allclose(bands.table, table.table)


@pytest.mark.parametrize(
    ("cuts", "said"), [(None, "Give cuts"), ([1, 1], "repeat"), ([0.801, 0.8011], "Nobody has")]
)
def test_bands_that_cannot_be_made(binary, cuts, said):
    with pytest.raises(ValueError, match=said):
        binary.likelihood_ratios(cuts)


@given(cells=st.lists(st.integers(5, 80), min_size=4, max_size=4))
def test_kappa_and_its_error_are_statsmodels(cells):
    rows = {"t": [0, 1, 0, 1], "d": [0, 0, 1, 1], "n": cells}
    with quietly():
        found = EmpiricalAccuracy("t", "d", rows, freq_weights="n").diagnostic_table(parts="kappa")
    theirs = cohens_kappa(np.reshape(cells, (2, 2)))
    assert_allclose(found.table.iloc[0, :2], [theirs.kappa, theirs.std_kappa], atol=1e-9)


def test_a_table_at_several_cut_offs(fit):
    table = fit.diagnostic_table([0, 1.5], disease=[2, 3])
    for cut in (0, 1.5):
        alone = fit.diagnostic_table(cut, disease=[2, 3])
        assert_allclose(table[cut].table, alone.table)
        assert table[cut].summary().as_csv() == alone.summary().as_csv()
        assert_allclose(table.counts.loc[cut], alone.counts)
    assert list(table.summary().to_frame()) == ["", "T >= 0", "T >= 1.5"]
    assert list(table["ppv"].estimate.index) == [0, 1.5]
    assert table[[1.5, 0]].thresholds == (1.5, 0)


MEASURES = {
    "auc": lambda r, **k: r.auc(**k),
    "partial": lambda r, **k: r.partial_auc((0.7, 1), **k),
    "point": lambda r, **k: r.at_specificity(0.8, **k),
    "other point": lambda r, **k: r.at_sensitivity(0.8, **k),
    "benefit": lambda r, **k: r.net_benefit([0.3, 0.6], **k),
    "risk": lambda r, **k: r.risk_table(**k),
    "calibration": lambda r, **k: r.calibration_curve(bins=3, **k),
    "precision": lambda r, **k: r.pr_curve(grid=3, **k)["precision"],
    "ratios": lambda r, **k: r.likelihood_ratios([0.4, 0.7], **k),
    "cut-offs": lambda r, **k: r.diagnostic_table([0.4, 0.7], parts=["ppv", "kappa"], **k),
    "adjusted": lambda r, **k: r.accuracy_by("g", **k).adjusted(),
}


@pytest.mark.parametrize("name", MEASURES)
def test_disease_is_the_merging_of_classes(three, name):
    ours = MEASURES[name](EmpiricalAccuracy("risk", "D_full", three), disease=[2, 3])
    merged = MEASURES[name](EmpiricalAccuracy("risk", "ill", three))
    assert_allclose([ours.estimate, ours.se], [merged.estimate, merged.se], atol=1e-9)
    assert_allclose(ours.conf_int(), merged.conf_int(), rtol=0.01, atol=0.003)


def test_so_it_is_for_curves_and_thresholds(three):
    ours, merged = (EmpiricalAccuracy("T", x, three) for x in ("D_full", "ill"))
    assert_allclose(ours.roc_curve(disease=[2, 3]).table, merged.roc_curve().table)
    best = ours.optimal_thresholds(disease=[2, 3])
    assert best.thresholds == merged.optimal_thresholds().thresholds
    assert list(best.validated().estimate.index) == [1, "2 or 3"]


@pytest.mark.parametrize("name", ["auc", "point", "partial"])
def test_and_for_the_worst_case(three, name):
    data = three.assign(merged=three["ill"].where(three["V"] == 1))
    ours, merged = (NISelectionModel("~ T", f"{x} ~ T", data).fit_mar() for x in ("D", "merged"))
    found = MEASURES[name](ours, disease=[2, 3]).worst_case()
    assert_allclose(found, MEASURES[name](merged).worst_case(), atol=1e-9)


@pytest.mark.parametrize("name", MEASURES)
def test_a_marker_that_some_lack_is_of_those_who_have_it(three, name):
    data = three.assign(part=three["risk"].mask(three.index % 5 == 0))
    ours = MEASURES[name](EmpiricalAccuracy("part", "ill", data.dropna(subset="part")))
    everybody = EmpiricalAccuracy("T", "ill", data)
    found = MEASURES[name](everybody, marker="part")
    assert_allclose(found.estimate, ours.estimate, atol=1e-9)
    assert_allclose(found.se, ours.se, rtol=0.01)
    assert "320 subjects" in repr(found)


def test_it_is_a_subgroup_of_the_one_fit(three, fit):
    subgroup = fit.vus(marker="W").by(three["some"].notna())[True]
    found = fit.vus(marker="some")
    assert_allclose([found.estimate, found.se, *found.conf_int()], subgroup.table.iloc[0])
    assert "among the 320 subjects who have it" in found.methods_text()


def test_a_comparison_is_of_those_who_have_both(three):
    data = three.assign(other=three["T"].mask(three.index % 4 == 0))
    ours = EmpiricalAccuracy("T", "ill", data).compare_markers("other", "some")
    both = EmpiricalAccuracy("T", "ill", data.dropna(subset=["other", "some"]))
    wanted = both.compare_markers("other", "some")
    assert_allclose([ours.estimate, *ours.estimates], [wanted.estimate, *wanted.estimates])
    assert_allclose(ours.conf_int(), wanted.conf_int(), atol=1e-3)
    assert "among the 240 subjects who have both" in repr(ours)


def test_a_marker_that_mainly_the_verified_have_is_refused(three, fit):
    at_work_up = three["W"].where((three["V"] == 1) | (three.index % 10 == 0)).rename("late")
    with pytest.raises(ValueError, match="'late' tells who was verified"):
        fit.vus(marker=at_work_up)
    remedied = NISelectionModel("~ T", "D ~ T", three[at_work_up.notna()].assign(late=at_work_up))
    assert np.isfinite(remedied.fit_mar().vus(marker="late").se)


@pytest.mark.parametrize(
    "known",
    [
        {"odds_if_diseased": (1, 3)},
        {"odds_if_diseased": probably_between(1, 3)},
        {"odds_if_diseased": 2, "never_verified": "never"},
        {"odds_if_diseased": 1, "cov_type": "cluster", "cov_kwds": {"groups": "ward"}},
    ],
)
def test_they_all_go_together(three, known):
    never = (three["V"] == 0) & (three.index % 9 == 0)
    model = model_of(three.assign(never=never, ward=three.index // 8), "T + W")
    with quietly():
        fit, asked = model.fit_robust(**known), {"disease": 3, "marker": "some"}
        table = fit.diagnostic_table([-0.3, 0.5], parts=["sensitivity", "kappa"], **asked)
        other = fit.diagnostic_table([-0.3, 0.5], parts=["sensitivity", "kappa"], disease=3)
        further = fit.likelihood_ratios([0], **asked), fit.at_specificity(0.8, **asked)
        for found in (table.by("g"), table.compare(other), *further):
            lower, upper = np.array(found.conf_int()).reshape(-1, 2).T
            assert (lower < upper).all()
            assert not (pd.Series(found.estimate).to_numpy() < lower).any()
            assert "320 subjects" in found.summary().as_html() and found.methods_text()
