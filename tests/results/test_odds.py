"""The odds of verification if diseased, as a number, a range and a prior."""

import io

import numpy as np
import pytest
from scipy import optimize, stats

from nivus_sm import (
    NISelectionModel,
    RobustResults,
    SpecificationWarning,
    datasets,
    probably_between,
)
from nivus_sm.simulation import SCENARIO_2, simulate

PRIOR = probably_between(1.5, 6)


@pytest.fixture(scope="module")
def scans():
    return NISelectionModel.from_counts(datasets.load_liver_scans())


def closed_form(odds):
    """The sensitivity, if the unverified of each result have the verified's odds over `odds`."""
    table = datasets.load_liver_scans()
    chance = table["diseased"] / (table["diseased"] + odds * table["healthy"])
    diseased = table["diseased"] + chance * table["unverified"]
    return diseased["positive"] / diseased.sum()


def sensitivity(model, **known):
    return model.fit_robust(**known).diagnostic_table(parts="sensitivity")


def test_a_number_and_a_range_give_the_closed_form(scans):
    assert sensitivity(scans, odds_if_diseased=3).estimate.item() == pytest.approx(closed_form(3))
    ranged = sensitivity(scans, lambda_range=-np.log([6, 1.5])).range.iloc[0]
    assert list(ranged) == pytest.approx([closed_form(1.5), closed_form(6)], abs=1e-6)


def test_probably_between_has_that_central_interval():
    assert probably_between(2, 5, 0.8).ppf([0.1, 0.9]) == pytest.approx([2, 5])


@pytest.mark.parametrize("prior", [PRIOR, stats.uniform(1, 4)])
def test_a_prior_gives_the_quantiles_of_the_mixture(scans, prior):
    odds = prior.ppf((np.arange(50) + 0.5) / 50)
    each = [sensitivity(scans, odds_if_diseased=x) for x in odds]
    values, se = (np.array([getattr(x, name).item() for x in each]) for name in ("estimate", "se"))
    ends = [
        optimize.brentq(lambda v, p=p: stats.norm.cdf(v, values, se).mean() - p, 0, 1.2)
        for p in (0.025, 0.975)
    ]
    found = sensitivity(scans, odds_if_diseased=prior).conf_int(kind="wald")
    assert list(found.iloc[0]) == pytest.approx(ends, abs=2e-3)


@pytest.mark.parametrize("by", [None, "scan"])
def test_a_priors_test_agrees_with_its_interval_which_is_within_the_ranges(scans, by):
    auc = scans.fit_robust(odds_if_diseased=PRIOR, lambda_by=by).auc()
    low, high = auc.conf_int()
    assert auc.test(low, "two-sided").pvalue == pytest.approx(0.05, abs=1e-3)
    wider = scans.fit_robust(odds_if_diseased=(1.5, 6), lambda_by=by).auc().conf_int()
    assert wider[0] < low < high < wider[1]


def test_more_classes_lie_in_even_steps():
    model = NISelectionModel("V ~ T + A", "D ~ T + A", simulate(SCENARIO_2, 600, seed=1))
    lambdas = model.fit_robust(odds_if_diseased=4).params.iloc[:2]
    assert list(lambdas) == pytest.approx([-np.log(4), -np.log(2)])


def test_a_saved_prior_is_numbers(scans):
    fit, stream = scans.fit_robust(odds_if_diseased=PRIOR), io.BytesIO()
    fit.save(stream)
    assert b"scipy" not in stream.getvalue()
    opened = RobustResults.load(io.BytesIO(stream.getvalue()))
    assert opened.auc().conf_int() == pytest.approx(fit.auc().conf_int())


def test_the_bootstrap_draws_from_the_prior(scans):
    vague = scans.fit_robust(odds_if_diseased=probably_between(0.2, 20)).prevalence()
    spread = vague.bootstrap(120, seed=0).estimates.std().iloc[1]
    assert spread == pytest.approx(vague.se.iloc[1], rel=0.25)
    assert spread > 2 * scans.fit_robust(odds_if_diseased=2).prevalence().se.iloc[1]


@pytest.mark.parametrize("known", [{"lambda_range": (1.5, 6)}, {"fixed_lambda": 3}])
def test_a_lambda_that_looks_like_an_odds_ratio(scans, known):
    with pytest.warns(SpecificationWarning, match="odds_if_diseased="):
        scans.fit_robust(**known)


@pytest.mark.parametrize("odds", [-1.1, (6, 1.5), (1, 2, 3), stats.norm(3, 1), {"a": 2}])
def test_what_is_no_odds_ratio(scans, odds):
    with pytest.raises(ValueError, match="odds_if_diseased"):
        scans.fit_robust(odds_if_diseased=odds)


def test_a_comparison_by_name_with_chosen_rows(scans):
    rows = ["assumed odds", "missing at random"]
    table = scans.compare_assumptions("sensitivity", odds_if_diseased=3, rows=rows).table
    assert list(table.index) == rows
    assert list(table["estimate"]) == pytest.approx([closed_form(3), closed_form(1)])
    assert "prior" in scans.compare_assumptions(odds_if_diseased=PRIOR).table.index
    with pytest.raises(ValueError, match="leaves out 'prior'"):
        scans.compare_assumptions(odds_if_diseased=PRIOR, rows=["worst case"])
    with pytest.raises(ValueError, match="rows"):
        scans.compare_assumptions(rows=["prevalence"])
