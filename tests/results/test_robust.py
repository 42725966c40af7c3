import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nivus_sm import NISelectionModel, RobustResults, SpecificationWarning, empirical_vus
from tests.helpers import checks, model_of, quietly, reference_data, told, with_instrument
from tests.oracles import hum_of_groups

ASSUMPTIONS = {
    "fixed": {"fixed_lambda": -1},
    "range": {"lambda_range": (-2, 0)},
    "prevalence": {"prevalence": None, "prevalence_n": 900, "flexible": True},
    "instruments": {"instruments": "W", "lambda_range": (-4, 2)},
    "design": {"probabilities": "p"},
}


@pytest.mark.filterwarnings("ignore:Who was verified refutes")
@pytest.mark.parametrize(
    ("name", "lambdas"), [*((name, (-1.5,)) for name in ASSUMPTIONS), ("prevalence", (-1.5, -0.7))]
)
def test_every_assumption_has_everything(name, lambdas, tmp_path):
    data = with_instrument(700, 4, lambdas).assign(p=0.55, site=np.arange(700) % 70)
    known = ASSUMPTIONS[name]
    if "prevalence" in known:
        known = known | {"prevalence": data["D_full"].value_counts(normalize=True)}
    model = NISelectionModel("V ~ T", "D ~ T + W", data)
    results = model.fit_robust(**known, cov_type="cluster", cov_kwds={"groups": "site"})
    cuts = (-0.5, 0.5)[: len(lambdas)]
    for found in (results.hum(), results.tcf(cuts), results.compare_markers("T", "W")):
        lower, upper = np.transpose(np.array(found.conf_int()))
        assert np.all((lower < found.estimate) & (found.estimate < upper))
        np.testing.assert_allclose(found.conf_int(), found.conf_int(kind="profile"), atol=0.05)
        assert len(found.sensitivity_analysis([-1, 0]).table) == np.size(lower) * 2 ** len(lambdas)
        assert found.bootstrap(3, seed=0).n_failed == 0
    assert "95% beta interval" in repr(results.hum())
    summary = " ".join(str(results.summary()).split())
    assert "with beta intervals" in summary and results.assumption in summary
    assert (results.roc_surface if len(lambdas) > 1 else results.roc_curve)().plot(cuts).axes
    assert (
        results.sensitivity_analysis([-3, -1, 0, 1]).plot().axes
        and results.plot_distributions().axes
    )
    assert not hasattr(results, "llf")
    assert pickle.loads(pickle.dumps(results.hum())).conf_int() == results.hum().conf_int()

    results.save(tmp_path / "fit")
    again = RobustResults.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(again.tidy(), results.tidy(), atol=1e-6)
    assert again.hum().conf_int() == pytest.approx(results.hum().conf_int(), abs=1e-7)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({}, "one thing that you know"),
        ({"fixed_lambda": 0, "prevalence": (0.5, 0.3, 0.2)}, "fixed_lambda and prevalence"),
        ({"prevalence": (0.5, 0.3, 0.3)}, "sum to 1.1"),
        ({"prevalence": (55, 32, 13)}, "percentages"),
        ({"prevalence": 0.3}, "one for each"),
        ({"prevalence": {1: 0.5, 2: 0.3, 4: 0.2}}, "keys"),
        ({"prevalence": (0.65, 0.3, 0.05)}, r"class 3 .* reachable range is 0.097 to 0.503"),
        ({"prevalence_n": 100}, "Give that too"),
        ({"instruments": ["A"]}, "is in the verification formula"),
        ({"instruments": ["B"]}, "not a column of the disease formula"),
        ({"probabilities": np.r_[0, np.full(599, 0.5)]}, r"hold 0.0 \(row 0\)"),
        ({"probabilities": np.full(600, 50)}, "not a percentage"),
        ({"probabilities": np.ones(600)}, "were not verified"),
        ({"lambda_range": (0, -2)}, "out of order"),
        ({"lambda_range": {1: (-2, 0)}}, "For 2 it has None"),
        ({"fixed_lambda": {1: -2}}, r"leaves out 'lambda\[2\]'"),
    ],
)
def test_bad_assumptions(model, known, message):
    with pytest.raises(ValueError, match=message):
        model.fit_robust(**known)


