"""The user's words for a column reach every table, plot and text, and no index."""

import pickle

import numpy as np
import pytest

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from tests.helpers import quietly, with_instrument

LABELS = {"psa_x": "PSA (ng/mL)", "w_x": "Gland volume", "site_x": "Centre", "D": "Cancer"}


@pytest.fixture(scope="module")
def study():
    data = with_instrument(500, seed=4, lambdas=(-1,)).rename(columns={"T": "psa_x", "W": "w_x"})
    return data.assign(site_x=np.resize(["north", "south"], 500))


@pytest.fixture(scope="module")
def labelled(study):
    return NISelectionModel("~ psa_x + site_x", "D ~ psa_x + site_x + w_x", study, labels=LABELS)


def texts(figure):
    return " ".join(x.get_text() for x in figure.findobj(lambda x: hasattr(x, "get_text")))


@pytest.mark.parametrize(
    "known",
    [None, {"instruments": ["w_x"]}, {"odds_if_diseased": 2, "lambda_by": "site_x"}],
)
def test_no_text_has_a_labelled_columns_name(labelled, known):
    with quietly():
        fit = labelled.fit_mar() if known is None else labelled.fit_robust(**known)
        fit = pickle.loads(pickle.dumps(fit))
        table, auc = fit.diagnostic_table(0.2), fit.auc()
        estimates = table, auc.by("site_x"), fit.compare_markers("psa_x", "w_x")
        shown = [x for each in estimates for x in (each.summary().as_csv(), each.methods_text())]
        shown += [repr(auc), repr(fit.at_specificity(0.8)), repr(estimates[2])]
        shown += map(texts, (table.plot(), fit.roc_curve().plot(), fit.plot_distributions()))
    shown += [labelled.describe().as_csv(), repr(labelled.flow(0.2))]
    for text in shown:
        assert "PSA (ng/mL)" in text and "_x" not in text, text


def test_coefficients_take_the_words_and_keep_their_index(labelled):
    fit = labelled.fit_mar()
    assert "verify:psa_x" in fit.params.index and fit.auc().marker == "psa_x"
    assert "Centre[T.south]" in str(fit.summary())
    assert fit.auc().by("site_x").estimate.index.name == "site_x"


def test_a_level_or_a_function_is_no_column(study):
    data = study.assign(g=np.resize(["g", "log"], 500), log=1.0)
    labels = {"g": "Group", "log": "Diary", "w_x": "Volume"}
    model = NISelectionModel("~ psa_x", "D ~ psa_x + C(g) + Q('w_x')", data, labels=labels)
    summary = str(model.fit_mar().summary())
    assert "C(Group)[T.log]" in summary and "\nVolume " in summary


def test_full_data_takes_labels_too(study):
    auc = EmpiricalAccuracy("psa_x", "D_full", study, labels=LABELS).auc()
    assert repr(auc).startswith("AUC of PSA (ng/mL)")


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        ({"psa": "PSA"}, "'psa', which is not a column"),
        ({"D": 3}, "Give some text"),
        ([], "a dict"),
    ],
)
def test_wrong_labels_are_refused(study, labels, said):
    with pytest.raises((ValueError, TypeError), match=said):
        NISelectionModel("~ psa_x", "D ~ psa_x", study, labels=labels)
