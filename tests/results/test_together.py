"""Features that must stay right together, and text that must be true of the analysis."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

from nivus_sm import NISelectionModel, datasets, probably_between, to_docx, to_excel
from nivus_sm.study.formulas.terms import parse
from tests.helpers import flat, staged

pytestmark = pytest.mark.filterwarnings("ignore::nivus_sm.NIVUSWarning")


def study(n=400, seed=1):
    rng = np.random.default_rng(seed)
    ill = rng.random(n) < 0.4
    data = pd.DataFrame({"T": rng.normal(1.5 * ill), "U": rng.normal(ill), "ill": 1.0 * ill})
    data = data.assign(G=rng.choice(["f", "m"], n), never=data["T"] < -0.7)
    return data.assign(D=data["ill"].where(rng.random(n) < special.expit(data["T"] / 2)))


def model(data=None, **options):
    return NISelectionModel("~ T + G", "D ~ T + G", study() if data is None else data, **options)


def apart(odds, risk=None, data=None):
    data = study() if data is None else data
    made = model(data.assign(D=data["D"].mask(data["never"])))
    return made.fit_robust(odds_if_diseased=odds, never_verified="never", never_verified_risk=risk)


def scans(times=1):
    return NISelectionModel.from_counts(datasets.load_liver_scans() * times)


def test_learners_on_counts_agree_with_the_repeated_rows():
    rows = study(5000).assign(T=lambda x: x["T"].round())
    cells = rows.groupby(["T", "G", "D"], dropna=False).size().reset_index(name="n")
    known = {"odds_if_diseased": 1, "learners": LogisticRegression()}
    fits = model(rows).fit_robust(**known), model(cells, freq_weights="n").fit_robust(**known)
    assert_allclose(*(fit.diagnostic_table(1).estimate for fit in fits), rtol=0.01)
    assert not fits[1].diagnose().table.query("check.str.contains('learner')")["flagged"].any()


@pytest.mark.parametrize("odds", [(0.3, 10), probably_between(0.3, 10)], ids=["range", "prior"])
def test_no_plan_for_the_never_verified_beats_knowing_their_risk(odds):
    plan = apart(odds, (0, 0.3)).prevalence()[1].plan_follow_up()
    known = [np.ptp(apart(odds, x).prevalence()[1].conf_int().to_numpy()) for x in (0, 0.1, 0.3)]
    assert max(known) <= plan.table["width"].min() < 1.2 * max(known)


def test_what_the_never_verified_cannot_move_has_the_prior_of_the_others_alone():
    prior, others = probably_between(0.3, 10), study().query("not never")
    ppv = apart(prior).diagnostic_table(0.7, parts="ppv")
    alone = model(others).fit_robust(odds_if_diseased=prior).diagnostic_table(0.7, parts="ppv")
    assert_allclose(ppv.table, alone.table, rtol=2e-3)
    assert_allclose(ppv.range.iloc[0], ppv.estimate.iloc[0])


def test_an_operating_points_interval_holds_those_of_the_risks_within_its_bounds():
    lower, upper = apart(1, (0.03, 0.15)).at_sensitivity(0.8).conf_int()
    for risk in (0.05, 0.1):
        low, high = apart(1, risk).at_sensitivity(0.8).conf_int()
        assert lower <= low < high <= upper


def test_the_bootstrap_of_validated_fractions_allows_for_the_choice():
    three = NISelectionModel(
        "~ T", "D ~ T", staged(300, 3, 0).assign(T=lambda x: x["T"] + x["A"] * -1)
    )
    validated = three.fit_robust(fixed_lambda=0).optimal_thresholds().validated()
    assert_allclose(validated.bootstrap(200, seed=1).estimates.std(), validated.se, rtol=0.25)


def test_the_bootstrap_keeps_the_replicates_that_drew_no_never_verified():
    data = study().assign(site=lambda x: x.index % 30, never=lambda x: x.index % 30 == 0)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    for risk in (0.3, (0.1, 0.5)):
        fit = model(data.assign(D=data["D"].mask(data["never"]))).fit_robust(
            fixed_lambda=0, never_verified="never", never_verified_risk=risk, **clusters
        )
        assert fit.auc().bootstrap(20, seed=1).n_failed == 0


def test_priors_of_two_values_by_group():
    scan = {"lambda_by": "scan"}
    auc = scans().fit_robust(odds_if_diseased=stats.bernoulli(0.5, loc=1), **scan).auc()
    low, high = scans().fit_robust(odds_if_diseased=(1, 2), **scan).auc().range
    assert low < auc.estimate < high


def test_every_bound_says_whom_it_leaves_out():
    data = study().assign(T=lambda x: x["T"].mask(x.index < 41))
    fit, compared = model(data).fit_robust(fixed_lambda=0), model(data).compare_assumptions()
    drawn = " ".join(
        x.get_text() for x in compared.plot().findobj(lambda x: hasattr(x, "get_text"))
    )
    shown = [
        compared,
        compared.summary(),
        compared.methods_text(),
        drawn,
        apart(1, None, data).auc(),
    ]
    shown += [fit.auc().worst_case(), fit.diagnostic_table(0.7).worst_case().columns.name]
    assert ["leaves out the 41 subjects" in flat(each) for each in shown] == [True] * 7
    assert "leaves out" not in str(model().compare_assumptions(rows="worst case"))


def test_each_row_of_a_comparison_has_its_own_threshold():
    def validated(fit):
        return fit.optimal_thresholds().validated()

    made = model(study(seed=5))
    compared = made.compare_assumptions(validated, odds_if_diseased=10, rows="assumed odds")
    (own,) = made.fit_robust(odds_if_diseased=10).optimal_thresholds().thresholds
    said = float(compared.table["assumes"].iloc[0].split("cut at ")[1].rstrip(")"))
    values = study(seed=5)["T"]
    assert ((values >= said) == (values >= own)).all()
    assert " at " not in str(compared).splitlines()[0]


def test_two_tests_have_one_prevalence_and_no_empty_cell():
    fit = model().fit_robust(fixed_lambda=0)
    for ratio in (False, True):
        both = fit.diagnostic_table(0.7).compare(fit.diagnostic_table(0.7, marker="U"), ratio=ratio)
        assert both.conf_int().loc["prevalence"].tolist() == [ratio, ratio]
        assert "empty" not in both.methods_text()


def test_a_comparisons_methods_are_true_of_each_row():
    def methods(made=None, **known):
        return (made or model()).compare_assumptions(**known).methods_text()

    assert "cubic" in methods(flexible=True).split('"formula shape" analysis')[1]
    assert "cubic" not in methods(flexible=True).split('"formula shape" analysis')[2]
    assert "learning" not in methods(learners=LogisticRegression(), rows="formula shape")
    by_group = methods(odds_if_diseased={"f": 1, "m": 3}, lambda_by="G")
    assert "healthy where G = f, and 3 times where G = m" in by_group
    data = study().assign(audit=lambda x: x["D"].isna() & (x.index % 3 == 0))
    after = model(data.assign(D=data["D"].mask(data["audit"], data["ill"])))
    n_before = data["D"].count()
    followed = methods(after, follow_up="audit")
    assert f"Before the follow-up, of 400 subjects, {n_before} were" in followed
    assert f"With the follow-up, {n_before + data['audit'].sum()} were verified" in followed


def test_a_chosen_threshold_says_how_it_was_chosen():
    best = model().fit_robust(fixed_lambda=0).optimal_thresholds(weights=[1, 5])
    assert "weighted (1 : 5) Youden index" in flat(best)
    text = best.validated(folds=4)[1].methods_text()
    assert "weighted (1 : 5) Youden index" in text and "4-fold cross-validation" in text


def test_what_a_number_rests_on_is_in_its_printout():
    assert "were 5 times those" in flat(apart(5).auc().sensitivity_analysis([0, 0.1]).summary())
    assert "centre of the range of the never" in flat(apart(1, (0, 1)).roc_curve())
    assert "centre of the assumed range" in flat(
        model().fit_robust(lambda_range=(-1, 0)).roc_curve()
    )
    both = NISelectionModel("~ T + U", "D ~ T + U", study()).fit().compare_markers("T", "U")
    assert "{:.4f} to {:.4f}".format(*both.conf_int()) in flat(both.summary(4))
    assert "beta intervals" in both.methods_text()


def test_a_long_sum_is_read_as_patsy_reads_a_short_one():
    names = [f"x{k}" for k in range(990)]
    assert [x.name() for x in parse("~ " + " + ".join(names), "the").terms] == ["Intercept", *names]
    for text, wanted in {
        "a + b + 0 + c + d": "abcd",
        "0 + a + b + 1 + c": ["Intercept", *"abc"],
        "a + b + c - b + d + e - 1 + f": "acdef",
    }.items():
        assert [x.name() for x in parse(text, "the").terms] == list(wanted)


def test_limits_hold_by_every_route():
    data, rng = study(3000), np.random.default_rng(0)
    wide = NISelectionModel.from_arrays(data["D"], data["T"], rng.normal(size=(3000, 170)))
    for fit in (wide.fit_mar, lambda **x: wide.fit_robust(fixed_lambda=0, **x)):
        with pytest.raises(ValueError, match="limit of 1,000"):
            fit(flexible=True)
    fit = model(data).fit_robust(fixed_lambda=0)
    with pytest.raises(ValueError, match="makes 225, and there may be at most 200"):
        fit.prevalence().by(data.index % 15).by(data.index // 200)
    tracemalloc.start()
    with pytest.raises(ValueError, match="bins=300,000"):
        fit.calibration_curve(special.expit(data["T"]), bins=300_000)
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()
    vast = scans(10**7).fit_robust(fixed_lambda=0).optimal_thresholds()
    assert_allclose(vast.validated().estimate, vast.tcf, rtol=1e-6)


def test_odd_labels_are_written_printed_and_selected():
    for write in (to_docx, to_excel):
        write(file := io.BytesIO(), pd.DataFrame({"label": ["a\ufffeb\ud800"]}, dtype=object))
        assert file.getvalue().startswith(b"PK")
    fit = model().fit_robust(fixed_lambda=0)
    assert "a [2Jb" in repr(fit.auc().by(np.resize(["a\x1b[2Jb", "c"], 400)))
    confusion = fit.confusion([0.7])
    assert confusion[(1, 0)].estimate.tolist() == [confusion.estimate[1, 0]]
    first, second = (fit.calibration_curve(special.expit(study()[x]), bins=3) for x in "TU")
    with pytest.raises(ValueError, match="has 'Observed at risk"):
        first.compare(second)