def test_a_group_that_is_never_verified_is_named(data):
    data["frail"] = ((data["V"] == 0) & (data.index % 5 == 0)) * 1
    with pytest.raises(
        ValueError, match="frail = 1, none was verified.*never_verified={'frail': 1}"
    ):
        NISelectionModel("V ~ T + frail", "D ~ T", data).fit_robust(fixed_lambda=0)
    with pytest.raises(ValueError, match="frail = 1, none was verified"):
        model_of(data, "T + frail").fit_robust(fixed_lambda=0)


def test_the_medicated_are_nearly_such_a_group():
    data, classes = reference_data("nhanes_ogtt.csv"), ["normal", "impaired", "diabetes"]
    model = NISelectionModel("~ hba1c + on_medication", "ogtt_class ~ hba1c", data, classes=classes)
    with told("on_medication = 1, only 1 was verified"):
        model.fit_robust(fixed_lambda=0)


@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_diagnosis_of_weak_and_of_false_instruments():
    data = with_instrument(1500, 5, (-1.5,))
    noise = data.assign(W=np.random.default_rng(0).normal(size=1500))
    with quietly():
        table = checks(NISelectionModel("V ~ T", "D ~ T + W", noise).fit_robust(instruments="W"))
    assert table.loc["instrument strength", "flagged"] and table.loc["search edge", "flagged"]
    with pytest.warns(SpecificationWarning, match="no lambda in the search balances"):
        NISelectionModel("V ~ T", "D ~ T + W", data).fit_robust(
            instruments="W", lambda_range=(1, 3)
        )


@pytest.mark.filterwarnings("ignore:Who was verified refutes")
def test_comparison_rows_are_the_fits_themselves():
    data = with_instrument(800, 6).assign(p=0.55)
    model = NISelectionModel("V ~ T", "D ~ T + W", data)
    known = {
        "range": {"lambda_range": (-2, 0)},
        "prevalence": {"prevalence": data["D_full"].value_counts(normalize=True)},
        "instruments": {"instruments": ["W"]},
        "design": {"probabilities": "p"},
    }
    found = model.compare_assumptions(**{k: v for each in known.values() for k, v in each.items()})
    assert list(found.table.index) == [
        "verified only",
        "missing at random",
        "formula shape",
        *known,
        "worst case",
    ]
    fits = {name: model.fit_robust(**each) for name, each in known.items()} | {
        "formula shape": model.fit()
    }
    for name, results in fits.items():
        wanted = [results.vus().estimate, *results.vus().conf_int(kind="beta")]
        np.testing.assert_allclose(found.table.loc[name].iloc[:3].astype(float), wanted)
    seen = data.dropna()
    assert found.table["estimate"].iloc[0] == pytest.approx(
        empirical_vus(seen["T"], seen["D"]).estimate
    )
    assert len(found.plot().axes[0].get_yticklabels()) == 8 and "worst case" in repr(found)


def test_a_row_that_fails_says_why_and_the_rest_stand(model):
    found = model.compare_assumptions(lambda r: r.tcf((0.4, 1.2)), prevalence=(0.65, 0.3, 0.05))
    assert found.table.loc["prevalence", "assumes"].str.contains("reachable range").all()
    assert found.table.drop("prevalence", level=0)[["lower", "upper"]].notna().all(axis=None)
    assert len(found.plot().axes) == 3
    with pytest.raises(TypeError, match="must give an estimate"):
        model.compare_assumptions(lambda r: r.vus().estimate)


@pytest.mark.parametrize("n_classes", [2, 3])
@given(seed=st.integers(0, 10_000))
def test_worst_case_against_enumeration(n_classes, seed):
    rng = np.random.default_rng(seed)
    known = np.tile(np.arange(n_classes), 3)
    marker = np.round(rng.normal(np.r_[known, np.ones(4)]) * rng.choice([1, 5]))
    data = pd.DataFrame({"T": marker, "D": np.r_[known, [np.nan] * 4]})
    values = []
    for classes in product(range(n_classes), repeat=4):
        groups = [marker[np.r_[known, classes] == k] for k in range(n_classes)]
        values.append([hum_of_groups(groups), np.mean(groups[0] < 1)])
    with quietly():
        results = NISelectionModel("~ 1", "D ~ 1", data, marker="T").fit_robust(fixed_lambda=0)
        overall, fraction = (
            results.hum().worst_case(),
            results.tcf((1, 2)[: n_classes - 1]).worst_case(),
        )
    ends = np.array([np.min(values, axis=0), np.max(values, axis=0)]).T
    np.testing.assert_allclose(fraction.iloc[0], ends[1], atol=1e-12)
    np.testing.assert_allclose(overall, ends[0], atol=1e-12)
